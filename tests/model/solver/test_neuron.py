"""Cases that no table holds, against NEURON run here and now."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest

from stimrig.model.field.induced import line_integral
from stimrig.model.live.micro_coil import rises
from stimrig.model.scenarios import load_scenario
from stimrig.model.solver.cable_solver import run


@pytest.fixture(scope="module")
def cells():
    if importlib.util.find_spec("neuron") is None:
        pytest.skip("NEURON is not installed")
    path = Path(__file__).parents[3] / "benchmarks" / "neuron_cells.py"
    spec = importlib.util.spec_from_file_location("neuron_cells", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    if module.compiler() is None:
        pytest.skip("NEURON's mechanisms cannot be compiled here")
    return module


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("kagan-igbt", {"coil": "previous", "duration": "35 us", "diameter": "11.3 um", "node_shift": 0.37}),
        ("kagan-rlc", {"coil": "H", "gap": "0.7 mm", "diameter": "15.1 um", "offset": "-0.6 mm"}),
        ("kagan-rlc", {"coil": "E", "capacitance": "1.5 mF", "duration": "140 us", "reversed": True}),
    ],
)
def test_a_rat_fibre_has_neurons_threshold_and_conduction_time(cells, name, keys):
    scenario = load_scenario(name, keys)
    threshold, drive, cables = scenario.threshold().amplitude, scenario.drive(), scenario.cables()
    fibre = cells.RatFibre(
        scenario.diameter, scenario.node_shift, lambda x: line_integral(scenario.arrangement, x), stop=False
    )
    fired = [fibre.fires(factor * threshold * drive.wave, drive.step) for factor in (0.999, 1.001, 1.3)]
    assert fired == [False, True, True]
    ours = run(cables, drive, 1.3 * threshold).crossed[cables.detectors[0]]
    assert ours == pytest.approx([times[0] * 1e-3 for times in fibre.spikes], abs=2e-6)


def test_the_cell_has_neurons_spikes_under_a_train_that_only_slows_it(cells):
    scenario = load_scenario("ye-soma", {"distance": "450 um", "current": "27 nA", "frequency": "500 Hz"})
    drive, cables = scenario.drive().between(0, 0.45), scenario.cables()
    theirs = cells.Soma(scenario.distance, scenario.current).spike_times(0.15 * drive.wave, drive.step)
    ran = run(cables, drive, 0.15, probes=cables.detectors[0])
    assert np.sum(theirs > 0.33) >= 2
    assert rises(ran.times, ran.frames[:, 0, 0]) == pytest.approx(theirs, abs=1e-4)
