"""The cable solver beside NEURON: speed, agreement, the second core, scale, and the first compile."""

import functools
import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import neuron_cells
import numpy as np

from stimrig.model.field.induced import line_integral
from stimrig.model.live.micro_coil import rises
from stimrig.model.nerve import rat_thresholds
from stimrig.model.scenarios import SCENARIOS, load_scenario, thresholds
from stimrig.model.solver import cable_solver
from stimrig.model.solver.cable import FieldDrive
from stimrig.model.solver.threads import cores, in_threads

QUICK = "--quick" in sys.argv
FIBRE = load_scenario("kagan-rlc", {"duration": "50 us"})
DIAMETERS = np.linspace(8e-6, 16e-6, 200)
TIMED = slice(5, None, 100 if QUICK else 10)


def timed(call, repeats=1, clock=time.process_time):
    """The least time that `call` takes, and its result."""
    times = []
    for _ in range(repeats):
        start = clock()
        result = call()
        times.append(clock() - start)
    return min(times), result


def variants(diameters):
    return [FIBRE.changed({"diameter": f"{each} m"}) for each in diameters]


def potential(x):
    return line_integral(FIBRE.arrangement, x)


def reference_wave(diameter):
    """Steps of 1 µs for 2 ms, or 4 ms for a thin fibre."""
    return np.append(FIBRE.drive().wave, np.zeros(4000))[: 4000 if diameter < 10e-6 else 2000]


def row(figure, target, measured, met=None):
    print(f"| {figure} | {target} | {measured} | {'' if met is None else 'yes' if met else '**no**'} |")


def ratio(figure, target, theirs, ours):
    measured = f"{theirs / ours:,.0f} × ({theirs * 1e3:,.0f} ms against {ours * 1e3:.3g} ms)"
    row(figure, f"{target} ×" if target else "", measured, theirs / ours >= target if target else None)


def neuron_search(diameter, coarse):
    """The time and result of a search to 0.1 %, with the fibre already built."""
    if not coarse:
        fibre, wave, step = neuron_cells.RatFibre(diameter, 0.0, potential), reference_wave(diameter), 1e-6
    else:
        cut = rat_thresholds.fibres_under(FIBRE.arrangement, np.array([diameter]), np.zeros(1), coarse=True)
        nodes = [round(x / (100 * diameter)) for x in cut.x[0]]
        fibre = neuron_cells.RatFibre(diameter, 0.0, potential, compartments=1, nodes=nodes)
        drive = rat_thresholds.drive_of(FIBRE.current(), FIBRE.fibre_model, diameter, coarse=True).between(
            0.0, 1e-3
        )
        wave, step = drive.wave, drive.step
    return timed(lambda: fibre.threshold(wave, step, 1e-3))


def bracketed(diameter, found):
    """Whether NEURON's threshold is within 0.5 % of each of ours."""
    fibre, wave = neuron_cells.RatFibre(diameter, 0.0, potential), reference_wave(diameter)
    return fibre.fires(min(found) / 0.995 * wave, 1e-6) and not fibre.fires(max(found) / 1.005 * wave, 1e-6)


def sweep():
    scenarios, arrangement = variants(DIAMETERS), FIBRE.arrangement
    fine_time, results = timed(lambda: thresholds(scenarios, threads=1), 5)
    fine = np.array([each.amplitude for each in results])
    coarse_time, coarse = timed(
        lambda: rat_thresholds.thresholds(arrangement, 50e-6, DIAMETERS, threads=1).threshold, 5
    )
    times, theirs = np.transpose([neuron_search(each, coarse=False) for each in DIAMETERS[TIMED]])
    ratio("Per threshold over 200 fibres, on the reference grid", 100, times.mean(), fine_time / 200)
    ratio(
        "The same on the live model's shorter fibre and coarser steps", 100, times.mean(), coarse_time / 200
    )
    short = np.mean([neuron_search(each, coarse=True)[0] for each in DIAMETERS[TIMED]])
    ratio("The same when NEURON too gets that fibre and those steps", None, short, coarse_time / 200)
    checked = np.arange(200)[TIMED if QUICK else slice(None)]
    good = sum(bracketed(DIAMETERS[i], (fine[i], coarse[i])) for i in checked)
    row(
        "Fibres within 0.5 % of NEURON, on both grids",
        "all",
        f"{good} of {len(checked)}",
        good == len(checked),
    )
    worst = (100 * np.abs(ours[TIMED] / theirs - 1).max() for ours in (fine, coarse))
    row(
        "Largest difference from NEURON's searches: reference, coarse",
        "",
        "{:.2f} %, {:.2f} %".format(*worst),
    )


