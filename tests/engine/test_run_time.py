"""The dry run's range of time, against whole runs. benchmarks/run_time.py does the same on many more."""

import numpy as np
import pytest
from rig_in_process import Played, blocks, pulses

from stimrig.engine import messages as m
from stimrig.engine.dry_run import estimate_run
from stimrig.model.nerve.typical_threshold import typical_threshold
from stimrig.presentation.formats import length_range
from stimrig.protocol.file import load_protocol
from stimrig.record.events import Ended
from stimrig.rig.config import load_rig
from stimrig.sim.animal import Animal


def test_an_adaptive_run_that_waits_for_its_coil_ends_within_the_range(cli, tmp_path):
    settings = {"coil_in": "tissue", "coils.new.cooling": "10 s"}
    flags = [f"--set={key}={value}" for key, value in settings.items()]
    plan = cli("check", "truncation-adaptive", *flags, "--json").json
    low, high = plan["estimated_range_s"]
    assert low < plan["estimated_s"] < high < 2.5 * plan["estimated_s"]
    run = Played("truncation-adaptive", tmp_path / "a.h5", None, settings, seed=2001)
    true = run.of(Ended)[-1].time
    assert low < true < high
    running = [each for each in run.of(m.Status) if each.block and each.done < len(run.trials)]
    assert all(true - each.time < each.range_left[1] + 60 for each in running)
    assert running[-1].range_left[1] < high / 2


@pytest.mark.parametrize(
    "protocol",
    [
        pulses(100),
        pulses(400, 390, 400, repeats=2, duration="20 us"),
        pulses(400, repeats=2, duration="300 us"),
        blocks({"kind": "electrical-maximum"}),
    ],
)
def test_a_fixed_protocol_ends_within_its_range(protocol, tmp_path):
    run = Played(protocol, tmp_path / "a.h5")
    planned = estimate_run(run.order.rig, protocol).time
    assert planned.low <= run.of(Ended)[-1].time <= planned.high


def test_the_range_knows_nothing_of_the_simulated_animal():
    protocol = load_protocol("threshold-hunt")
    other = load_rig("simulated", {"simulation.animal": "drift", "simulation.heating": "2 degC/J"})
    assert estimate_run(load_rig(), protocol, 1).time == estimate_run(other, protocol, 2).time


@pytest.mark.parametrize(
    ("rig", "settings", "duration"),
    [("simulated", {"coil": "C2", "gap": "1.5 mm"}, 75e-6), ("simulated-thyristor", {"coil": "E"}, None)],
)
def test_the_typical_threshold_is_near_that_of_the_cable_model(rig, settings, duration):
    rig = load_rig(rig, settings)
    placed = rig.arrangement(rig.conditions)
    true = [min(Animal(seed, rig.muscles).true_voltage(placed, duration).values()) for seed in range(30)]
    assert typical_threshold(placed, duration) == pytest.approx(np.median(true), rel=0.2)


def test_a_range_names_its_unit_once():
    assert length_range(300, 720) == "5 to 12 min"
    assert length_range(3700, 7300) == "1 h 02 min to 2 h 02 min"
    assert length_range(40, 200) == "40 s to 3 min"
