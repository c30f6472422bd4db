"""The animal, the rig, the blocks that were run, and the settings of the analysis."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from stimrig import __version__
from stimrig.errors import InputError
from stimrig.presentation.formats import cell, date, field_label, joined, quantities, runs
from stimrig.presentation.terms import filters, origin, subtractions, term, threshold_rule, window_spans
from stimrig.report.page import Facts, HtmlTable, Part, Text
from stimrig.results.analysis import Analysis
from stimrig.results.cohort import Cohort
from stimrig.results.settings import Settings
from stimrig.rig.config import rig_of
from stimrig.rig.warnings import warning_lines
from stimrig.units import clock

#: The rig file's other keys describe a capacitor stimulator.
_MICRO_COIL_KEYS = (
    *("name", "simulated", "stimulator", "micro_coil", "sensor", "amplifier"),
    *("instruments", "wiring", "recording", "simulation"),
)


def rates(analysis: Analysis) -> list[float]:
    return [trace.rate for trial in analysis.session.trials for trace in trial.sweeps.values()]


def _label(key: str) -> str:
    return "Animal" if key == "id" else field_label(key)


def _flat(value: Any) -> str:
    """A table of settings on one line."""
    if isinstance(value, Mapping):
        pairs = ((key, _flat(item), isinstance(item, Mapping)) for key, item in value.items())
        return "; ".join(
            f"{key} ({text})" if deep else f"{key} = {text}" for key, text, deep in pairs if text
        )
    if isinstance(value, list | tuple):
        return ", ".join(map(_flat, value[:24])) + (f" and {len(value) - 24} more" if value[24:] else "")
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else cell(value)


def _filter(settings: Settings) -> str:
    return (
        joined([*filters(settings), *(f"subtraction of {each}" for each in subtractions(settings))]) or "none"
    )


def rig_warnings(analysis: Analysis) -> list[Part]:
    try:
        rig = rig_of(analysis.header)
    except InputError as error:
        return [Text(f"The rig could not be checked for warnings: {error}", "warning")]
    return [Text(line, "warning") for line in warning_lines(rig)] if rig else []


def of_session(analysis: Analysis) -> list[Part]:
    session, header, settings = analysis.session, analysis.header, analysis.settings
    placed = [trial.conditions for trial in session.trials if trial.conditions]
    facts: list[tuple[str, object]] = [
        *((_label(key), value) for key, value in session.subject.items()),
        ("Rig", header.rig.get("name")),
        ("Stimulator", term(str(header.rig.get("stimulator", "")))),
        ("Coil", joined(conditions.coil for conditions in placed)),
        ("Capacitor", quantities((conditions.capacitance or None for conditions in placed), "F")),
        ("Imported from", header.source.get("file")),
        ("Channels", ", ".join(header.channels)),
        ("Sample rate", quantities(rates(analysis), "Hz")),
    ]
    if header.channels and "micro_coil" not in header.rig:
        facts += [("Analysis window", window_spans(settings)), ("Filter", _filter(settings))]
    if analysis.curves:
        facts.append(("Threshold", threshold_rule(settings)))
    blocks = defaultdict(list)
    for trial in session.trials:
        blocks[trial.block or trial.kind].append(trial)
    rows = []
    for name, trials in blocks.items():
        coils = joined(each.conditions.coil for each in trials if each.conditions and each.energy is not None)
        volts = quantities((trial.set_voltage for trial in trials), "V", 2)
        widths = quantities((trial.duration for trial in trials), "s", 2)
        label = analysis.block_label(name)
        rows.append(
            [label, clock(trials[0].time), runs(each.number for each in trials), coils, volts, widths]
        )
    return [Facts(facts), HtmlTable(["Block", "Start", "Trials", "Coil", "Voltage", "Duration"], rows)]


def record(analysis: Analysis) -> list[Part]:
    """All that the session says of its own making."""
    header = analysis.header
    used = {trial.conditions.coil for trial in analysis.session.trials if trial.conditions}
    stated = {k: v for k, v in header.rig.items() if k in _MICRO_COIL_KEYS or "micro_coil" not in header.rig}
    rig = {key: value for key, value in stated.items() if not isinstance(value, Mapping)}
    tables: dict[str, Any] = {"rig": rig}
    for key, table in stated.items():
        if key in ("coils", "instruments"):
            tables |= {
                f"{key}.{name}": each for name, each in table.items() if key != "coils" or name in used
            }
        elif key not in rig:
            tables[key] = table
    tables |= {f"{name}, as it reported": table for name, table in header.instruments.items()}
    tables |= {
        "import": header.source,
        "seed": header.seed,
        "analysis": analysis.settings.to_json(),
        "recorded with": header.versions,
    }
    rows = [[name, text] for name, table in tables.items() if (text := _flat(table))]
    return [
        HtmlTable(["Part", "Settings"], rows, small=True),
        Text(f"Written by stimrig {__version__}.", "aside"),
    ]


def of_cohort(cohort: Cohort) -> list[Part]:
    keys = list(dict.fromkeys(key for each in cohort.analyses.values() for key in each.session.subject))
    keys = [key for key in keys if key != "id"]
    subjects, sessions = [], []
    for name, analysis in cohort.analyses.items():
        session, header, settings = analysis.session, analysis.header, analysis.settings
        subjects.append([name, *(session.subject.get(key) for key in keys)])
        sessions.append(
            [
                *(name, session.path.name if session.path else "", date(header.created)),
                *(header.name, header.rig.get("name") or origin(header)),
                *(window_spans(settings), _filter(settings), threshold_rule(settings)),
            ]
        )
    return [
        HtmlTable(["Animal", *map(_label, keys)], subjects if keys else []),
        HtmlTable(["Animal", "File", "Date", "Protocol", "Rig", "Window", "Filter", "Threshold"], sessions),
    ]
