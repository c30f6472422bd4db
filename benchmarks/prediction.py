"""How soon the live model has a recruitment curve for 1,000 fibres."""

import os
import time
from dataclasses import replace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from animals import ARRANGEMENT, MUSCLES, Experiment, follow, met, table

from stimrig.model.live import LiveModel
from stimrig.model.nerve.fibres import standard_fibres
from stimrig.model.nerve.population import solve_fibres, threshold_map


def timed(label, limit, call, cases):
    times = []
    for case in cases:
        start = time.perf_counter()
        call(*case)
        times.append(time.perf_counter() - start)
    slowest = np.quantile(times, 0.99, method="higher")
    return [label, f"{limit * 1e3:.0f} ms", f"{slowest * 1e3:.2f} ms", met(slowest < limit)]


def main():
    model, fibres = LiveModel(MUSCLES), standard_fibres()
    follow(Experiment(1), model, [(voltage, 300e-6) for voltage in np.linspace(80, 400, 20)])
    durations = [(ARRANGEMENT, each * 1e-6, 250.0) for each in (50, 80, 120, 200)]
    places = [(replace(ARRANGEMENT, offset=each * 1e-3), 300e-6, 250.0) for each in (-2, -1, 1, 2)]
    voltages = [(ARRANGEMENT, 300e-6, each) for each in np.linspace(80, 400, 500)]
    rows = [
        timed("A new duration: slowest of four", 1.0, model.predict, durations),
        timed("A new position: slowest of four", 1.0, model.predict, places),
        timed("A new voltage: 99th percentile", 5e-3, model.predict, voltages),
    ]
    shifts, errors = np.random.default_rng(0).random(len(fibres)), []
    start = time.perf_counter()
    for arrangement, duration, _ in durations + places:
        solved = solve_fibres(arrangement, duration, fibres, shifts)
        errors.append(np.abs(threshold_map(arrangement, duration).thresholds(fibres) / solved - 1))
    each = (time.perf_counter() - start) / len(errors)
    spread = "{:.1%} / {:.1%}".format(*np.quantile(errors, [0.5, 0.99]))
    rows.append(["Solving the cable for all 1,000 instead", "", f"{each * 1e3:.0f} ms", ""])
    rows.append(["Interpolation error: median / 99th percentile", "", spread, ""])
    print("## Recruitment of 1,000 fibres\n")
    print(
        "Wall-clock time of the live model's prediction for four muscles, uncalibrated and calibrated, in "
        "uniform "
        "tissue. The model solves the cable for 48 fibres and interpolates the thresholds of the rest; the "
        "last rows compare that with solving every fibre, each with its own node positions.\n"
    )
    table(["Figure", "Target", "Measured", "Met"], *rows)


if __name__ == "__main__":
    main()
