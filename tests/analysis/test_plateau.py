from types import SimpleNamespace

import numpy as np
import pytest

from stimrig.analysis.plateau import find_plateau
from stimrig.protocol.blocks.preparation import ElectricalMaximum
from stimrig.protocol.steps import Listen, Report

LEVELS = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0, 1.25, 1.5, 1.5, 1.5, 1.5])


def recruited(levels, midpoint=0.4):
    return 1 / (1 + (midpoint / np.asarray(levels)) ** 10)


def test_scatter_does_not_raise_the_plateau_as_it_raises_the_largest_sweep():
    sweeps = 18.4 * recruited(LEVELS) * np.random.default_rng(1).normal(1, 0.1, (400, len(LEVELS)))
    found = [find_plateau(LEVELS, each) for each in sweeps]
    assert sweeps.max(axis=1).mean() > 1.1 * 18.4
    assert np.mean([each.mean for each in found]) == pytest.approx(18.4, rel=0.01)
    assert np.mean([each.reached for each in found]) > 0.98


@pytest.mark.parametrize("levels", [LEVELS[:5], np.linspace(0.01, 0.5, 200), [2.0] * 5])
def test_responses_that_were_not_seen_to_stop_growing_have_no_plateau(levels):
    found = find_plateau(levels, recruited(levels))
    assert not found.reached
    assert found.mean == pytest.approx(recruited(levels[-1]), rel=0.07)


def test_a_lost_contact_is_left_out_and_the_order_is_of_no_account():
    sizes = recruited(LEVELS)
    sizes[-1] = 0.2
    assert find_plateau(-LEVELS[::-1], sizes[::-1]).mean == pytest.approx(1, rel=0.005)
    assert not find_plateau([], []).count


def measured(block, midpoints):
    """The block's report, from muscles of 20 and 1 mV."""
    steps, sent = block.steps(SimpleNamespace(rig=SimpleNamespace(muscles=["LG", "Sol"]), dry=False)), None
    while not isinstance(step := steps.send(sent), Report):
        if isinstance(step, Listen):
            sizes = np.array([20e-3, 1e-3]) * recruited(step.intensity, np.array(midpoints))
            sent = SimpleNamespace(evoked=dict(zip(["LG", "Sol"], sizes, strict=True)))
    return step


def test_the_block_goes_on_for_a_small_muscle_and_names_one_that_never_stopped_growing():
    report = measured(ElectricalMaximum(), (0.3, 0.8))
    assert report.data["saturated"]
    assert report.data["maxima_mv"] == pytest.approx({"LG": 20, "Sol": 1}, rel=0.02)
    report = measured(ElectricalMaximum(levels=["0.2 V", "0.4 V", "0.6 V", "0.8 V", "1 V"]), (0.3, 0.8))
    assert not report.data["saturated"]
    assert "did not reach a plateau in Sol" in report.summary
