"""What happened along the way: notes, faults, and the trials that were left out."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from stimrig.presentation.events import CAUSES, event_text
from stimrig.presentation.formats import clock, runs
from stimrig.record.events import Faulted, Note, Resumed
from stimrig.report.page import HtmlTable, Part, ReportSection, Text
from stimrig.results.analysis import Analysis

Rows = list[list[object]]


def sections(analyses: Mapping[str, Analysis]) -> list[ReportSection]:
    """Of one session, or of several by their animals' names."""

    def listed(header: Sequence[str], rows_of: Callable[[Analysis], Rows], none: str) -> list[Part]:
        first = 0 if len(analyses) > 1 else 1
        rows = [[name, *row][first:] for name, analysis in analyses.items() for row in rows_of(analysis)]
        return [HtmlTable(["Animal", *header][first:], rows) if rows else Text(none, "aside")]

    parts = [
        *listed(["Time", "From", "Note"], _notes, "No notes were made."),
        *listed(["Time", "Fault", "What happened"], _faults, "No fault stopped the run."),
        *listed(["Trials", "Status", "Reason"], _left_out, "No trial was excluded."),
    ]
    return [ReportSection("Notes, faults and exclusions", parts)]


def _notes(analysis: Analysis) -> Rows:
    rows: Rows = []
    for event in analysis.session.events:
        if isinstance(event, Note | Resumed):
            author = event.author if isinstance(event, Note) else "stimrig"
            rows.append([clock(event.time), author, event_text(event)])
    return rows


def _faults(analysis: Analysis) -> Rows:
    return [[clock(fault.time), fault.name, fault.message] for fault in analysis.session.of(Faulted)]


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
