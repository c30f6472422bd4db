"""The adaptive blocks on real nerves, by way of `simulation.responses`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from animals import ARRANGEMENT, DURATIONS, Experiment, met, seeds, table
from real_scans import DATA, scans

from stimrig.analysis.adaptive.pooled import pooled_fit
from stimrig.launch.rehearsal import load_rehearsal
from stimrig.protocol.blocks.adaptive import AdaptiveRecruitment, AdaptiveStrengthDuration, ThresholdHunt
from stimrig.rig.config import load_rig
from stimrig.sim.recorded_animal import RecordedAnimal

MUSCLE, LONGEST, LEVEL = "LG", DURATIONS[-1], 1e-3


def rehearsed(scan, seed, threshold):
    keys = {"responses": str(DATA / "cmap-scans" / "scans.csv"), "recording": scan.name}
    keys["threshold"] = f"{threshold} V"
    rig = load_rig("simulated", {f"simulation.{key}": value for key, value in keys.items()})
    return RecordedAnimal(seed, {MUSCLE: load_rehearsal(rig).muscles[MUSCLE]}, rig)


def run(animal, block):
    experiment = Experiment(animal.seed, muscles=(MUSCLE,))
    experiment.animal = animal
    return experiment.run(block), experiment.trials


def criteria(animal, block, durations):
    """The pulses, and for each duration the true energy, the estimate and its interval."""
    trials = run(animal, block)[1]
    columns = ([getattr(trial, key) for trial in trials] for key in ("duration", "initial_voltage", "energy"))
    fit, rows = pooled_fit(*columns, {MUSCLE: [trial.amplitudes[MUSCLE] for trial in trials]}), []
    for duration in durations:
        found = fit.criterion(MUSCLE, duration)
        values = (found.energy, *found.energy_ci) if found else [np.nan] * 3
        rows.append([animal.true_criterion(ARRANGEMENT, duration)[MUSCLE], *values])
    return len(trials), rows


def hunt(animal):
    report, trials = run(animal, ThresholdHunt(duration="300 us"))
    true = animal.true_voltage(ARRANGEMENT, LONGEST, 0.0, LEVEL)[MUSCLE]
    found = report.data.get("threshold_v", np.nan), *report.data.get("threshold_ci_v", (np.nan, np.nan))
    return len(trials), [[true, *found]]


def faithfulness(scan, animal, threshold):
    """Against the scan's own smooth: the error of the true criterion, and the ratio of the scatters."""
    curve = next(iter(animal._recorded[MUSCLE].curves.values()))
    scale = curve.stimuli[-1] / scan.stimuli[-1]
    expected = np.interp(scan.stimuli, *scan.smooth)
    pulses = enumerate(scan.stimuli * scale)
    drawn = np.array([curve.draw(volts, animal._rng(3, index).random()) * 1e3 for index, volts in pulses])
    return threshold / scale / scan.criterion() - 1, np.std(drawn - expected) / np.std(
        scan.responses - expected
    )


def row(name, results):
    pulses = [count for count, _ in results]
    true, found, low, high = np.concatenate([rows for _, rows in results]).astype(float).T
    errors = np.quantile(np.nan_to_num(np.abs(found / true - 1), nan=np.inf), [0.5, 0.95], method="higher")
    covered = np.mean((low <= true) & (true <= high))
    return [
        *(name, f"{np.mean(pulses):.1f} ({max(pulses)})", "{:.1%} / {:.1%}".format(*errors)),
        *(f"{np.nanmean(found / true - 1):+.1%}", f"±{np.nanmedian((high - low) / found) / 2:.1%}"),
        *(f"{covered:.1%}", met(covered >= 0.9)),
    ]


def main():
    series, curves, hunts, checks = [], [], [], []
    for seed, scan in zip(seeds(__doc__, 54, 3), scans(), strict=False):
        threshold = np.random.default_rng(seed).uniform(130, 200)
        animal = rehearsed(scan, seed, threshold)
        checks.append(faithfulness(scan, animal, threshold))
        series.append(criteria(animal, AdaptiveStrengthDuration(), DURATIONS))
        curves.append(criteria(animal, AdaptiveRecruitment(duration="300 us"), [LONGEST]))
        hunts.append(hunt(animal))
    errors, scatters = np.transpose(checks)
    print("## A rehearsal on real nerves\n")
    print(
        f"{len(checks)} human CMAP scans, each loaded as `simulation.responses` with its threshold at 130 to "
        "200 V. Amplitudes come straight from the table's animal, with 50 µV of noise and 1 % of charging "
        "error. The scans have one duration, so the others share its shape by construction.\n\n"
        f"The rehearsal's true criterion is within {np.median(np.abs(errors)):.2%} of that of a local-linear "
        f"smooth of the scan (at most {np.abs(errors).max():.2%}). Its responses scatter about that smooth "
        f"{scatters.min():.2f} to {scatters.max():.2f} times as much as the scan's.\n"
    )
    table(
        [
            "Block",
            "Pulses: mean (most)",
            "Error: median / 95th",
            "Bias",
            "Interval",
            "Covers",
            "90 % or more",
        ],
        row("Adaptive strength-duration, energy at seven durations", series),
        row("Adaptive recruitment, energy", curves),
        row("Threshold hunt for 1 mV, voltage", hunts),
    )


if __name__ == "__main__":
    main()
