"""The report of several animals: its summary, its tables of statistics, and the order of its sections."""

from collections import defaultdict

from stimrig.presentation.formats import date, joined, span, with_unit
from stimrig.presentation.measures import p_value, spread
from stimrig.presentation.terms import term, threshold_name
from stimrig.report import log, methods, model, recruitment, setup, strength_duration, sweeps
from stimrig.report.page import Facts, HtmlTable, Page, Part, ReportSection, Text, render
from stimrig.results.cohort import ALL_MUSCLES, Cohort, factor_name
from stimrig.results.series import describe
from stimrig.units import counted


def cohort_page(cohort: Cohort) -> Page:
    analyses = list(cohort.analyses.values())
    others = [factor for factor in cohort.designs if factor != "duration_us"]
    kept = [animal.analysis for animal in cohort.animals.values()] or analyses
    sections = [
        ReportSection("Summary", _summary(cohort)),
        ReportSection("Set-up", setup.of_cohort(cohort)),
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
    headers = [analysis.session.header for analysis in analyses]
    days = sorted(date(header.created)[:10] for header in headers)
    about = [joined([days[0], days[-1]], "to"), joined(setup.origin(header) for header in headers)]
    names = {header.name for header in headers}
    title = f"{names.pop() if len(names) == 1 else 'Cohort'}: {counted(len(headers), 'animal')}"
    return render(title, " · ".join(about), sections)


def _summary(cohort: Cohort) -> list[Part]:
    parts: list[Part] = []
    if simulated := [name for name, each in cohort.analyses.items() if each.session.header.simulated]:
        who = "all these recordings" if len(simulated) == len(cohort.analyses) else joined(simulated)
        parts.append(Text(f"Simulated: {who} came from a simulation, not from a real rig.", "warning"))
    parts += [Text(f"{name} is left out: {why}.", "bad") for name, why in cohort.dropped.items()]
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
            *(name, analysis.session.outcome, len(analysis.session.trials)),
            *(round(each[2] * 100, 1) for each in (verdict.criterion, verdict.maximum)),
            *(verdict.outcome, name in cohort.animals),
        ]
        for (name, analysis), verdict in zip(cohort.analyses.items(), cohort.verdicts.values(), strict=True)
    ]
    header = ["Animal", "Run", "Trials", "Threshold drift (%)", "Mmax drift (%)", "Controls", "Used"]
    return [*parts, Facts(figures, large=True), HtmlTable(header, rows)]


def _statistics(cohort: Cohort) -> list[Part]:
    found = cohort.statistics
    parts: list[Part] = [Text(" ".join(found.notes))]
    for factor in cohort.designs:
        parts += [_means(cohort, factor), _anova(cohort, factor), _t_tests(cohort, factor)]
    rows = sorted([row["subject"], row["from"], row["reason"]] for row in found.dropped)
    return [
        *parts,
        HtmlTable(["Animal", "Dropped from", "Why"], rows, "Who was dropped, and why", groups=True),
    ]


def _means(cohort: Cohort, factor: str) -> HtmlTable:
    table: dict[tuple[str, str], dict[str, str | None]] = defaultdict(dict)
    for row in cohort.statistics.means:
        if row["within"] == factor:
            shown = spread(row["mean"], row["sd"])
            if shown and row["n"] < len(cohort.animals):
                shown += f" ({row['n']})"
            name = with_unit(term(row["value"]), row["unit"])
            table[row["group"]["channel"], name][describe({factor: row["level"]}) or "Mean"] = shown
    levels = list(dict.fromkeys(level for row in table.values() for level in row))
    order = [*cohort.channels, ALL_MUSCLES]
    rows = [
        [*key, *map(table[key].get, levels)] for key in sorted(table, key=lambda key: order.index(key[0]))
    ]
    caption = (
        f"Mean ± SD by {factor_name(factor)}; in brackets, the number of animals where some have no value"
    )
    return HtmlTable(["Channel", "Value", *levels], rows, caption, groups=True, small=len(levels) > 4)


def _anova(cohort: Cohort, factor: str) -> HtmlTable:
    rows = [
        [
            *(row["group"]["channel"], term(row["value"]), row["n"], row["F"]),
            f"{row['df1']}, {row['df2']}",
            *(p_value(row["p"]), row["epsilon"], p_value(row["p_corrected"]), row["partial_eta_squared"]),
        ]
        for row in cohort.statistics.anova
        if row["within"] == factor
    ]
    header = ["Channel", "Value", "n", "F", "df", "p", "ε", "p, corrected", "Partial η²"]
    caption = f"Repeated-measures ANOVA by {factor_name(factor)} (ε: Greenhouse-Geisser; * p < 0.05)"
    return HtmlTable(header, rows, caption, groups=True)


def _t_tests(cohort: Cohort, factor: str) -> HtmlTable:
    rows = [
        [
            row["group"]["channel"],
            f"{describe({factor: row['first']})} − {describe({factor: row['second']})}",
            *(row["n"], row["difference"], span(row["difference_ci"]), row["t"], p_value(row["p"])),
            *(p_value(row["p_holm"]), row["effect_size"], span(row["effect_size_ci"])),
        ]
        for row in cohort.statistics.t_tests
        if row["within"] == factor
    ]
    header = ["Channel", "Pair", "n", with_unit("Difference", cohort.x_unit), "95 % interval", "t", "p"]
    header += ["p, Holm", "Cohen's dz", "95 % interval"]
    caption = f"Paired two-tailed t-tests of the threshold by {factor_name(factor)} (* p < 0.05)"
    return HtmlTable(header, rows, caption, groups=True, small=True)
