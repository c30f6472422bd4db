"""A session as plain tables, which every export format shares."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from stimrig.presentation.notebook import earlier_versions, notebook_text
from stimrig.presentation.session_log import SessionLog
from stimrig.record.commands import recorded_command
from stimrig.record.events import Answer, Exclusion, Faulted, Note, Result
from stimrig.results.analysis import Analysis
from stimrig.results.trials import columns, trial_rows
from stimrig.trial import Trial

Table = tuple[Sequence[str], list[list[Any]]]


def by_column(table: Table) -> dict[str, list[Any]]:
    header, rows = table
    return {name: [row[index] for row in rows] for index, name in enumerate(header)}


def storable(value: object) -> str:
    """Text in HDF5 or MATLAB cannot hold a null, nor half a character."""
    return "" if value is None else str(value).replace("\0", " ").encode(errors="replace").decode()


def nwb_text(value: object) -> str:
    """NWB's checks take braces in a table for a dictionary that should have been columns."""
    return re.sub(r"\{(.*:.*)\}", r"(\1)", storable(value))


def is_text(values: Sequence[object]) -> bool:
    return any(isinstance(value, str) for value in values)


def trials(analysis: Analysis) -> Table:
    names = columns(analysis)
    return names, [[row[name] for name in names] for row in trial_rows(analysis)]


def _flat(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flat(item, f"{name}_{key}" if name not in ("", "group") else key)
    elif isinstance(value, list | tuple) and name.endswith("_ci"):
        yield from zip((f"{name}_low", f"{name}_high"), value, strict=False)
    elif isinstance(value, list | tuple):
        yield name, "; ".join(map(str, value)) or None
    elif not (value is None and name.endswith("_ci")):
        yield name, None if isinstance(value, float) and not math.isfinite(value) else value


def fits(analysis: Analysis) -> Table:
    records = [dict(_flat(record)) for record in analysis.fit_records()]
    header = list(dict.fromkeys(name for record in records for name in record))
    return header, [[record.get(name) for name in header] for record in records]


def log(analysis: Analysis) -> Table:
    """Notes, exclusions, faults, answers, verdicts and the course of the run, in order."""
    course = SessionLog()
    rows: list[list[Any]] = []
    for event in analysis.session.events:
        entries = [each for each in course.add(event) if each.kind not in ("", "unknown")]
        if recorded_command(event) or not isinstance(event, Answer):  # Any other answer has its row below.
            rows += [[each.time, each.kind, each.trial, each.text] for each in entries]
        if isinstance(event, Note):
            rows.append([event.time, "note", None, event.text])
        elif isinstance(event, Exclusion):
            rows.append([event.time, "excluded" if event.excluded else "included", event.trial, event.reason])
        elif isinstance(event, Faulted):
            rows.append([event.time, "fault", None, event.message])
        elif isinstance(event, Answer) and not recorded_command(event):
            rows.append(
                [event.time, "answer", None, notebook_text(event) or f"{event.question} {event.choice}"]
            )
        elif isinstance(event, Result):
            rows.append([event.time, "result", None, event.summary])
    return ("time_s", "kind", "trial", "text"), rows


def anaesthesia(analysis: Analysis) -> Table:
    """The anaesthesia log as last corrected. An entry that was withdrawn is only in the `log`."""
    header = ("time_s", "entry", "agent", "dose", "dose_unit", "temperature_degc", "breathing_per_min")
    rows = [
        [
            *(entry.time, entry.number, entry.values.get("agent"), *(entry.dose or (None, None))),
            *(entry.temperature, entry.breathing, entry.values.get("reflex"), entry.values.get("remark")),
            earlier_versions(entry) or None,
        ]
        for entry in analysis.session.anaesthesia
    ]
    return (*header, "reflex", "remark", "earlier"), rows


def facts(analysis: Analysis) -> Table:
    """The session, its subject and the analysis's settings, as names and values."""
    session, header = analysis.session, analysis.header
    about = {
        "name": header.name,
        "created": header.created,
        "simulated": header.simulated,
        "seed": header.seed,
        "outcome": session.outcome,
        "intensity_name": header.intensity_name,
        "intensity_unit": header.intensity_unit,
        "imported_from": header.source.get("file"),
        "stimrig": header.versions.get("stimrig"),
        "subject": session.subject,
        "analysis": analysis.settings.to_json(),
    }
    return ("name", "value"), [[name, value] for name, value in _flat(about) if value not in (None, "")]


def samples(analysis: Analysis) -> tuple[Sequence[str], Iterator[list[Any]]]:
    """A row for each sample of each sweep that is a voltage, in a layout that `stimrig import` reads."""

    header, trials = analysis.header, analysis.session.trials
    unit = f" ({header.intensity_unit})" if header.intensity_unit else ""
    set_by: dict[str, Callable[[Trial], float | None]] = {f"intensity{unit}": lambda trial: trial.intensity}
    if all(trial.intensity is None for trial in trials):
        set_by = {"intensity (J)": lambda trial: trial.energy}
    set_by["duration_us"] = lambda trial: None if trial.duration is None else round(trial.duration * 1e6, 9)
    set_by = {name: get for name, get in set_by.items() if any(get(trial) is not None for trial in trials)}

    def rows() -> Iterator[list[Any]]:
        for trial in trials:
            stimulus = [get(trial) for get in set_by.values()]
            for channel, sweep in trial.sweeps.items():
                if sweep.unit != "V":
                    continue
                for time, value in zip(sweep.times.tolist(), sweep.samples.tolist(), strict=True):
                    time_ms, value_mv = round(time * 1e3, 9), float(f"{value * 1e3:.9g}")
                    yield [trial.number, channel, *stimulus, time_ms, value_mv]

    return ("trial", "channel", *set_by, "time_ms", "value_mv"), rows()
