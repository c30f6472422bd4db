"""`in-vivo-day-adaptive` against `in-vivo-day`, on the same animals."""

import copy
import os
import sys
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

import numpy as np
from animals import DURATIONS, met, seeds, table
from rig_in_process import Played
from simulated_day import SimulatedDay

from stimrig.analysis.criterion import find_criterion
from stimrig.analysis.drift import LIMIT, drift
from stimrig.analysis.logistic import fit_logistic
from stimrig.engine.dry_run import estimate_run
from stimrig.presentation.formats import length_range
from stimrig.protocol.file import load_protocol
from stimrig.results.analysis import analyse
from stimrig.results.controls import verdict
from stimrig.rig.config import load_rig
from stimrig.sim.animal import KINDS

SHORT, LONG = "in-vivo-day-adaptive", "in-vivo-day"
BLOCKS = {name: load_protocol(name).blocks for name in (SHORT, LONG)}
#: The true change of the threshold energy between the controls.
DRIFTS = (0.0, 0.1, 0.2, -0.2)
OFFSETS = (-2e-3, -1e-3, 0.0, 1e-3, 2e-3)
#: What is compared: its block, and the durations.
SERIES = {
    "Seven durations": ("truncation", DURATIONS),
    "Previous coil": ("previous coil", (300e-6,)),
    "First control": ("first control", (50e-6,)),
}
#: Label, rig, changes to it, and how many animals are run through the engine.
SET_UPS = [
    ("As shipped", "simulated", {}, 5),
    ("No dump relay, 7 °C", "simulated-mydaq", {"limits.temperature_rise": "7 degC"}, 3),
    ("One muscle, no Mmax", "simulated-mydaq-alone", {}, 2),
]


def with_mmax(trials):
    return [replace(trial, labels={"reference": "Mmax"}) for trial in trials]


def pooled_thresholds(day, pool, durations):
    """Estimate, low and high, by duration and muscle."""
    found = np.full((len(durations), len(day.muscles), 3), np.nan)
    for row, duration in enumerate(durations):
        for column, name in enumerate(day.muscles):
            if pool.fit and duration in pool.fit.durations and not pool.out_of_reach(name):
                each = pool.fit.criterion(name, duration)
                found[row, column] = (each.energy, *each.energy_ci) if each else np.nan
    return found


def by_curve(day, trials, durations):
    """A logistic for each curve, read at 20 % of Mmax."""
    found = np.full((len(durations), len(day.muscles), 3), np.nan)
    maxima = day.reports["electrical maximum"].data["maxima_mv"]
    for row, duration in enumerate(durations):
        own = [trial for trial in trials if trial.duration == duration]
        x, levels = [trial.energy for trial in own], [trial.set_voltage for trial in own]
        for column, name in enumerate(day.muscles):
            y = [trial.amplitudes[name] for trial in own]
            criterion = find_criterion(
                fit_logistic(x, y), x, y, maximum=maxima[name] / 1e3, conditions=levels
            )
            found[row, column, 0] = criterion.value
    return found


def pooled(day, trials, durations):
    return pooled_thresholds(day, day.pool(trials), durations)


def pooled_with_mmax(day, trials, durations):
    return pooled(day, with_mmax(trials), durations)


def separate_change(day, first, last):
    before, after = (by_curve(day, trials, (50e-6,))[0, :, 0] for trials in (first, last))
    return drift(dict(enumerate(before)), dict(enumerate(after)))[2]


def paired_change(day, first, last):
    pools = [day.pool(with_mmax(trials)) for trials in (first, last)]
    before, after = (pooled_thresholds(day, pool, (50e-6,))[0, :, 0] for pool in pools)
    for index in np.flatnonzero(np.isfinite(before * after)):
        rough = after[index] / before[index]
        after[index] = before[index] * pools[0].threshold_ratio(pools[1], day.muscles[index], rough)
    return drift(dict(enumerate(before)), dict(enumerate(after)))[2]


ANALYSES = {
    SHORT: {"adaptive": pooled},
    LONG: {"by curve": by_curve, "pooled": pooled, "pooled with Mmax": pooled_with_mmax},
}
VERDICTS = {SHORT: {"adaptive": paired_change}, LONG: {"by curve": separate_change, "paired": paired_change}}


def drifted(day, last_blocks, change):
    """The day's end, with the threshold energy moved by exactly `change` since the first control."""
    branch = copy.copy(day)
    branch.trials, branch.reports = list(day.trials), dict(day.reports)
    first = day.of("first control")
    now = [replace(trial, time=trial.time - first[0].time + day.clock) for trial in first]
    own = (day.truth(now, 50e-6) / day.truth(first, 50e-6)).mean()
    branch.threshold_gain = np.sqrt((1 + change) / own)
    return branch.run(*last_blocks)


