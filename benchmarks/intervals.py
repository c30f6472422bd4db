"""How often the threshold's 95 % interval holds the truth, on real nerves and on simulated animals."""

import os
from collections import defaultdict
from dataclasses import dataclass

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from animals import ARRANGEMENT, DURATIONS, MUSCLES, Experiment, met, seeds, shuffled, table
from real_scans import RIG_GRID, scans

from stimrig.analysis.criterion import find_criterion
from stimrig.analysis.logistic import fit_logistic
from stimrig.analysis.measures import Measures
from stimrig.protocol.blocks.adaptive import AdaptiveRecruitment, AdaptiveStrengthDuration, ThresholdHunt
from stimrig.results.maxima import Maxima
from stimrig.sim.animal import KINDS, Animal, Evoked
from stimrig.trial import Trial

LONGEST, JITTER, SCATTER = 300e-6, 0.08, 0.25


@dataclass(frozen=True)
class Reading:
    """How a curve is analysed: against what, and whether as a session's or as a table."""

    power: int = 2
    sign: int = 1
    fraction: float = 0.2
    method: str = "fit"
    session: bool = False

    def score(self, x, y, true, maximum, conditions=None):
        """The relative error, whether the interval holds `true`, and its relative half-width."""
        keys = {"fraction": self.fraction, "method": self.method, "conditions": conditions}
        found = find_criterion(fit_logistic(x, y), x, y, maximum=maximum if self.session else None, **keys)
        return score(found.value, found.interval, true)


def score(value, ends, true):
    return value / true - 1, ends[0] <= true <= ends[1], (ends[1] - ends[0]) / 2 / abs(value)


def maxima(trials):
    found = Maxima()
    for trial in trials:
        found.add(trial, {name: Measures(amplitude=size) for name, size in trial.amplitudes.items()})
    return found.with_errors()


def on_grid(scan, rng):
    return scan.sample(RIG_GRID, rng)


def whole(scan, _):
    return scan.stimuli, scan.responses


def spread(levels, repeats):
    return lambda scan, rng: scan.sample(scan.own_range(levels), rng, repeats)


def from_zero(scan, rng):
    return scan.sample(np.linspace(0, scan.stimuli[-1], 15), rng, 2)


#: Each design, with its reading and its draws from each scan.
SCAN_DESIGNS = {
    "The rig's grid, 9 × 3, energy": (on_grid, Reading(), 10),
    "The same as a session": (on_grid, Reading(session=True), 4),
    "The same, interpolated": (on_grid, Reading(method="interpolation"), 4),
    "The same at 50 %": (on_grid, Reading(fraction=0.5), 4),
    "Own range, 9 × 3, current": (spread(9, 3), Reading(power=1), 10),
    "Whole scans, current": (whole, Reading(power=1), 1),
    "Whole scans as sessions, energy": (whole, Reading(session=True), 1),
    "Whole scans at 5 %, current": (whole, Reading(power=1, fraction=0.05), 1),
    "Whole scans at 90 %, current": (whole, Reading(power=1, fraction=0.9), 1),
    "Own range, 5 × 2, current": (spread(5, 2), Reading(power=1), 4),
    "Own range, 12 × 1, energy": (spread(12, 1), Reading(), 4),
    "Own range, 20 × 5, energy": (spread(20, 5), Reading(), 2),
    "From zero, 15 × 2, negative current": (from_zero, Reading(power=1, sign=-1, session=True), 4),
}
#: Each reading of the 189-pulse grid, and the durations that it is given.
GRID_READINGS = {
    "`truncation`, energy": (Reading(session=True), DURATIONS),
    "Against voltage": (Reading(power=1, session=True), DURATIONS[::3]),
    "Each curve as a table": (Reading(), DURATIONS[::3]),
    "Interpolated": (Reading(method="interpolation", session=True), DURATIONS[::3]),
    "At 50 %": (Reading(fraction=0.5, session=True), DURATIONS[::3]),
}
ONE_DURATION = {
    "One duration, 17 × 1": np.linspace(80, 400, 17),
    "One duration, 17 × 5": np.repeat(np.linspace(80, 400, 17), 5),
    "One duration, 200 × 1": np.linspace(80, 400, 200),
}


def real_nerves(rng, stride):
    for name, (design, reading, draws) in SCAN_DESIGNS.items():
        scores = []
        for scan in (each.on_rig(rng) for each in (scans() * draws)[::stride]):
            volts, y = design(scan, rng)
            x, true = (
                reading.sign * each**reading.power for each in (volts, scan.criterion(reading.fraction))
            )
            trials = [Trial(0, intensity=at, amplitudes={"": size}) for at, size in zip(x, y, strict=True)]
            scores.append(reading.score(x, y, true, maxima(trials)[""]))
        yield name, scores


def curves(experiment, reading, durations):
    largest = maxima(experiment.trials)
    for duration in durations:
        own = [trial for trial in experiment.trials if trial.duration == duration]
        x = [trial.energy if reading.power == 2 else trial.initial_voltage for trial in own]
        staircases = experiment.animal.true_curves(ARRANGEMENT, duration, experiment.clock / 2)
        for name, (steps, sizes) in staircases.items():
            true = steps[(sizes >= reading.fraction * sizes[-1]).argmax()]
            true = experiment.energy(true, duration) if reading.power == 2 else true
            y, levels = [trial.amplitudes[name] for trial in own], [trial.set_voltage for trial in own]
            yield reading.score(x, y, true, largest[name], levels)


