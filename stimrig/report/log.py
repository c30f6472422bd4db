"""What happened along the way: the run's course, notes, faults, and the trials that were left out."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from stimrig.presentation.events import CAUSES
from stimrig.presentation.formats import runs
from stimrig.presentation.session_log import log_entries
from stimrig.record.events import Faulted, Note
from stimrig.report.page import HtmlTable, Part, ReportSection, Text
from stimrig.results.analysis import Analysis
from stimrig.results.departures import departure_notes
from stimrig.units import clock

Rows = list[list[object]]


def sections(analyses: Mapping[str, Analysis]) -> list[ReportSection]:
    """Of one session, or of several by their animals' names."""

    def listed(header: Sequence[str], rows_of: Callable[[Analysis], Rows], none: str) -> list[Part]:
        first = 0 if len(analyses) > 1 else 1
        rows = [[name, *row][first:] for name, analysis in analyses.items() for row in rows_of(analysis)]
        return [HtmlTable(["Animal", *header][first:], rows) if rows else Text(none, "aside")]

    parts = [
        *listed(["Time", "Event", "What happened"], _course, "No skip, stop or manual pulse was recorded."),
        *listed(["Time", "From", "Note"], _notes, "No notes were made."),
        *listed(["Time", "Fault", "What happened"], _faults, "No fault stopped the run."),
        *listed(["Trials", "Status", "Reason"], _left_out, "No trial was excluded."),
    ]
    return [ReportSection("Notes, faults and exclusions", parts)]


def _notes(analysis: Analysis) -> Rows:
    return [[clock(note.time), note.author, note.text] for note in analysis.session.of(Note)]


def _course(analysis: Analysis) -> Rows:
    entries = sorted(log_entries(analysis.session.events), key=lambda entry: entry.time)
    return [[clock(entry.time), entry.kind, entry.text] for entry in entries]


def _faults(analysis: Analysis) -> Rows:
    found = [(fault.time, fault.name, fault.message) for fault in analysis.session.of(Faulted)]
    found += [(each.time, each.kind, each.text) for each in log_entries(analysis.session.events, ["crash"])]
    return [[clock(time), name, text] for time, name, text in sorted(found, key=lambda row: row[0])]


def warnings(analysis: Analysis, lead: str = "") -> list[Part]:
    """What the summary must not pass over: crashes, rehearsed faults, and blocks that belie their names."""
    kinds = [entry.kind for entry in log_entries(analysis.session.events)]
    parts: list[Part] = [Text(lead + note, "warning") for note in departure_notes(analysis)]
    if crashes := kinds.count("crash"):
        parts.append(Text(f"{lead}The run crashed {'once' if crashes == 1 else f'{crashes} times'}.", "bad"))
    if "rehearsal" in kinds:
        parts.append(Text(f"{lead}Faults were injected as a rehearsal.", "warning"))
    return parts


def _left_out(analysis: Analysis) -> Rows:
    reasons = analysis.session.exclusions
    alike = defaultdict(list)
    for trial in analysis.session.trials:
        number, status = trial.number, analysis.status(trial.number)
        if status == "excluded":
            given = reasons.get(number, "Excluded in this analysis.") or "No reason was given."
            alike[status, given].append(number)
        elif status != "ok":
            alike[status, CAUSES.get(status, "")].append(number)
        elif number in reasons:
            why = f"Used in this analysis, although excluded: {reasons[number]}"
            alike["included again", why].append(number)
    return [[runs(numbers), *key] for key, numbers in alike.items()]
