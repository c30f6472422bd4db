"""A methods text filled from the record. It says only what the record shows to have been done."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from stimrig import __version__, units
from stimrig.analysis.measures import RESPONSE_SD
from stimrig.presentation.formats import joined, quantities
from stimrig.presentation.terms import TIME_CONSTANT, filters, subtractions, term, window_spans
from stimrig.report.page import Text
from stimrig.report.setup import rates
from stimrig.results.analysis import Analysis
from stimrig.results.cohort import Cohort, factor_name
from stimrig.results.series import CONTROLS, UNSTIMULATED
from stimrig.results.thresholds import strength_duration
from stimrig.units import counted

_LAWS = {
    "waveform": "a first-order membrane driven by the rate of change of the coil's current",
    "lapicque": "Lapicque's law fitted to the threshold voltages",
    "weiss": "Weiss's law (charge regressed on duration)",
}
_SWITCHES = {"igbt": "an IGBT, which truncated the pulse", "thyristor": "a thyristor"}


def paragraphs(analyses: Sequence[Analysis]) -> list[Text]:
    texts = [_experiment(analyses), _measures(analyses) + _curves(analyses) + [_software(analyses)]]
    return [Text(" ".join(filter(None, sentences))) for sentences in texts]


def _experiment(analyses: Sequence[Analysis]) -> list[str]:
    sessions = [analysis.session for analysis in analyses]
    headers = [session.header for session in sessions]
    words = []
    if simulated := [header for header in headers if header.simulated]:
        seeds = joined(str(header.seed) for header in simulated if header.seed is not None)
        noun = "seeds" if " and " in seeds else "seed"
        which = "The experiment was" if simulated == headers else f"{len(simulated)} of the sessions were"
        words.append(f"{which} simulated{f' ({noun} {seeds})' if seeds else ''}.")
    facts = {
        key: joined(session.subject.get(key) for session in sessions)
        for key in ("species", "strain", "sex", "age", "weight")
    }
    if known := "; ".join(f"{key}: {value}" for key, value in facts.items() if value):
        words.append(f"Data come from {counted(len(sessions), 'animal')} ({known}).")
    if files := joined(header.source.get("file") for header in headers):
        words.append(f"Recordings were imported from {files}.")

    pulses = [
        t for session in sessions for t in session.trials if t.energy is not None and t.status != "aborted"
    ]
    pulses = [trial for trial in pulses if trial.kind not in UNSTIMULATED] or pulses
    if placed := [trial.conditions for trial in pulses if trial.conditions]:
        switch = joined((_SWITCHES.get(header.rig.get("stimulator", "")) for header in headers), "or")
        coils = list(dict.fromkeys(f"“{each.coil}”" for each in placed))
        banks = quantities((each.capacitance for each in placed), "F")
        words.append(
            f"A capacitance of {banks} was discharged into the {'coils' if len(coils) > 1 else 'coil'} "
            f"{joined(coils)}{f' through {switch}' if switch else ''}."
        )
    if pulses:
        sentence = f"In all, {counted(len(pulses), 'pulse')} were given"
        if volts := quantities((trial.set_voltage for trial in pulses), "V", 2):
            sentence += f" at {volts}"
        if widths := quantities((t.duration for t in pulses if not t.labels.get("duration_measured")), "s"):
            sentence += f", lasting {widths}"
        gaps = [b.time - a.time for a, b in pairwise(pulses) if b.number > a.number and b.time > a.time]
        words.append(sentence + (f", at least {units.show(min(gaps), 's', 2)} apart." if gaps else "."))
        if rises := quantities((t.duration for t in pulses if t.labels.get("duration_measured")), "s", 2):
            words.append(f"The current took {rises} to reach its peak.")
        words.append(
            "A pulse's energy was C (Vi² − Vf²) / 2, from the capacitor's voltage before and after it."
        )
    if rate := quantities((rate for analysis in analyses for rate in rates(analysis)), "Hz"):
        gain = joined((header.rig.get("amplifier", {}).get("gain") for header in headers), "or")
        amplified = f"amplified {gain.removesuffix('.0')} times and " if gain else ""
        channels = joined(channel for header in headers for channel in header.channels)
        words.append(f"Signals ({channels}) were {amplified}sampled at {rate}.")
    return words


def _measures(analyses: Sequence[Analysis]) -> list[str]:
    if not any(analysis.maxima for analysis in analyses):
        return []
    settings = [analysis.settings for analysis in analyses]
    words = []
    if taken := joined(name for each in settings for name in subtractions(each)):
        words.append(f"Interference ({taken}) was fitted to each sweep beside its response, and subtracted.")
    if used := joined(name for each in settings for name in filters(each)):
        bands = {(each.high_pass, each.low_pass) for each in settings}
        some = "Sweeps" if len(bands) == 1 else "Some sessions' sweeps"
        words.append(
            f"{some} were filtered forwards and backwards by second-order Butterworth filters ({used}), "
            "with the artefact bridged by a line."
        )
    windows = joined((window_spans(each) for each in settings), "or")
    onsets = quantities((w.search_start for each in settings for w in each.window_set.every), "s")
    words.append(
        f"Peak-to-peak amplitude was measured from {windows} after the stimulus, and counted as a "
        f"response (for a motor nerve, the M-wave) when it exceeded {RESPONSE_SD:g} standard deviations of "
        f"the baseline without any artefact's tail. "
        f"Latency ran from the stimulus to the response's onset, sought from {onsets}."
    )
    if others := joined(each.size.title for each in settings if each.measure != "amplitude"):
        words.append(f"A response's size was its {others} about the baseline, in the same window.")
    statuses = Counter(
        analysis.status(trial.number) for analysis in analyses for trial in analysis.session.trials
    )
    if lost := joined(f"{count} {status}" for status, count in statuses.items() if status != "ok"):
        words.append(
            f"Of {counted(statuses.total(), 'trial')}, {statuses['ok']:,} were analysed (left out: {lost})."
        )
    return words


def _curves(analyses: Sequence[Analysis]) -> list[str]:
    windows = [each for analysis in analyses for each in analysis.by_window.values()]
    curves = [curve for each in windows for curve in each.curves if curve.criterion.method]
    if not curves:
        return []
    x = joined((curve.x_name for curve in curves), "or")
    share = joined((units.show(curve.settings.fraction, "%") for curve in curves), "or")
    ways = Counter(curve.criterion.method for curve in curves)
    words = []
    if not all(curve.pooled for curve in curves):
        words.append(
            f"The logistic y = A / (1 + exp(B (x − C))) was fitted to single trials by least squares, "
            f"with x the {x}, A the plateau, B the slope and C the midpoint."
        )
    if ways["fit"] or ways["interpolation"]:
        how = {
            "fit": "read from the fit",
            "interpolation": "interpolated linearly between two neighbouring stimuli",
        }
        counts = {way: f" ({counted(ways[way], 'curve')})" if len(ways) > 1 else "" for way in how}
        words.append(
            f"Threshold was the {x} that gave {share} of the muscle's largest response in the session "
            "(the mean of its plateau), "
            f"{', or '.join(text + counts[way] for way, text in how.items() if ways[way])}. "
            "Its 95 % interval came from a Gaussian-process fit of a staircase around a logistic, which "
            "allows for the curve's shape and for the error of that response."
        )
    if any(curve.fit.rising for curve in curves):
        words.append(
            "Where the responses rose and fell again, only the rising limb was fitted, "
            f"and the threshold was at {share} of their peak."
        )
    if any(curve.pooled for curve in curves):
        words.append(
            "In adaptive series each pulse was chosen from the responses so far. Their fit pooled each "
            "muscle's maximum and slope across durations"
            + (f", and their threshold was {share} of that maximum." if ways["pooled fit"] else ".")
        )
    if any(curve.pool and curve.pool.reference.maxima for curve in curves):
        words.append("The earlier supramaximal responses that gave Mmax entered the fit of that maximum.")
    if any(curve.pooled and curve.series.kind in CONTROLS for curve in curves):
        words.append(
            "A muscle's drift was the shift with which one curve best fitted both adaptive controls."
        )
    fits = [each.usual_fit for analysis in analyses for each in strength_duration(analysis)]
    if laws := joined((_LAWS[fit.method] for fit in fits if fit.time_constant > 0), "or"):
        words.append(f"Rheobase, {TIME_CONSTANT} and chronaxie came from {laws}.")
        if any(fit.time_constant > 0 and not fit.of_membrane for fit in fits):
            words.append("A constant from a classical law describes the curve, and is not the membrane's.")
    return words


def _software(analyses: Sequence[Analysis]) -> str:
    headers = [analysis.header for analysis in analyses]
    recorded = joined(header.versions.get("stimrig") for header in headers if header.rig)
    if recorded == __version__:
        return f"Recording and analysis used stimrig {__version__}."
    analysed = f"The analysis used stimrig {__version__}."
    return f"Recording used stimrig {recorded}. {analysed}" if recorded else analysed


def across_animals(cohort: Cohort) -> Text:
    found, words = cohort.statistics, []
    if checked := [each for each in cohort.verdicts.values() if each.outcome != "unchecked"]:
        rejected = [name for name, each in cohort.verdicts.items() if each.outcome == "rejected"]
        limit = joined((units.show(each.limit, "%") for each in checked), "or")
        kept = ", but kept in this analysis" if any(name in cohort.animals for name in rejected) else ""
        words.append(
            "An experiment was rejected if its control threshold or its Mmax (the maximal M-wave) changed "
            f"by {limit} or more. Of the {len(checked)} checked, {len(rejected) or 'none'} "
            f"{'were' if rejected[1:] else 'was'} rejected{kept}."
        )
    if cohort.animals:
        words.append(f"Amplitudes were divided by each muscle's {term(cohort.normalised_to)}.")
    if factors := joined((factor_name(row["within"]) for row in found.anova), "or"):
        words.append(
            f"Plateau (A), slope (B) and midpoint (C) were compared by one-way repeated-measures ANOVA, "
            f"with {factors} within subjects and the Greenhouse-Geisser correction."
        )
    if found.t_tests:
        words.append(
            "Thresholds were compared by paired two-tailed t-tests (α = 0.05), with Cohen's dz as the "
            "effect size; Holm's adjustment covers the comparisons of one muscle and factor."
        )
    if cohort.animals:
        words.append("Values are mean ± SD; mean curves show the standard error across animals.")
    return Text(" ".join(words))
