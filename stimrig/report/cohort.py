"""The report of several animals: its summary, its tables of statistics, and the order of its sections."""

from stimrig.presentation.formats import date, joined
from stimrig.presentation.measures import spread
from stimrig.presentation.statistics import anova_notes, statistics_tables
from stimrig.presentation.tables import tabled
from stimrig.presentation.terms import origin, threshold_name
from stimrig.report import log, methods, model, notebook, recruitment, setup, strength_duration, sweeps
from stimrig.report.page import Facts, HtmlTable, Page, Part, ReportSection, Text, render
from stimrig.results.cohort import ALL_MUSCLES, Cohort
from stimrig.results.series import describe
from stimrig.units import counted


def cohort_page(cohort: Cohort) -> Page:
    analyses = list(cohort.analyses.values())
    others = [factor for factor in cohort.designs if factor != "duration_us"]
    kept = [animal.analysis for animal in cohort.animals.values()] or analyses
    sections = [
        ReportSection("Summary", _summary(cohort)),
        ReportSection("Set-up", setup.of_cohort(cohort)),
        *notebook.sections(cohort.analyses),
        *log.sections(cohort.analyses),
        ReportSection("Sweeps", sweeps.of_cohort(cohort)),
        ReportSection("Overlay", recruitment.overlaid(cohort)),
        ReportSection("Recruitment", recruitment.of_cohort(cohort)),
        ReportSection("Strength-duration", strength_duration.of_cohort(cohort)),
        ReportSection(
            "Set-ups compared", [part for each in others for part in strength_duration.criteria(cohort, each)]
        ),
        ReportSection("Model against measurement", model.of_cohort(cohort)),
        ReportSection("Statistics", _statistics(cohort)),
        ReportSection("Methods", [*methods.paragraphs(kept), methods.across_animals(cohort)]),
    ]
    headers = [analysis.header for analysis in analyses]
    days = sorted(date(header.created)[:10] for header in headers)
    about = [joined([days[0], days[-1]], "to"), joined(origin(header) for header in headers)]
    names = {header.name for header in headers}
    title = f"{names.pop() if len(names) == 1 else 'Cohort'}: {counted(len(headers), 'animal')}"
    return render(title, " · ".join(about), sections)


def _summary(cohort: Cohort) -> list[Part]:
    parts: list[Part] = []
    if simulated := [name for name, each in cohort.analyses.items() if each.header.simulated]:
        who = "all these recordings" if len(simulated) == len(cohort.analyses) else joined(simulated)
        parts.append(Text(f"Simulated: {who} came from a simulation, not from a real rig.", "warning"))
    parts += [Text(f"{name} is left out: {why}.", "bad") for name, why in cohort.dropped.items()]
    for name, analysis in cohort.analyses.items():
        parts += log.warnings(analysis, f"{name}: ")
    if cohort.as_saved:
        own = [name for name in cohort.analyses if name not in cohort.as_saved]
        rest = f" With the settings of the recording or of this report: {joined(own)}." if own else ""
        parts.append(
            Text(f"Analysed with the analysis saved in the session: {joined(cohort.as_saved)}.{rest}")
        )
    parts += [Text(note, "warning") for note in cohort.unlike_settings]
    figures: list[tuple[str, object]] = [
        ("Animals analysed", f"{len(cohort.animals)} of {len(cohort.analyses)}"),
        ("Usable trials", sum(len(animal.analysis.usable()) for animal in cohort.animals.values())),
    ]
    means = [
        row
        for row in cohort.statistics.means
        if (row["value"], row["within"]) == ("criterion", next(iter(cohort.designs))) and row["n"]
        if row["group"]["channel"] == ALL_MUSCLES or len(cohort.channels) == 1
    ]
    for row in means[:1] + means[1:][-1:]:
        label = ", ".join(
            filter(None, [threshold_name(cohort.example), describe({row["within"]: row["level"]})])
        )
        figures.append((label, f"{spread(row['mean'], row['sd'])} {row['unit']}"))
    rows = [
        [
            *(name, analysis.session.outcome_in_words, len(analysis.session.trials)),
            *(round(each[2] * 100, 1) for each in (verdict.criterion, verdict.maximum)),
            *(verdict.outcome, name in cohort.animals),
        ]
        for (name, analysis), verdict in zip(cohort.analyses.items(), cohort.verdicts.values(), strict=True)
    ]
    header = ["Animal", "Run", "Trials", "Threshold drift (%)", "Mmax drift (%)", "Controls", "Used"]
    return [*parts, Facts(figures, large=True), HtmlTable(header, rows)]


def _statistics(cohort: Cohort) -> list[Part]:
    parts: list[Part] = [Text(" ".join(cohort.statistics.notes))]
    for caption, rows in statistics_tables(cohort.statistics):
        header, cells = tabled(rows)
        parts.append(HtmlTable(header, cells, caption, groups=True, small=len(header) > 6))
        parts += [Text(note, "warning") for note in anova_notes(cohort.statistics, rows)]
    return parts
