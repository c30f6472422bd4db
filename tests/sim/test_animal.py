from dataclasses import replace

import numpy as np
import pytest
from animals import ARRANGEMENT, MUSCLES, arranged

from stimrig.errors import InputError
from stimrig.sim.animal import Animal

TIMES = np.arange(0, 12e-3, 1e-6)


@pytest.fixture(scope="module")
def animal():
    return Animal(5, MUSCLES)


def thyristor(capacitance=6.6e-3, coil="D"):
    return arranged(coil, capacitance, extra_resistance=27.7e-3, shunt=0.0, switch="thyristor")


def volts(animal, arrangement, duration=None, time=0.0):
    return np.array(list(animal.true_voltage(arrangement, duration, time).values()))


def joules(animal, arrangement, duration=None):
    return np.array(list(animal.true_criterion(arrangement, duration).values()))


def amplitudes(animal, voltage, count):
    evoked = (animal.magnetic(ARRANGEMENT, 300e-6, voltage, 0.0, index) for index in range(count))
    return np.array([each.amplitude("LG") for each in evoked])


def extent(evoked):
    size = np.abs(evoked.signal("LG", TIMES))
    return TIMES[size > 0.02 * size.max()][[0, -1]]


def test_a_seed_gives_one_animal_whatever_came_before(animal):
    again = Animal(5, MUSCLES)
    again.magnetic(ARRANGEMENT, 50e-6, 300.0, 0.0, 99)
    assert amplitudes(again, 220.0, 5).tolist() == amplitudes(animal, 220.0, 5).tolist()
    assert amplitudes(Animal(6, MUSCLES), 400.0, 1) != amplitudes(animal, 400.0, 1)


def test_criterion_energies_spread_like_the_measured_ones():
    # Kagan 2017 found 10.7 ± 5.1 J. The limits are two standard errors of 60 animals.
    animals = [Animal(seed, ["LG"]) for seed in range(100, 160)]
    long, short = (np.array([joules(each, ARRANGEMENT, d) for each in animals]) for d in (300e-6, 50e-6))
    assert long.mean() == pytest.approx(10.7, abs=1.4)
    assert long.std() == pytest.approx(5.1, abs=1.5)
    assert (short < long).all()
    assert all(30 <= len(each.fibres(ARRANGEMENT)["LG"]) <= 130 for each in animals)


def test_responses_are_graded_and_noisy(animal):
    criterion, full = volts(animal, ARRANGEMENT, 300e-6)[0], amplitudes(animal, 2000.0, 200)
    assert 0.04 < full.std() / full.mean() < 0.11
    assert amplitudes(animal, criterion / 2, 5).max() == 0
    below, above = (amplitudes(animal, criterion * each, 40).mean() / full.mean() for each in (0.95, 1.05))
    assert 0 < below < 0.2 < above < 0.6


def test_a_response_follows_the_artefact_and_lasts_about_four_milliseconds(animal):
    start, end = extent(animal.magnetic(ARRANGEMENT, 300e-6, 400.0, 0.0, 0))
    assert 1.4e-3 < start < 2e-3
    assert 3e-3 < end - start < 5e-3


def test_a_gap_raises_thresholds_as_in_neuron(animal):
    at_zero = replace(thyristor(), gap=0.0)
    ratio = volts(animal, replace(at_zero, gap=2e-3)) / volts(animal, at_zero)
    assert ratio == pytest.approx(np.full(4, 315.7 / 162.1), rel=0.06)


def test_a_smaller_bank_needs_more_voltage_and_less_energy(animal):
    small, large = thyristor(0.73e-3), thyristor()
    assert volts(animal, small) / volts(animal, large) == pytest.approx(np.full(4, 259.7 / 162.1), rel=0.04)
    assert (joules(animal, small) < joules(animal, large) / 3).all()


def test_coils_rank_as_in_neuron(animal):
    coil_b, coil_a, coil_d = (volts(animal, thyristor(coil=name)) for name in "BAD")
    assert (coil_b > coil_a).all()
    assert (coil_a > coil_d).all()


def test_the_best_position_is_near_the_hidden_one(animal):
    offsets = np.array([-2e-3, -1e-3, 0.0, 1e-3, 2e-3])
    needed = np.array([volts(animal, replace(ARRANGEMENT, offset=each), 300e-6).mean() for each in offsets])
    assert offsets[needed.argmin()] == pytest.approx(animal.best_offset, abs=1e-3)
    assert needed.max() > 1.2 * needed.min()


def test_reversed_current_delays_the_response(animal):
    # Kagan 2017 measured 220 µs, with fibres that conduct faster than the model's.
    forward, backward = (
        extent(animal.magnetic(replace(thyristor(), reversed=each), None, 400.0, 0.0, 0))[0]
        for each in (False, True)
    )
    assert 180e-6 < backward - forward < 320e-6


def test_the_hook_electrode_reaches_the_same_maximum(animal):
    assert animal.electrical(0.1, 0.0, 0).amplitude("LG") == 0
    full = amplitudes(animal, 2000.0, 1)[0]
    assert animal.electrical(3.0, 0.0, 0).amplitude("LG") == pytest.approx(full, rel=0.05)


@pytest.mark.parametrize("harm", ["slip", "decline"])
def test_harm_raises_thresholds_from_its_time_on(animal, harm):
    harmed = Animal(5, MUSCLES)
    getattr(harmed, harm)(100.0)
    before, after = (
        volts(harmed, ARRANGEMENT, 300e-6, t) / volts(animal, ARRANGEMENT, 300e-6, t) for t in (99, 999)
    )
    assert (before == 1).all()
    assert (after > 1.15).all()


def test_the_odd_kinds_are_odd():
    full = amplitudes(Animal(5, MUSCLES, "outliers"), 2000.0, 200)
    assert 1 <= (full < 0.6 * np.median(full)).sum() <= 15
    drifting = Animal(5, MUSCLES, "drift")
    change = volts(drifting, ARRANGEMENT, 300e-6, 3600.0) / volts(drifting, ARRANGEMENT, 300e-6)
    assert (np.abs(change - 1) > 0.035).all()
    diameters = Animal(5, MUSCLES, "two-stage").fibres(ARRANGEMENT)["LG"].diameter
    assert np.mean(np.abs(diameters - 11.65e-6) < 0.5e-6) < 0.05
    with pytest.raises(InputError, match="typical, two-stage"):
        Animal(5, MUSCLES, "cat")
