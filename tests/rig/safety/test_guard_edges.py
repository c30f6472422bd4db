"""The guard's quieter duties, each against a value worked out here."""

import math

import pytest

from stimrig.errors import Refusal
from stimrig.model.heat import ThermalMass
from stimrig.rig.config import load_rig
from stimrig.rig.safety.guard import Guard
from stimrig.rig.safety.pulses import Shot


def guard_and_shot(voltage, duration=50e-6, **settings):
    rig = load_rig("simulated", {key.replace("__", "."): value for key, value in settings.items()})
    return Guard(rig), Shot(rig.conditions, voltage, duration)


def test_the_wait_for_the_coil_allows_for_a_pulse_from_the_top_of_its_band():
    guard, shot = guard_and_shot(300, 300e-6)
    _, rise = guard.fired(Shot(shot.conditions, 400, 300e-6), 0.0)
    room = 20 - rise * (303 / 400) ** 2
    assert guard.earliest([shot], 1.0)[0] == pytest.approx(50 * math.log(rise / room))


def test_a_dump_warms_the_dump_resistor_and_delays_the_next_charge():
    guard, shot = guard_and_shot(300, charger__dump_power="4.5 W")
    guard.charger_load.moved(shot.conditions, 300, 0, time=0.0)
    dumped, next_dump = (680e-6 * volts**2 / 2 for volts in (300, 303))
    assert guard.charger_load.may_charge(shot, 0.0) == pytest.approx(10 * math.log(dumped / (45 - next_dump)))


def test_a_train_that_the_gate_cannot_time_is_refused_beforehand():
    guard, shot = guard_and_shot(100, instruments__board__min_period="200 ms")
    assert len(guard.train(shot, 3, 0.2)) == 3
    with pytest.raises(Refusal, match="min_period"):
        guard.train(shot, 3, 0.1)


def test_a_train_whose_recharging_would_overload_the_resistor_is_refused():
    # The first charge leaves 25 J in it and each refill 6 J, which settles near 65 J; 40 J are allowed.
    guard, shot = guard_and_shot(100, charger__power="4 W")
    guard.review(shot)
    assert len(guard.train(shot, 3, 1.0, recharge=True)) == 3
    with pytest.raises(Refusal, match=r"charger\.power"):
        guard.train(shot, 12, 1.0, recharge=True)


def test_heat_counted_out_of_order_is_never_underestimated():
    """A train's pulses are counted before they fire, so a later entry can bear an earlier time."""
    coil = ThermalMass(10.0)
    coil.add(10.0, 1.0)
    coil.add(5.0, 1.0)
    assert 1 + math.exp(-0.5) <= coil.at(10.0) <= 2
