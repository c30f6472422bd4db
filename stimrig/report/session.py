"""The report of one session: its summary, and the order of its sections."""

import math
from collections import Counter
from collections.abc import Callable

from stimrig import units
from stimrig.presentation.events import VERDICTS
from stimrig.presentation.formats import date, figure
from stimrig.presentation.session_log import log_entries
from stimrig.presentation.terms import origin, term, threshold_name
from stimrig.record.events import Ended, Faulted, Result
from stimrig.report import (
    bench,
    log,
    methods,
    micro_coil,
    model,
    notebook,
    preparation,
    recruitment,
    setup,
    strength_duration,
    sweeps,
)
from stimrig.report.page import Facts, HtmlTable, Page, Part, ReportSection, Text, render
from stimrig.results.analysis import Analysis, how_it_ended
from stimrig.results.control_quality import controls_doubt, dirty_channels
from stimrig.results.controls import verdict
from stimrig.results.series import CONTROLS
from stimrig.results.settings import SAVED
from stimrig.units import clock, counted

#: The sections of other kinds of experiment. Each gives none for a session that is not of its kind.
SPECIAL: tuple[Callable[[Analysis], list[ReportSection]], ...] = (bench.sections, micro_coil.sections)


def session_page(analysis: Analysis) -> Page:
    session, header = analysis.session, analysis.header
    special = [section for sections in SPECIAL for section in sections(analysis)]
    added = [part for section in special if section.title == "Methods" for part in section.parts]
    sections = [
        ReportSection("Summary", _summary(analysis)),
        ReportSection("Set-up", setup.of_session(analysis)),
        *notebook.sections({"": analysis}),
        *log.sections({"": analysis}),
        *(section for section in special if section.title != "Methods"),
        ReportSection("Preparation", preparation.parts(analysis)),
        ReportSection("Sweeps", sweeps.of_session(analysis)),
        ReportSection("Recruitment", recruitment.of_session(analysis)),
        ReportSection("Strength-duration", strength_duration.of_session(analysis)),
        ReportSection("Model against measurement", model.of_session(analysis)),
        ReportSection("Statistics", sweeps.statistics(analysis)),
        ReportSection("Methods", [*methods.paragraphs([analysis]), *added]),
        ReportSection("Record", setup.record(analysis)),
    ]
    animal = session.subject.get("id")
    about = [date(header.created), session.path.name if session.path else "", origin(header)]
    title = f"{header.name}: {animal}" if animal else header.name
    return render(title, " · ".join(filter(None, about)), sections)


def _summary(analysis: Analysis) -> list[Part]:
    session = analysis.session
    parts: list[Part] = []
    if analysis.header.simulated:
        parts.append(
            Text("Simulated: these recordings come from a simulation, not from a real rig.", "warning")
        )
    parts += [*setup.rig_warnings(analysis), *log.warnings(analysis)]
    if session.outcome != "finished":
        message = next((ended.message for ended in reversed(session.of(Ended))), "")
        words = f"The session {how_it_ended(session)}."
        parts.append(Text(words if session.outcome == "running" else f"{words} {message}", "bad"))
    controls = verdict(analysis)
    if controls.outcome != "unchecked":
        words = f"Controls {controls.outcome}: {controls.reason}."
        parts.append(Text(words, "good" if controls.outcome == "accepted" else "bad"))
    elif controls_doubt(analysis):
        parts.append(Text(f"Controls not accepted: {controls.reason}.", "warning"))
    if dirt := dirty_channels(curve for each in analysis.by_window.values() for curve in each.curves):
        parts.append(Text(f"Dirty sweeps: {dirt}. The notes under the fits name the cures.", "warning"))
    for hunt in analysis.hunts():
        if hunt["quality"]:
            notes = " ".join(f"{note[0].upper()}{note[1:]}." for note in hunt["notes"])
            parts.append(Text(f'Dirty sweeps in the hunt "{hunt["block"]}". {notes}', "warning"))

    statuses = Counter(analysis.status(trial.number) for trial in session.trials)
    figures: list[tuple[str, object]] = [
        ("Trials", len(session.trials)),
        ("Left out", len(session.trials) - statuses["ok"]),
        ("Faults", len(session.of(Faulted))),
        ("Crashes", len(log_entries(session.events, ["crash"])) or None),
        ("Length", clock(session.time) if session.time >= 1 else None),
    ]
    found = [c for c in analysis.curves if c.series.kind not in CONTROLS and math.isfinite(c.criterion.value)]
    if found and len({curve.x_unit for curve in found}) == 1:
        best = min(found, key=lambda curve: curve.criterion.value)
        where = best.channel + (f", {units.show(best.duration, 's')}" if best.duration else "")
        label = f"{threshold_name(best)} ({where})"
        if len(found) > 1:
            label = f"Lowest {label[0].lower()}{label[1:]}"
        figures.append((label, f"{figure(best.criterion.value)} {best.x_unit}"))
    parts.append(Facts(figures, large=True))

    curves = [curve for each in analysis.by_window.values() for curve in each.curves]
    if unfitted := Counter(curve.fit.status for curve in curves if curve.fit.status != "ok"):
        kinds = ", ".join(f"{count} {term(status)}" for status, count in unfitted.items())
        parts.append(Text(f"Of {counted(len(curves), 'recruitment curve')}: {kinds}.", "aside"))
    # The bench's own section lists each of its pulses.
    results = [result for result in session.of(Result) if result.kind not in (SAVED, "bench-pulse")]
    rows = [[clock(result.time), VERDICTS[result.ok], result.summary] for result in results]
    return [*parts, HtmlTable(["Time", "Verdict", "Finding"], rows, "Findings during the run")]
