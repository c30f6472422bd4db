"""The tissue solver: exact cases, its two routes, the stand-in nerve, and its time and memory."""

import math
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from stimrig.model.field.induced import field_along, field_gradient
from stimrig.model.nerve import rat_thresholds
from stimrig.model.scenarios import load_scenario
from stimrig.model.tissue import nerve
from stimrig.model.tissue.view import section_fibres

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))
from analytic_tissue import CASES

QUICK = "--quick" in sys.argv
X = np.linspace(-0.03, 0.03, 601)
# Another finite-volume solver with NEURON: peak field and gradient over the primary's, and volts. Then the
# volts of Kagan 2017's own simulations, homogeneous and heterogeneous.
REFERENCE = {
    "C1": (1.004, 0.992, 161.2, 166, 122),
    "C2": (1.004, 0.991, 152.1, 143, 121),
    "C3": (1.004, 0.986, 274.5, 253, 206),
    "C4": (1.004, 0.985, 188.4, 176, 158),
}


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")
    print(flush=True)


def met(good):
    return "yes" if good else "**no**"


def scenario(**keys):
    return load_scenario("kagan-rlc", {"coil": "C1", **keys})


def exact_cases():
    refinements = (0.5, 1) if QUICK else (1, 2, 4)
    print(
        "Each grid has cells half as large as the one before. The first four cases take the 3-D route and "
        "give the root-mean-square error of the field over a region. The last two take the Fourier route and "
        "give the error on the axis; their finest grid is the default, 10 µm.\n"
    )
    rows = []
    for name, case in CASES.items():
        errors = [case(each) for each in refinements]
        good = errors[-1] < 0.01 and errors == sorted(errors, reverse=True)
        rows.append(
            [name, "falling, to under 1 %", ", ".join(f"{100 * each:.2f} %" for each in errors), met(good)]
        )
    geometry = scenario(tissue="nerve", **({"cell": "80 um"} if QUICK else {})).arrangement.geometry
    fibres = np.array([0, 0.56e-3, -0.52e-3]), np.array([0.3e-3, 0.44e-3, 0.44e-3])
    one, other = (route(geometry).at(X, *fibres, 1) for route in (nerve.solve_straight, nerve.solve_curved))
    whole = np.abs(field_along(geometry, X, *fibres)).max()
    apart, added = np.abs(one - other).max() / whole, np.abs(one).max() / whole
    name = f"The two routes, in three fascicles where the tissues add up to {100 * added:.0f} %"
    table(
        ["Case", "Target", "Error", "Met"], [*rows, [name, "1 %", f"{100 * apart:.2f} %", met(apart < 0.01)]]
    )


def against_uniform(keys, plain):
    layered = plain.changed({"tissue": "nerve", **keys})
    one, other = layered.arrangement, plain.arrangement
    return (
        field_along(one, X).max() / field_along(other, X).max(),
        field_gradient(one, X).min() / field_gradient(other, X).min(),
        layered.threshold().amplitude,
    )


def stand_in_nerve():
    print(
        "The stand-in nerve, for a 13 µm fibre 0.3 mm deep: the peak field and the peak gradient over those "
        "in uniform tissue, and the threshold with its change. The reference is a separate finite-volume "
        "solver with NEURON and no resolved axons; it is met within 0.5 % for the field and 1 % for the "
        "threshold.\n"
    )
    rows = []
    for coil in list(REFERENCE)[: 1 if QUICK else None]:
        plain = scenario(coil=coil)
        volts, (*reference, before, after) = plain.threshold().amplitude, REFERENCE[coil]
        found, resolved = (against_uniform({"resolve_axons": each}, plain) for each in (False, True))
        cells = [
            f"{e:.3f}, {g:.3f}, {v:.1f} V ({100 * (v / volts - 1):+.1f} %)"
            for e, g, v in (reference, found, resolved)
        ]
        good = (np.abs(np.divide(found, reference) - 1) < (0.005, 0.005, 0.01)).all()
        rows.append([coil, *cells[:2], met(good), cells[2], f"{100 * (after / before - 1):+.0f} %"])
    table(["Coil", "Reference", "Found", "Met", "With resolved axons", "Change in Kagan 2017"], rows)

    def spread(layered, across, depth):
        one, other = (
            rat_thresholds.thresholds(each.arrangement, None, 13e-6, 0.0, across, depth).threshold
            for each in (layered, scenario())
        )
        change = 100 * (one / other - 1)
        return f"{change.min():+.1f} to {change.max():+.1f} % (median {np.median(change):+.1f} %)"

    everywhere = section_fibres(scenario().arrangement, None)
    patch = np.random.default_rng(0).uniform(-30e-6, 30e-6, (2, 100)) + np.array([[0], [0.3e-3]])
    print(
        "Under coil C1, the change in the threshold of 13 µm fibres all over the three fascicles is "
        f"{spread(scenario(tissue='nerve'), everywhere.across, everywhere.depth)}. Within 30 µm "
        f"of the fibre above it is {spread(scenario(tissue='nerve'), *patch)}, and with resolved axons "
        f"{spread(scenario(tissue='nerve', resolve_axons=True), *patch)}.\n"
    )


