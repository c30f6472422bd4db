"""The notebook in a report: edits of the animal's details, and the anaesthesia log with its gaps."""

from collections.abc import Mapping
from itertools import pairwise

from stimrig.presentation.formats import length
from stimrig.presentation.notebook import (
    ANAESTHESIA_HEADER,
    CHANGES_HEADER,
    anaesthesia_row,
    change_row,
    time_of_day,
)
from stimrig.record.session import Session
from stimrig.report.page import HtmlTable, Part, ReportSection, Text
from stimrig.results.analysis import Analysis
from stimrig.units import clock

#: An entry that a reminder calls for takes a while to observe and type.
_GRACE = 120.0


def gaps(session: Session) -> list[tuple[float, float]]:
    """The start and end of each time without an entry that was longer than the reminder's interval."""
    if not (entries := session.anaesthesia):
        return []
    marks = [(0.0, entries[0].interval)] if entries[0].time > 0 else []
    marks += [(entry.time, entry.interval) for entry in entries]
    marks.append((session.time, 0.0))
    return [
        (start, end) for (start, interval), (end, _) in pairwise(marks) if end - start > interval + _GRACE
    ]


def _log(session: Session) -> list[list[str]]:
    created = session.header.created
    rows = [(each.time, 0, anaesthesia_row(each, created)) for each in session.notebook.entries.values()]
    for start, end in gaps(session):
        cells = dict.fromkeys(ANAESTHESIA_HEADER, "") | {
            "Time": f"{clock(start)} to {clock(end)}",
            "Clock": f"{time_of_day(created, start)} to {time_of_day(created, end)}",
            "Remark": f"GAP: no entry for {length(end - start)}",
        }
        rows.append((start, 1, list(cells.values())))
    return [row for *_, row in sorted(rows, key=lambda each: each[:2])]


def sections(analyses: Mapping[str, Analysis]) -> list[ReportSection]:
    """Of one session, or of several by their animals' names."""
    sessions = {name: analysis.session for name, analysis in analyses.items()}
    several = len(sessions) > 1
    first = 0 if several else 1
    changes = [
        [name, *change_row(c)][first:] for name, each in sessions.items() for c in each.notebook.changes
    ]
    entries = [[name, *row][first:] for name, each in sessions.items() for row in _log(each)]
    parts: list[Part] = []
    for name, session in sessions.items():
        whose = f" of {name}" if several else ""
        if found := [end - start for start, end in gaps(session)]:
            count = "a gap of" if len(found) == 1 else f"{len(found)} gaps, the longest of"
            parts.append(Text(f"The anaesthesia log{whose} has {count} {length(max(found))}.", "warning"))
        elif not session.anaesthesia and (entries or (session.subject and session.header.protocol)):
            parts.append(Text(f"No anaesthesia log{whose} was kept in stimrig.", "aside"))
    for header, rows, caption in (
        (ANAESTHESIA_HEADER, entries, "The anaesthesia log"),
        (CHANGES_HEADER, changes, "Edits of the animal's details. This report uses the latest values"),
    ):
        if rows:
            parts.append(HtmlTable(["Animal", *header][first:], rows, caption, groups=several, small=True))
    return [ReportSection("Notebook", parts)]