def simulated_animals(chosen):
    scores, by_kind = defaultdict(list), defaultdict(list)
    for seed in chosen:
        experiment = Experiment(seed, KINDS[seed % len(KINDS)])
        for pulse in shuffled(seed):
            experiment.fire(*pulse)
        for name, (reading, durations) in GRID_READINGS.items():
            found = list(curves(experiment, reading, durations))
            scores[name] += found
            if durations == DURATIONS:
                by_kind[f"`truncation`, {experiment.kind}"] += found
        for name, voltages in ONE_DURATION.items():
            single = Experiment(seed, experiment.kind)
            for voltage in np.random.default_rng(seed).permutation(voltages):
                single.fire(voltage, LONGEST)
            scores[name] += curves(single, Reading(session=True), [LONGEST])
    return [*scores.items(), *sorted(by_kind.items())]


def print_curves(heading, designs):
    rows = [[heading, "Curves", "No threshold", "Error", "Bias", "Covered", "Half-width", "Met"]]
    for name, scores in designs:
        every = np.array(scores, dtype=float)
        errors, covered, widths = every[np.isfinite(every[:, 0])].T
        bias, share, width = np.median(errors), covered.mean(), np.nanmedian(widths)
        failed = {"bias": abs(bias) > 0.015, "coverage": share < 0.9, "width": width > 0.12}
        verdict = ", ".join(key for key, wrong in failed.items() if wrong)
        error = "{:.1%} / {:.1%}".format(*np.quantile(np.abs(errors), [0.5, 0.95]))
        figures = [error, f"{bias:+.1%}", f"{share:.1%}", f"{width:.1%}"]
        rows.append(
            [name, len(every), len(every) - len(errors), *figures, f"no: {verdict}" if verdict else "yes"]
        )
    table(*rows)


class CorticalAnimal(Animal):
    """On top of its own noise, its whole threshold jitters and its responses scatter."""

    def magnetic(self, arrangement, duration, voltage, time, index):
        rng = np.random.default_rng([self.seed, index])
        evoked = super().magnetic(arrangement, duration, voltage * rng.lognormal(0, JITTER), time, index)
        gains = rng.lognormal(-(SCATTER**2) / 2, SCATTER, len(evoked.waves))
        return Evoked(
            {name: gain * wave for (name, wave), gain in zip(evoked.waves.items(), gains, strict=True)}
        )


def in_cortical_noise(seed, block, muscles):
    """The score of each of a block's thresholds, and whether it claimed its precision."""
    experiment = Experiment(seed, muscles=muscles)
    animal = experiment.animal = CorticalAnimal(seed, muscles)
    data, time = experiment.run(block).data, experiment.clock / 2
    if "threshold_v" in data:
        true = min(animal.true_voltage(ARRANGEMENT, LONGEST, time, data["level_v"]).values())
        yield *score(data["threshold_v"], data["threshold_ci_v"], true), data["reached"]
    for each in data.get("criteria", ()):
        true = animal.true_criterion(ARRANGEMENT, round(each["duration_us"] * 1e-6, 12), time)[
            each["channel"]
        ]
        yield *score(each["energy_j"], each["energy_ci_j"], true), data["reached"]


def print_cortical(chosen):
    series, curve = AdaptiveStrengthDuration(), AdaptiveRecruitment(duration="300 us")
    hunt, more = ThresholdHunt(duration="300 us"), range(chosen.start, chosen.start + 3 * len(chosen))
    runs = [(series, 1, chosen), (series, 4, chosen[::2]), (curve, 1, more), (hunt, 1, more), (hunt, 4, more)]
    rows = [["Block", "Muscles", "Runs", "Covered", "Half-width", "Claim their precision", "And miss", "Met"]]
    for block, count, animals in runs:
        scores = [each for seed in animals for each in in_cortical_noise(seed, block, MUSCLES[:count])]
        _, covered, widths, claimed = np.array(scores, dtype=float).T
        wrong = (claimed > covered).mean()
        shares = (f"{each:.1%}" for each in (covered.mean(), np.median(widths), claimed.mean(), wrong))
        rows.append([f"`{block.kind}`", count, len(animals), *shares, met(wrong <= 0.1)])
    table(*rows)


def main():
    chosen = seeds(__doc__, 60, 2)
    chosen = range(2 * chosen.start, 2 * chosen.start + len(chosen))  # the usual seeds helped to set a prior
    print("## The threshold's interval\n")
    print(
        "The targets are a bias within ±1.5 %, and 95 % intervals that hold the truth at least 90 % of the "
        "time at a half-width of 12 % or less. Bias and half-width are medians, and an error is median / "
        "95th percentile. A design is levels × repeats. The constants were chosen on other seeds; the scans "
        "served as a check meanwhile.\n\n"
        "Each of 54 human CMAP scans has some 600 trials. Its truth is a local-linear smooth of them all "
        "against the log of the stimulus, read at a share of the mean of the 20 strongest. It is scaled so "
        "that its threshold lies at 150 to 230 V, and a design takes different trials near each level. "
        "Energy is the square of the stimulus.\n"
    )
    stride = 1 if len(chosen) > 5 else 9
    print_curves("Real nerves", real_nerves(np.random.default_rng(chosen.start), stride))
    print(
        f"{len(chosen)} simulated animals, equally of five kinds. Amplitudes come straight from the "
        "animal, with 50 µV of noise and 1 % of charging error. The truth refers to the muscle's full "
        "response, even where 400 V does not reach it. A muscle's curves share their error, so a kind's "
        "row is rough.\n"
    )
    print_curves("Simulated animals", simulated_animals(chosen))
    print(
        "The adaptive blocks, with the noise of a cortical response added: 8 % of jitter in the whole "
        "threshold, and 25 % of scatter. At most 10 % of thresholds may come with a claim of precision and "
        "miss the truth.\n"
    )
    print_cortical(chosen)


if __name__ == "__main__":
    main()
