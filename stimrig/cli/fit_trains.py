"""What `stimrig fit` prints for a micro-coil session."""

from typing import Any

from stimrig.cli.common import print_table
from stimrig.presentation.formats import shortened
from stimrig.presentation.tables import FIRING, SERIES, heading

_COLUMNS = ("trial", "channel", "amplitude_v", "frequency_hz", "current_a", *FIRING)


def print_trains(results: dict[str, Any]) -> None:
    from stimrig.results.trains import UNITS, in_words

    if not (stimuli := results["stimuli"]):
        return
    print_table(
        [heading(key) for key in _COLUMNS], ([shortened(each[key]) for key in _COLUMNS] for each in stimuli)
    )
    if results["series"]:
        rows = []
        for each in results["series"]:
            unit = UNITS[each["varied"]]
            fixed = f"{each['frequency_hz']:g} Hz" if unit == "V" else f"{each['amplitude_v']:g} V"
            levels = (each[f"{key}_{unit.lower()}"] for key in ("half_block", "least_block"))
            shown = [None if level is None else f"{shortened(level):g} {unit}" for level in levels]
            rows.append([each["block"], each["channel"], f"{each['varied']} at {fixed}", *shown])
        print()
        print_table(["Block", "Channel", "Series", *SERIES], rows)
    print()
    alike = {each["stimulus"]: each["model"] for each in sorted(stimuli, key=_order)}
    labels = [f"Model, with {case['label']}" for case in stimuli[0]["model"].values()]
    print_table(
        ["Stimulus", *labels], ([name, *map(in_words, cases.values())] for name, cases in alike.items())
    )
    for note in results["notes"]:
        print(f"\n{note}")


def _order(stimulus: dict[str, Any]) -> tuple[bool, float, float]:
    return not stimulus["frequency_hz"], stimulus["frequency_hz"], stimulus["amplitude_v"]