def one_run(scenario):
    """Each solver's time for the whole of one run with a spike."""
    wave = reference_wave(scenario.diameter) * 1.1 * scenario.threshold().amplitude
    cables, fibre = scenario.cables(), neuron_cells.RatFibre(scenario.diameter, 0.0, potential, stop=False)
    theirs, fired = timed(lambda: fibre.fires(wave, 1e-6), 3)
    ours, ran = timed(lambda: cable_solver.run(cables, FieldDrive(1e-6, wave), 1.0), 3)
    if not (fired and ran.fired):
        raise SystemExit("the two solvers do not both fire")
    return theirs, ours


def same_grid():
    theirs, ours = np.mean([one_run(each) for each in variants(DIAMETERS[TIMED])], axis=0)
    ratio("Per fibre on the identical grid, with no early stop", 30, theirs, ours)
    scenario = load_scenario("ye-soma")
    cell, wave = neuron_cells.Soma(scenario.distance, scenario.current), 0.5 * scenario.drive().wave
    theirs, spikes = timed(lambda: cell.spike_times(wave, 25e-6), 1 if QUICK else 2)
    ours, ran = timed(lambda: scenario.recording(0.5), 3)
    ratio("One 1500 ms run of `ye-soma`", 10, theirs, ours)
    own = rises(ran.times, ran.frames[:, 1, 0])
    apart = f"{np.abs(own - spikes).max() * 1e3:.3f} ms" if len(own) == len(spikes) else "another count"
    row(f"Largest difference in the times of its {len(spikes)} spikes", "", apart)


def in_a_new_process(task, **environment):
    command = [sys.executable, __file__, task]
    return json.loads(subprocess.check_output(command, env=os.environ | environment, timeout=200))


def scale():
    """Run in a process of its own, so that the memory is this solver's alone."""
    import resource

    few, many = variants(DIAMETERS), variants(np.linspace(8e-6, 16e-6, 2000))
    FIBRE.threshold()
    return {
        "few": timed(lambda: thresholds(few, threads=1), 3)[0],
        "many": timed(lambda: thresholds(many, threads=1), 2)[0],
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        / (1e6 if sys.platform == "darwin" else 1e3),
    }


def first():
    return timed(FIBRE.threshold)[0]


def second_core(work):
    """How many times sooner `work(threads)` ends with two threads than with one, each at its best."""
    turns = [
        [timed(functools.partial(work, count), clock=time.perf_counter)[0] for count in (1, 2)]
        for _ in range(2 if QUICK else 12)
    ]
    return np.divide(*np.min(turns, axis=0))


def own_figures():
    gain = second_core(functools.partial(thresholds, variants(DIAMETERS)))
    row(f"Gain from the second core (of {cores()}), by the wall clock", "1.7 ×", f"{gain:.2f} ×", gain >= 1.7)
    control = second_core(functools.partial(in_threads, hashlib.sha512, [bytes(40_000_000)] * 2))
    row("The same for plain hashing, which shows whether that core is free", "", f"{control:.2f} ×")
    found = in_a_new_process("scale")
    growth = found["many"] / found["few"]
    row("Time for 2,000 fibres over that for 200", "about 10 ×", f"{growth:.1f} ×", growth <= 11)
    row("Peak memory for 2,000 fibres", "500 MB", f"{found['megabytes']:.0f} MB", found["megabytes"] < 500)
    with tempfile.TemporaryDirectory() as folder:
        for figure in (
            "First threshold after installing, with the compile",
            "First threshold of a later process",
        ):
            row(figure, "", f"{in_a_new_process('first', NUMBA_CACHE_DIR=folder):.1f} s")
    for name, kind in SCENARIOS.items():
        scenario = kind()
        once = timed(lambda s=scenario: s.simulate(s.typical_amplitude), 3)[0]
        whole = timed(scenario.threshold, 1 if QUICK else 2)[0]
        row(f"`{name}`: one stimulus, a threshold", "", f"{once * 1e3:.0f} ms, {whole * 1e3:.0f} ms")


def main():
    print("## The cable solver beside NEURON\n")
    print(
        "`kagan-rlc` at 50 µs, for 200 fibres of 8 to 16 µm. Both solvers run in one process, on one core "
        "each, and are timed in CPU seconds. NEURON has its own mechanism files (`benchmarks/mechanisms`), "
        "steps in compiled code, stops at the spike, and is not charged for building the fibre. It "
        "searches every tenth fibre from 20 V to 0.1 %, and runs every fibre 0.5 % to either side of "
        "stimrig's thresholds. stimrig's time includes building the fibres, a search to 0.01 % (0.1 % on "
        "the coarse grid), and a further run for the site.\n"
    )
    print("| Figure | Target | Measured | Met |\n|---|---|---|---|")
    FIBRE.threshold()
    own_figures()
    if neuron_cells.compiler() is None:
        row('The comparisons need NEURON and a C++ compiler: `pip install ".[benchmark]"`', "", "not run")
        return
    sweep()
    same_grid()


if __name__ == "__main__":
    task = {"scale": scale, "first": first}.get(sys.argv[-1])
    print(json.dumps(task())) if task else main()