def mmax_change(day):
    return drift(*(day.reports[name].data["maxima_mv"] for name in day.reports if "maximum" in name))[2]


def position_loss(day):
    """How much more energy the chosen place needs than the best: on the muscles' mean, and for the leader."""
    places = [day.guard.arrangement(replace(day.conditions, offset=offset)) for offset in OFFSETS]
    true = np.array([list(day.animal.true_criterion(place, 100e-6).values()) for place in places])
    chosen = int(np.abs(np.array(OFFSETS) - day.conditions.offset).argmin())
    return [each[chosen] / each.min() - 1 for each in (true.mean(1), true.min(1))]


def study(seed, protocol):
    blocks = BLOCKS[protocol]
    end = [block.name for block in blocks].index("last control")
    day = SimulatedDay(seed, KINDS[seed % len(KINDS)]).run(*blocks[:end])
    found = {"position": position_loss(day)}
    for label, (block, durations) in SERIES.items():
        trials = day.of(block)
        true = np.array([day.truth(trials, duration) for duration in durations])
        # A threshold counts if the long day's strongest pulse reaches it, at the longest duration.
        strongest = next(max(each.voltages) for each in BLOCKS[LONG] if each.name == block)
        arrangement = day.guard.arrangement(trials[0].conditions)
        needed = np.array(list(day.animal.true_voltage(arrangement, durations[-1], trials[0].time).values()))
        for way, analysis in ANALYSES[protocol].items():
            value, low, high = np.moveaxis(analysis(day, trials, durations), -1, 0)
            found[label, way] = np.nan_to_num(value / true - 1, nan=np.inf)[:, needed < strongest].ravel()
            found[label, way, "covered"] = ((low <= true) & (true <= high))[np.isfinite(value)]
    for change in DRIFTS:
        ended = drifted(day, blocks[end:], change)
        for way, compare in VERDICTS[protocol].items():
            moved = compare(ended, ended.of("first control"), ended.of("last control"))
            found[change, way] = not (abs(moved) < LIMIT and abs(mmax_change(ended)) < LIMIT)
            found["drift error", way, change] = moved - change
        if not change:
            energy = sum(trial.energy for trial in ended.pulses)
            found |= {
                "pulses": len(ended.pulses),
                "heat": ended.heat,
                "energy": energy,
                "time": ended.clock / 60,
            }
    return found


def gathered(chosen, protocol):
    found = defaultdict(list)
    for seed in chosen:
        for key, value in study(seed, protocol).items():
            found[key].append(value)
    return {key: np.concatenate([np.ravel(each) for each in values]) for key, values in found.items()}


def spread(errors):
    return np.quantile(np.abs(errors), [0.5, 0.95], method="higher")


def shown(errors):
    return " / ".join(f"{each:.1%}" if np.isfinite(each) else "none" for each in spread(errors))


def print_costs(short, long):
    rows = [
        ["Cost", "Long day: mean", "Adaptive: mean (most)", "Largest share in one animal", "Target", "Met"]
    ]
    for key, label in (("pulses", "Pulses"), ("heat", "Heat in the winding, J"), ("energy", "Energy, J")):
        share = (short[key] / long[key]).max()
        target, reached = ("100", short[key].max() <= 100) if key == "pulses" else ("25 %", share <= 0.25)
        own = f"{short[key].mean():.0f} ({short[key].max():.0f})"
        rows.append([label, f"{long[key].mean():.0f}", own, f"{share:.1%}", target, met(reached)])
    own = f"{short['time'].mean():.0f} ({short['time'].max():.0f})"
    low, high = estimate_run(load_rig("simulated"), load_protocol(SHORT)).time.ends
    held = np.mean((low <= short["time"] * 60) & (short["time"] * 60 <= high))
    table(
        *rows,
        ["Time without the operator's, min", f"{long['time'].mean():.0f}", own, "", "", ""],
        [f"Within the dry run's {length_range(low, high)}", "", f"{held:.0%}", "", "90 %", met(held >= 0.9)],
    )


def print_thresholds(short, long):
    ways = ANALYSES[LONG]
    rows = [
        ["Error", *(f"Long day, {way}" for way in ways), "Adaptive", "Its bias", "Its intervals cover", "Met"]
    ]
    for label in SERIES:
        errors, best = short[label, "adaptive"], np.min([spread(long[label, way]) for way in ways], axis=0)
        rows.append([
            label, *(shown(long[label, way]) for way in ways), shown(errors), f"{np.median(errors):+.1%}",
            f"{short[label, 'adaptive', 'covered'].mean():.1%}", met((spread(errors) <= best).all()),
        ])  # fmt: skip
    table(*rows)


