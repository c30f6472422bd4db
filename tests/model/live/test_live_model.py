import math
from dataclasses import replace

import numpy as np
import pytest
from animals import ARRANGEMENT, GRID, MUSCLES, Experiment, follow, shuffled

from stimrig import LiveModel
from stimrig.model.live.gaussian_estimate import GaussianEstimate

RAMP = [(voltage, 300e-6) for voltage in np.linspace(80, 400, 20)]


def taught(seed, pulses=RAMP, **keys):
    experiment = Experiment(seed, **keys)
    model = LiveModel(experiment.muscles)
    assert follow(experiment, model, pulses)[2] == {}
    return experiment, model


def test_twenty_long_pulses_predict_the_short_ones():
    errors, covered = [], []
    for seed in range(2000, 2008):
        experiment, model = taught(seed)
        found = model.criterion(ARRANGEMENT, 50e-6).calibrated
        true = experiment.animal.true_voltage(ARRANGEMENT, 50e-6)
        errors += [abs(found[name][0] / true[name] - 1) for name in MUSCLES]
        covered.append(follow(experiment, model, [(voltage, 50e-6) for voltage in range(100, 400, 15)])[1])
    assert np.median(errors) < 0.1
    assert 0.85 <= np.mean(covered) <= 0.95


def test_the_blind_prediction_never_learns():
    _, model = taught(1)
    learnt, fresh = (each.predict(ARRANGEMENT, 300e-6, 260.0) for each in (model, LiveModel(MUSCLES)))
    assert learnt.blind == fresh.blind
    assert np.ptp(learnt.calibrated["LG"]) < np.ptp(fresh.calibrated["LG"]) / 2


def test_it_finds_each_muscles_share_and_the_excitability():
    experiment, model = taught(3)
    full = np.array([steps[-1] for _, steps in experiment.animal.true_curves(ARRANGEMENT, 300e-6).values()])
    found = model.estimates()
    assert found.pulses == 20
    assert list(found.shares.values()) == pytest.approx(full / full.sum(), rel=0.1)
    assert found.excitability[1] < experiment.animal.excitability < found.excitability[2]
    assert found.gap[1] < experiment.animal.gap < found.gap[2]


def test_curves_criterion_and_firing_agree():
    _, model = taught(3)
    voltage = model.criterion(ARRANGEMENT, 300e-6).calibrated["LG"][0]
    value, low, high = model.curves(ARRANGEMENT, 300e-6, [20.0, voltage, 1000.0]).calibrated["LG"]
    assert value[1] / value[2] == pytest.approx(0.2, abs=0.03)
    assert ((low <= value) & (value <= high)).all()
    assert 0.05 < model.firing(ARRANGEMENT, 300e-6, voltage).calibrated.mean() < 0.4
    blind = model.criterion(ARRANGEMENT, 300e-6).blind["LG"]
    assert model.firing(ARRANGEMENT, 300e-6, blind).blind.mean() == pytest.approx(0.2, abs=0.002)


@pytest.mark.parametrize(("harm", "pulses", "words"), [("slip", 20, "slipped"), ("decline", 70, "drifting")])
def test_harm_raises_a_warning(harm, pulses, words):
    order = shuffled(4)
    experiment, model = taught(4, order[:40])
    getattr(experiment.animal, harm)(experiment.clock + 1)
    warnings = follow(experiment, model, order[40 : 40 + pulses])[2]
    assert words in warnings[min(warnings)][0]


@pytest.mark.parametrize("seed", [14, 15, 19])
def test_a_position_scan_raises_no_false_warning(seed):
    experiment, model = Experiment(seed), LiveModel(MUSCLES)
    scan = [(replace(ARRANGEMENT, offset=each * 1e-3), [(280, 300e-6)] * 3) for each in (-2, -1, 0, 1, 2)]
    for experiment.arrangement, pulses in [*scan, (ARRANGEMENT, RAMP)]:
        assert follow(experiment, model, pulses)[2] == {}


@pytest.mark.parametrize(("seed", "pulses"), [(11, 72), (9, 152)], ids=["first steep step", "plateau"])
def test_an_ascending_grid_raises_no_false_warning(seed, pulses):
    assert follow(Experiment(seed), LiveModel(MUSCLES), GRID[:pulses])[2] == {}


def test_its_state_does_not_grow():
    experiment, model = taught(2, shuffled(2)[:96], muscles=("LG",))
    size = len(model._calibration.parameters.mean), len(model._calibration._pulses)
    follow(experiment, model, shuffled(2)[:96])
    assert (len(model._calibration.parameters.mean), len(model._calibration._pulses)) == size


@pytest.mark.parametrize("dead", [0.0, math.nan, 40e-6])
def test_a_dead_channel_does_not_spoil_the_others(dead):
    experiment, model = Experiment(3), LiveModel(MUSCLES)
    for voltage, duration in RAMP:
        trial = experiment.fire(voltage, duration)
        model.observe(ARRANGEMENT, duration, trial.initial_voltage, trial.amplitudes | {"MG": dead})
    true = experiment.animal.true_voltage(ARRANGEMENT, 300e-6)["LG"]
    assert model.criterion(ARRANGEMENT, 300e-6).calibrated["LG"][0] == pytest.approx(true, rel=0.06)
    assert np.isfinite(model.predict(ARRANGEMENT, 300e-6, 300.0).calibrated["MG"]).all()


def test_a_silent_nerve_and_useless_pulses_leave_it_working():
    model = LiveModel(MUSCLES)
    for voltage, amplitudes in ((math.nan, {"LG": 1e-3}), (0.0, {"LG": 1e-3}), (200.0, {})):
        assert model.observe(ARRANGEMENT, 300e-6, voltage, amplitudes) == []
    assert model.estimates().pulses == 0
    for voltage, duration in RAMP:
        model.observe(ARRANGEMENT, duration, voltage, dict.fromkeys(MUSCLES, 50e-6))
    assert model.predict(ARRANGEMENT, 300e-6, 350.0).calibrated["LG"][0] < 0.2e-3


def test_a_belief_updates_as_the_closed_form_says():
    belief = GaussianEstimate()
    belief.add("level", 2.0, 1.0)
    belief.add("later", 1.0, after="level")
    belief.absorb(np.array([[1.0, 0.0]]), np.array([5.0]))  # 6, seen with unit variance
    belief.forget(["level"])
    assert (belief.mean[0], belief.covariance[0, 0]) == pytest.approx((5.0, 1.8))
