"""A search's early stops, warm starts and coarse grid never change what it finds."""

import numpy as np
import pytest

from stimrig.errors import InputError
from stimrig.model.coil import BUILTIN_COILS
from stimrig.model.nerve import rat_thresholds
from stimrig.model.scenarios import load_scenario, thresholds
from stimrig.model.solver.cable_solver import run


def drawn(seed):
    rng = np.random.default_rng(seed)

    def between(low, high):
        return f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}"

    keys = {
        "coil": str(rng.choice(list(BUILTIN_COILS))),
        "myelin": "MI"[seed % 2],
        "diameter": f"{between(5, 20)} um",
        "node_shift": rng.uniform(-0.5, 0.5),
        "gap": f"{between(0.01, 4)} mm",
        "capacitance": f"{between(100, 20000)} uF",
        "extra_resistance": f"{between(0.1, 300)} mOhm",
    }
    if seed % 3:
        keys["duration"] = f"{between(4, 600)} us"
    return load_scenario("kagan-igbt" if seed % 5 == 1 else "kagan-rlc", keys)


@pytest.mark.parametrize(
    "scenario",
    [
        *map(drawn, range(24)),
        # The broadest and slowest field, which fires a node from least depolarisation.
        load_scenario("kagan-rlc", {"coil": "F", "myelin": "I", "inductance": "1 mH", "gap": "3 mm"}),
        load_scenario("ye-axon", {"grid": "paper", "phase": "15 ms", "pause": "15 ms", "beta_n": "classic"}),
        load_scenario("ye-axon", {"grid": "paper", "phase": "0.4 ms", "pause": "0 s", "distance": "2 mm"}),
        load_scenario("cretu", {"resistance": "20 mOhm", "capacitance": "30 uF", "offset": "-10 mm"}),
    ],
    ids=lambda scenario: scenario.name,
)
def test_the_threshold_divides_whole_runs_that_fire_from_those_that_do_not(scenario):
    threshold, cables, drive = scenario.threshold().amplitude, scenario.cables(), scenario.drive()
    fired = [run(cables, drive, factor * threshold, until_fired=True).fired for factor in (0.7, 0.9998, 1)]
    assert fired == [False, False, True]


@pytest.mark.parametrize("duration", [5e-6, 20e-6, 50e-6, 100e-6, 300e-6])
@pytest.mark.parametrize("coil", ["new", "previous"])
def test_the_coarse_grid_is_within_half_a_per_cent(coil, duration):
    arrangement = load_scenario("kagan-igbt", {"coil": coil}).arrangement
    fibres = np.linspace(8e-6, 16e-6, 9), np.linspace(-0.5, 0.5, 9)
    coarse, fine = (
        rat_thresholds.thresholds(arrangement, duration, *fibres, coarse=each) for each in (True, False)
    )
    assert coarse.threshold == pytest.approx(fine.threshold, rel=0.005)


def test_a_batch_gives_each_scenario_its_own_answer_in_order():
    base = load_scenario("kagan-rlc", {"duration": "75 us"})
    diameters = np.random.default_rng(0).uniform(8, 16, 60)
    batch = [base.changed({"diameter": f"{each} um", "node_shift": each % 1}) for each in diameters]
    batch[7], batch[20] = base.changed({"gap": "1 m"}), load_scenario("ye-axon", {"grid": "paper"})
    together = thresholds(batch, threads=2)
    assert [together[i] for i in (0, 7, 20, 33, 59)] == [batch[i].threshold() for i in (0, 7, 20, 33, 59)]
    assert together == thresholds(batch, threads=1)
    assert thresholds([]) == []


def test_a_fibre_that_never_fires_does_not_disturb_its_neighbours():
    scenario = load_scenario("kagan-rlc")
    across = np.where(np.arange(26) % 13, 0.0, -scenario.arrangement.coil.focus)  # Under the coil's axis.
    found = rat_thresholds.thresholds(scenario.arrangement, None, 13e-6, across=across, coarse=False)
    assert found.threshold == pytest.approx(np.where(across, np.inf, 170.6), rel=0.001)
    assert list(np.isnan(found.site)) == list(across != 0)


def test_moving_the_fibre_across_is_moving_the_nerve():
    moved = [load_scenario("kagan-rlc", {"coil": "C1", key: "2 mm"}) for key in ("across", "offset")]
    assert [each.threshold().amplitude for each in moved] == pytest.approx([203.5, 203.5], rel=0.001)
    assert not moved[0].simulate(200).fired


@pytest.mark.parametrize("diameter", [0.0, np.nan, 1e-3])
def test_an_impossible_fibre_is_refused(diameter):
    with pytest.raises(InputError, match="1 µm to 30 µm"):
        rat_thresholds.thresholds(load_scenario("kagan-rlc").arrangement, None, [13e-6, diameter])