def timed(call, *given, **named):
    """The result, and the seconds on the wall and on the processors, children included."""

    def now():
        return np.array([time.perf_counter(), sum(os.times()[:4])])

    start = now()
    return call(*given, **named), now() - start


def shown(seconds):
    return "{:.1f} s ({:.1f} s)".format(*seconds)


def command(*words):
    return timed(subprocess.run, [sys.executable, "-m", "stimrig", *words], check=True, capture_output=True)[
        1
    ]


def bent(cells):
    """Solve a bent nerve on at least this many cells. Return their number, the seconds and the peak bytes."""
    geometry = scenario(tissue="nerve", bend="60 deg", cell="80 um").arrangement.geometry
    nerve.solve_curved(geometry)  # Imports are no part of the time per cell.
    while (count := math.prod(edges.size - 1 for edges in nerve.curved_grid(geometry))) < cells:
        geometry = replace(geometry, cell=geometry.cell * 0.99)
    seconds, status = timed(nerve.solve_curved, geometry)[1], Path("/proc/self/status")
    peak = int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 if status.exists() else math.nan
    return count, seconds, peak


def speed():
    print(
        "Wall-clock times, with processor time in brackets, and nothing in the cache of solutions. Each 3-D "
        "grid is a nerve bent by 60°, solved in a process of its own; the time includes the coil's field and "
        "the matrix. Peak memory is measured on Linux.\n"
    )
    cases = {"10 µm": {}, "with axons at 1 µm": {"resolve_axons": True}, "tilted coil": {"tilt": "-30 deg"}}
    times = {
        f"Fourier route, {name}": timed(
            field_along, scenario(tissue="nerve", gap="0.1 mm", **keys).arrangement, X
        )[1]
        for name, keys in cases.items()
    }
    for name in ("the whole `model threshold` command", "the same again, from the cache"):
        times[name] = command("model", "threshold", "kagan-rlc", "--set", "tissue=nerve")
    rows = [
        [f"One coil position, {name}", "5 s", shown(each), met(each[0] < 5)] for name, each in times.items()
    ]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        runs = list(pool.map(bent, (2e5, 3e5) if QUICK else (0.5e6, 1e6, 2e6, 4e6)))
    for count, seconds, peak in runs:
        target, good = ("3 min, 6 GB", met(seconds[0] < 180 and not peak > 6e9)) if count >= 4e6 else ("", "")
        rows.append(
            [f"3-D, {count / 1e6:.2f} million cells", target, f"{shown(seconds)}, {peak / 1e9:.1f} GB", good]
        )
    power = np.polyfit(*np.log([(count, seconds[1]) for count, seconds, _ in runs]).T, 1)[0]
    rows.append(
        ["Processor time as a power of the cells", "near 1 (under 1.25)", f"{power:.2f}", met(power < 1.25)]
    )
    table(["Figure", "Target", "Measured", "Met"], rows)


def main():
    print("## The field in tissue\n")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["STIMRIG_CACHE"] = folder
        exact_cases()
        stand_in_nerve()
        speed()


if __name__ == "__main__":
    main()
