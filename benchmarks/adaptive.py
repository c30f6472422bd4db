"""The adaptive protocols against the 189-pulse grid, ML-PEST and stochastic approximation."""

import os
from functools import partial
from multiprocessing import Pool

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from adaptive_rivals import Approximation, Pest
from animals import ARRANGEMENT, DURATIONS, GRID, MUSCLES, Experiment, met, seeds, table

from stimrig.analysis.adaptive.hunt import Hunt
from stimrig.analysis.adaptive.pooled import pooled_fit
from stimrig.analysis.criterion import find_criterion
from stimrig.analysis.logistic import fit_logistic
from stimrig.protocol.blocks.adaptive import AdaptiveRecruitment, AdaptiveStrengthDuration, ThresholdHunt
from stimrig.sim.animal import KINDS

LONGEST, LEVEL, HUNT_PULSES, HUNT_START = 300e-6, 1e-3, 30, 150.0
BUDGETS = (16, 20, 24)
HUNTS = {
    "`threshold-hunt`": [Hunt],
    "ML-PEST": [partial(Pest, relative_spread=each) for each in (0.02, 0.04, 0.07)],
    "Stochastic approximation": [partial(Approximation, step=each) for each in (0.05, 0.1, 0.2)],
}


def outcome(experiment, trials, found):
    """`found` holds estimate, low and high by duration and muscle. The truth is that halfway through."""
    animal, time = experiment.animal, trials[-1].time
    true = np.array([list(animal.true_criterion(ARRANGEMENT, each, time / 2).values()) for each in DURATIONS])
    errors, leader = np.nan_to_num(np.abs(found[..., 0] / true - 1), nan=np.inf), true[-1].argmin()
    covered = (found[..., 1] <= true) & (true <= found[..., 2])
    row = {
        "all": errors,
        "leading": errors[:, leader],
        "covered": covered,
        "leading covered": covered[:, leader],
    }
    return row | {
        "pulses": len(trials),
        "heat": experiment.heat,
        "time": time,
        "choosing": experiment.choosing,
    }


def pool(trials):
    columns = ([getattr(trial, key) for trial in trials] for key in ("duration", "initial_voltage", "energy"))
    return pooled_fit(*columns, {name: [trial.amplitudes[name] for trial in trials] for name in MUSCLES})


def pooled(experiment, trials):
    fit, found = pool(trials), np.full((len(DURATIONS), len(MUSCLES), 3), np.nan)
    for duration in fit.durations:
        for name in fit.live:
            each = fit.criterion(name, duration)
            found[DURATIONS.index(duration), MUSCLES.index(name)] = each.energy, *each.energy_ci
    return outcome(experiment, trials, found)


def curve_error(experiment, name, fitted):
    """The root mean square from 80 to 400 V at 300 µs, as a share of the full response."""
    steps, response = experiment.animal.true_curves(ARRANGEMENT, LONGEST, experiment.clock / 2)[name]
    volts = np.linspace(80, 400, 161)
    true = np.append(0, response)[np.searchsorted(steps, volts)]
    return np.sqrt(np.mean((fitted(experiment.energy(volts, LONGEST)) - true) ** 2)) / response[-1]


def grid(experiment):
    """A logistic per curve, read at 20 % of its own maximum, which is less biased than the largest trial."""
    trials = [experiment.fire(*pulse) for pulse in GRID]
    found, curves = np.full((len(DURATIONS), len(MUSCLES), 3), np.nan), []
    for column, name in enumerate(MUSCLES):
        for row, duration in enumerate(DURATIONS):
            own = [trial for trial in trials if trial.duration == duration]
            x, y = [trial.energy for trial in own], [trial.amplitudes[name] for trial in own]
            fit = fit_logistic(x, y)
            found[row, column, 0] = find_criterion(fit, x, y, conditions=[t.set_voltage for t in own]).value
        curves.append(curve_error(experiment, name, fit))
    return outcome(experiment, trials, found) | {"curve": np.nan_to_num(curves, nan=np.inf)}