def print_position(short, long):
    rows = [["Energy needed beyond the best position's: mean (most)", "Long day", "Adaptive", "Met"]]
    for index, label in enumerate(("Mean of the muscles", "Most sensitive muscle")):
        losses = [each["position"][index::2] for each in (long, short)]
        cells = (f"{each.mean():.1%} ({each.max():.0%})" for each in losses)
        rows.append([label, *cells, met(losses[1].mean() <= losses[0].mean())])
    table(*rows)


def print_verdicts(short, long):
    ways = VERDICTS[LONG]
    rows = [["Rejected, at a true drift of", *(f"Long day, {way}" for way in ways), "Adaptive", "Met"]]
    for change in DRIFTS:
        rivals, own = [long[change, way].sum() for way in ways], short[change, "adaptive"].sum()
        reached = own >= max(rivals) if abs(change) >= LIMIT else own <= min(rivals)
        rows.append([f"{change:+.0%}" if change else "0", *rivals, own, met(reached)])
    errors = [
        np.nan_to_num(np.concatenate([each["drift error", way, change] for change in DRIFTS]), nan=np.inf)
        for each, way in (*((long, way) for way in ways), (short, "adaptive"))
    ]
    table(*rows, ["Error of the measured drift", *map(shown, errors), ""])


def whole_run(seed, rig, settings, folder):
    """Pulses, energy, time, whether accepted, and the thresholds' errors against the truth at the start."""
    settings = settings | {"simulation.animal": KINDS[seed % len(KINDS)]}
    run = Played(SHORT, folder / "run.h5", rig, settings, seed=seed, overwrite=True)
    analysis, errors = analyse(run.session), []
    for curve in analysis.curves:
        true = run.bench.animal.true_criterion(run.bench.arrangement(curve.series.conditions), curve.duration)
        errors.append(curve.criterion.value / true[curve.channel] - 1)
    energy = sum(fired.pulse.energy for fired in run.fired)
    return len(run.fired), energy, run.session.time, verdict(analysis).outcome == "accepted", errors


def print_whole_runs(chosen):
    print(
        "Whole runs of the engine on the fast clock, with the errors of all the thresholds that were found:\n"
    )
    rows = [["Set-up", "Most pulses", "Most energy, J", "Error", "Accepted", "Dry run", "Runs", "Within it"]]
    with tempfile.TemporaryDirectory() as folder:
        os.environ["STIMRIG_STATE"] = os.environ["STIMRIG_LOG"] = folder
        for place, (label, rig, settings, count) in enumerate(SET_UPS):
            runs = [whole_run(seed + 7 * place, rig, settings, Path(folder)) for seed in chosen[:count]]
            pulses, energies, times, accepted, errors = zip(*runs, strict=True)
            low, high = estimate_run(load_rig(rig, settings), load_protocol(SHORT)).time.ends
            found = np.concatenate(errors)
            rows.append([
                label, max(pulses), f"{max(energies):.0f}", shown(found[np.isfinite(found)]),
                f"{sum(accepted)} of {len(runs)}", length_range(low, high),
                length_range(min(times), max(times)), sum(low <= each <= high for each in times),
            ])  # fmt: skip
    table(*rows)


def main():
    chosen = seeds(__doc__, 100, 1)
    short, long = gathered(chosen, SHORT), gathered(chosen, LONG)
    print("## The adaptive day\n")
    print(
        f"{len(chosen)} simulated animals, equally of five kinds, each given both protocols' blocks. "
        "Amplitudes come straight from the animal, with 50 µV of noise and 1 % of charging error. An error "
        "is that of a muscle's threshold energy, against the truth at the day's own position halfway "
        "through the block, as median / 95th percentile. It counts wherever the long day's pulses reach "
        "the threshold, and a missing estimate is the worst error. The long day gets a logistic for each "
        "curve, read at 20 % of Mmax; the pooled fit; and the adaptive day's own analysis. Each target is "
        "its best figure of them. For the verdict, each day is ended four times, with the threshold energy "
        "moved by a set amount. The protocol's constants were chosen on other seeds.\n"
    )
    for part in (print_costs, print_thresholds, print_position, print_verdicts):
        part(short, long)
    print_whole_runs(chosen)


if __name__ == "__main__":
    main()
