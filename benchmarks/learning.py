"""What the live model learns from an animal's responses, and when it warns."""

import os
import time
from dataclasses import replace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from animals import (
    ARRANGEMENT,
    GRID,
    MUSCLES,
    NOISE,
    Experiment,
    arranged,
    follow,
    met,
    seeds,
    shuffled,
    table,
)

from stimrig.model.live import LiveModel


def coverage(label, covered):
    share = np.mean(covered)
    return [f"90 % intervals cover: {label}", "85-95 %", f"{share:.1%}", met(0.85 <= share <= 0.95)]


def transfer(chosen):
    blind, learnt, held, seen, covered = [], [], [], [], []
    for seed in chosen:
        experiment, model = Experiment(seed), LiveModel(MUSCLES)
        follow(experiment, model, [(voltage, 300e-6) for voltage in np.linspace(80, 400, 20)])
        found = model.criterion(ARRANGEMENT, 50e-6)
        for name, true in experiment.animal.true_voltage(ARRANGEMENT, 50e-6, experiment.clock).items():
            value, low, high = found.calibrated[name]
            blind.append(abs(found.blind[name] / true - 1))
            learnt.append(abs(value / true - 1))
            held.append(low <= true <= high)
        voltages = np.random.default_rng(seed).uniform(80, 400, 20)
        amplitudes, inside, _ = follow(experiment, model, [(voltage, 50e-6) for voltage in voltages])
        seen.append(amplitudes)
        covered.append(inside)
    seen, covered, error = np.array(seen), np.array(covered), np.median(learnt)
    return [
        ["Threshold voltage at 50 µs, median error: uncalibrated", "", f"{np.median(blind):.1%}", ""],
        ["The same after 20 pulses at 300 µs", "10 %", f"{error:.1%}", met(error <= 0.1)],
        [
            "True thresholds inside its interval, which allows for a wrong cable",
            "",
            f"{np.mean(held):.1%}",
            "",
        ],
        coverage("the next 20 responses, at 50 µs", covered),
        coverage("those of them above the noise", covered[seen > 3 * NOISE]),
    ]


def grids(chosen):
    covered, alarms, start = [], 0, time.process_time()
    for seed in chosen:
        _, inside, warnings = follow(
            Experiment(seed), LiveModel(MUSCLES), GRID if seed % 2 else shuffled(seed)
        )
        covered.append(inside)
        alarms += bool(warnings)
    each = (time.process_time() - start) / len(chosen) / len(GRID)
    return [
        coverage("the whole 189-pulse grid", covered),
        ["Grids with a false warning", "", f"{alarms} of {len(chosen)}", ""],
        ["CPU time to predict, simulate and learn one pulse", "", f"{each * 1e3:.1f} ms", ""],
    ]


def days(chosen):
    """The operator moves the coil, lifts it, changes it and reverses it, and tells the model so."""
    curve = [(voltage, 300e-6) for voltage in range(80, 401, 40) for _ in range(2)]
    day = [(replace(ARRANGEMENT, offset=each * 1e-3), [(280, 300e-6)] * 3) for each in (-2, -1, 0, 1, 2)]
    day += [(ARRANGEMENT, curve), (replace(ARRANGEMENT, gap=1e-3), curve), (arranged("previous"), curve[:10])]
    day += [(replace(ARRANGEMENT, reversed=True), curve)]
    covered, alarms, gaps = [], 0, []
    for seed in chosen:
        experiment, model, warned = Experiment(seed), LiveModel(MUSCLES), False
        for experiment.arrangement, pulses in day:
            _, inside, warnings = follow(experiment, model, pulses)
            covered.extend(inside)
            warned |= bool(warnings)
        alarms += warned
        _, low, high = model.estimates().gap
        gaps.append((low <= experiment.animal.gap <= high, (high - low) / 2))
    held, half = np.mean(gaps, axis=0)
    return [
        coverage("a day with changes of position, gap, coil and direction", covered),
        ["Such days with a false warning", "", f"{alarms} of {len(chosen)}", ""],
        ["The hidden gap at their end", "", f"±{half * 1e3:.2f} mm, right in {held:.0%}", ""],
    ]


def faults(chosen):
    rows = []
    for name, label, pulses in (
        ("slip", "A slip of 0.4 mm", 20),
        ("decline", "Thresholds rising 1 % a minute", 70),
    ):
        delays, abrupt = [], 0
        for seed in chosen:
            experiment, model, order = Experiment(seed), LiveModel(MUSCLES), shuffled(seed)
            follow(experiment, model, order[:40])
            getattr(experiment.animal, name)(experiment.clock + 1)
            if warnings := follow(experiment, model, order[40 : 40 + pulses])[2]:
                delays.append(min(warnings) + 1)
                abrupt += "slipped" in warnings[min(warnings)][0]
        found = f"{len(delays)} of {len(chosen)}, after a median of {np.median(delays):.0f} pulses"
        found += f"; {abrupt} first called a slip"
        rows.append([f"{label}: warned within {pulses} pulses", "", found, ""])
    return rows


def main():
    chosen = seeds(__doc__, 50, 2)
    print("## Learning during the experiment\n")
    print(
        f"{len(chosen)} simulated animals of the typical kind, with 50 µV of noise. Every interval is stated "
        "before its pulse; half of the grids ascend and half are shuffled. The animals share the model's "
        "cable, so these figures show what is learnt, not that the cable suits a real nerve.\n"
    )
    rows = [row for part in (transfer, grids, days, faults) for row in part(chosen)]
    table(["Figure", "Target", "Measured", "Met"], *rows)


if __name__ == "__main__":
    main()