def series(experiment, **keys):
    experiment.run(AdaptiveStrengthDuration(**keys))
    return pooled(experiment, experiment.trials)


def recruitment(experiment):
    experiment.run(AdaptiveRecruitment(duration="300 us"))
    fit = pool(experiment.trials)
    errors = [curve_error(experiment, name, partial(fit.curve, name, LONGEST)) for name in MUSCLES]
    return {"curve": np.array(errors), "pulses": len(experiment.trials), "choosing": experiment.choosing}


def true_threshold(experiment, time):
    return min(experiment.animal.true_voltage(ARRANGEMENT, LONGEST, time, LEVEL).values())


def hunt_errors(experiment, method):
    """The relative error of the threshold after each pulse."""
    voltage, errors = HUNT_START, []
    for _ in range(HUNT_PULSES):
        trial = experiment.fire(min(voltage, 400.0), LONGEST)
        method.add(trial.initial_voltage, max(trial.amplitudes.values()))
        voltage = method.choose()
        errors.append(voltage)
    return np.abs(np.array(errors) / true_threshold(experiment, 60.0) - 1)


def hunt(experiment):
    low, high = experiment.run(ThresholdHunt(duration="300 us")).data.get("threshold_ci_v", (0, 0))
    covered = low <= true_threshold(experiment, experiment.clock / 2) <= high
    return {"covered": covered, "pulses": len(experiment.trials), "choosing": experiment.choosing}


def study(seed):
    """Everything on one animal. The slower comparisons are made on every fourth."""
    kind = KINDS[seed % len(KINDS)]
    fresh = partial(Experiment, seed, kind)
    fixed, four = fresh(), fresh()
    found = {"kind": kind, "grid": grid(fixed), "adaptive": series(fresh())}
    found |= {"recruitment": recruitment(fresh()), "hunt": hunt(fresh())}
    four.run(AdaptiveStrengthDuration(goal="all", max_pulses=BUDGETS[-1]))
    found |= {budget: pooled(four, four.trials[:budget]) for budget in BUDGETS}
    found |= {name: [hunt_errors(fresh(), make(LEVEL)) for make in ways] for name, ways in HUNTS.items()}
    if seed % 4 == 0:
        found |= {"pooled grid": pooled(fixed, fixed.trials), "no dump": series(fresh(dump_relay=False))}
    return found


class Results:
    def __init__(self, animals):
        self.animals = animals

    def values(self, method, key):
        return np.concatenate([np.ravel(each[method][key]) for each in self.animals if method in each])

    def mean(self, method, key):
        return self.values(method, key).mean()

    def spread(self, method, key):
        return np.quantile(self.values(method, key), [0.5, 0.95], method="higher")

    def shown(self, method, key):
        return "{:.1%} / {:.1%}".format(*self.spread(method, key))

    def matches(self, method, key):
        return bool((self.spread(method, key) <= self.spread("grid", key)).all())

    def coverage(self, label, method, key):
        share = self.mean(method, key)
        return [f"95 % intervals cover: {label}", "92-98 %", f"{share:.1%}", met(0.92 <= share <= 0.98)]

    def pulses_needed(self, method, quantile, error):
        """The first count from which on that quantile of the error is within `error`, at the best setting."""
        errors = np.quantile([each[method] for each in self.animals], quantile, axis=0)
        return min(int(np.flatnonzero(np.append(True, each > error))[-1]) + 1 for each in errors)


