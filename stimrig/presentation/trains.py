"""The tables of a micro-coil session."""

from collections.abc import Iterable, Sequence

from stimrig.presentation.formats import with_unit
from stimrig.presentation.tables import Row, heading
from stimrig.record.session import Session
from stimrig.results import trains

_FIRING = trains.COLUMNS[trains.COLUMNS.index("outcome") :]


def firing_rows(found: Sequence[trains.Response]) -> list[Row]:
    return [
        {"Stimulus": each.title, "Current (A)": each.trial.peak_current}
        | {
            heading(key): value
            for key, value in trains.columns_of(each.trial, each).items()
            if key in _FIRING
        }
        for each in found
    ]


def series_rows(found: Iterable[trains.StimulusSeries]) -> list[Row]:
    return [
        {"Series": each.label, "Varied": with_unit(each.varied, trains.UNITS[each.varied])}
        | {"50 % block at": each.half_block, "Lowest that blocked": each.least_block}
        for each in found
    ]


def model_rows(session: Session, found: Sequence[trains.Response]) -> list[Row]:
    """What each distinct stimulus did, beside what the cell model makes of it."""
    alike: dict[str, list[trains.Response]] = {}
    for each in sorted(found, key=lambda each: (not each.frequency, each.frequency, each.amplitude)):
        alike.setdefault(each.stimulus, []).append(each)
    rows: list[Row] = []
    for stimulus, members in alike.items():
        recorded = ", ".join(dict.fromkeys(each.firing.outcome for each in members))
        cases = trains.predict(trains.stimulus_of(session, members[0].trial)).values()
        modelled = {f"Model, with {case['label']}": trains.in_words(case) for case in cases}
        rows.append({"Stimulus": stimulus, "Recorded": recorded, **modelled})
    return rows