def print_series(r):
    most = r.values("adaptive", "pulses").max()
    slowest = max(r.values(method, "choosing").max() for method in ("adaptive", "recruitment", "hunt"))
    enough = next((budget for budget in BUDGETS if r.matches(budget, "all")), None)
    four = f"{enough}, with {r.shown(enough, 'all')}" if enough else f"over {BUDGETS[-1]}"
    heat, time = ([r.mean(method, key) for method in ("adaptive", "grid")] for key in ("heat", "time"))
    curves = f"{r.shown('recruitment', 'curve')} in {r.mean('recruitment', 'pulses'):.1f} pulses"
    table(
        ["Figure", "Target", "Measured", "Met"],
        ["Pulses: most (mean)", "40", f"{most} ({r.mean('adaptive', 'pulses'):.1f})", met(most <= 40)],
        [
            "Leading muscle's error",
            f"the grid's {r.shown('grid', 'leading')}",
            r.shown("adaptive", "leading"),
            met(r.matches("adaptive", "leading")),
        ],
        r.coverage("leading muscle", "adaptive", "leading covered"),
        r.coverage("all four muscles", "adaptive", "covered"),
        r.coverage(f"the hunt, which stops after {r.mean('hunt', 'pulses'):.1f} pulses", "hunt", "covered"),
        ["Slowest choice of a pulse, CPU", "200 ms", f"{slowest * 1e3:.0f} ms", met(slowest < 0.2)],
        ["Error of all four muscles", "", f"{r.shown('adaptive', 'all')}; grid {r.shown('grid', 'all')}", ""],
        [f"Pulses that match the grid on all four, of {BUDGETS}", "", four, ""],
        ["Heat in the winding", "", f"{heat[0]:.0f} J; grid {heat[1]:.0f} J", ""],
        ["Time, with cooling", "", f"{time[0] / 60:.1f} min; grid {time[1] / 60:.1f} min", ""],
        [
            "Leading muscle's error with no dump relay (a quarter of the animals)",
            "",
            r.shown("no dump", "leading"),
            "",
        ],
        [
            "The grid's, given the pooled fit too (the same quarter)",
            "",
            r.shown("pooled grid", "leading"),
            "",
        ],
        [
            "Error of the whole curve, `recruitment-adaptive`",
            "",
            f"{curves}; grid {r.shown('grid', 'curve')} in 27",
            "",
        ],
    )
    rows = [["Kind of animal", "Grid's error", "Adaptive error", "Intervals cover: leading", "all four"]]
    for kind in KINDS:
        own = Results([each for each in r.animals if each["kind"] == kind])
        shares = (f"{own.mean('adaptive', key):.1%}" for key in ("leading covered", "covered"))
        rows.append([kind, own.shown("grid", "leading"), own.shown("adaptive", "leading"), *shares])
    table(*rows)


def print_hunts(r):
    print(
        "The hunts seek 1 mV at 300 µs from 150 V. Each rival has the best of three settings in each row.\n"
    )
    rows = [["Pulses until the error stays within", *HUNTS, "Met"]]
    for quantile, error in ((0.5, 0.02), (0.5, 0.01), (0.95, 0.05), (0.95, 0.03)):
        counts = [r.pulses_needed(method, quantile, error) for method in HUNTS]
        shown = (count if count <= HUNT_PULSES else f"over {HUNT_PULSES}" for count in counts)
        fewest = counts[0] <= min(*counts[1:], HUNT_PULSES)
        rows.append([f"{error:.0%} in {quantile:.0%} of the animals", *shown, met(fewest)])
    table(*rows)


def main():
    chosen = seeds(__doc__, 200, 5)
    with Pool(min(os.cpu_count() or 1, 4)) as workers:
        results = Results(workers.map(study, chosen, 5))
    print("## Adaptive protocols\n")
    print(
        f"{len(chosen)} simulated animals, equally of five kinds, each given the 189-pulse grid and the "
        "three adaptive protocols. An error is that of the threshold energy at all seven durations, as "
        "median / 95th percentile. Amplitudes come straight from the animal, with 50 µV of noise and 1 % of "
        "charging error. The grid has a logistic per curve, read at 20 % of its maximum. The estimators' "
        "constants were chosen on other seeds.\n"
    )
    print_series(results)
    print_hunts(results)


if __name__ == "__main__":
    main()
