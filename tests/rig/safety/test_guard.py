import math
from dataclasses import replace

import numpy as np
import pytest

from stimrig.errors import Refusal
from stimrig.model.heat import ThermalMass
from stimrig.rig.config import load_rig
from stimrig.rig.safety.check import NotReady
from stimrig.rig.safety.guard import Guard
from stimrig.rig.safety.pulses import PulseRequest, Shot
from stimrig.trial import Trial


def guard_of(name="simulated", **settings):
    return Guard(load_rig(name, {key.replace("__", "."): value for key, value in settings.items()}))


def clear(guard, shots, time, in_train=False):
    guard.checklist.clear(PulseRequest(shots, in_train=in_train), lambda: time)


def shot(guard, voltage, duration=50e-6):
    return Shot(guard.rig.conditions, voltage, duration)


def test_the_previous_coil_is_refused_at_400_v_and_allowed_at_240():
    guard = guard_of(coil="previous")
    guard.review(shot(guard, 240, 300e-6))
    with pytest.raises(Refusal, match=r"peak current.*limits\.peak_current"):
        guard.review(shot(guard, 400, 300e-6))
    # Kagan 2017 reports 1600 A at 260 V.
    assert guard.highest_voltage(guard.rig.conditions, 300e-6) == pytest.approx(260, rel=0.02)


# ngspice, for 250 V and 50 µs: 953.4 A, 685 V across the switch, 7.65 J drawn and 3.69 J in the winding.
@pytest.mark.parametrize(
    ("key", "at_250_v", "unit", "word"),
    [
        ("limits__voltage", 250, "V", "the voltage"),
        ("limits__peak_current", 953.4, "A", "peak current"),
        ("limits__switch_voltage", 685, "V", "switch"),
        ("limits__sensor_voltage", 953.4 * 5e-3, "V", "sensor"),
        ("coils__new__energy_limit", 7.65, "J", "energy"),
        ("limits__temperature_rise", 3.69 * 0.47, "degC", "temperature"),
    ],
)
def test_each_limit_binds_where_ngspice_says(key, at_250_v, unit, word):
    loose, tight = (guard_of(**{key: f"{at_250_v * share} {unit}"}) for share in (1.03, 0.97))
    loose.review(shot(loose, 250))
    clear(loose, [shot(loose, 250)], 0.0)
    with pytest.raises(Refusal, match=word):
        tight.review(shot(tight, 250))
    with pytest.raises(Refusal, match=word):
        clear(tight, [shot(tight, 250)], 0.0)


@pytest.mark.parametrize("voltage", [400.01, 9.9, 0, -100, math.nan, math.inf])
def test_a_voltage_outside_the_limits_is_refused(voltage):
    guard = guard_of()
    with pytest.raises(Refusal):
        guard.review(shot(guard, voltage))


@pytest.mark.parametrize("duration", [9.9e-6, 300.1e-6, 0, -1e-4, None, math.nan, math.inf])
def test_a_duration_outside_the_limits_is_refused(duration):
    guard = guard_of()
    with pytest.raises(Refusal, match="duration"):
        guard.review(shot(guard, 100, duration))


def test_the_ends_of_the_ranges_are_allowed_and_the_reading_stays_under_the_limit():
    guard = guard_of()
    for duration in (10e-6, 300e-6):
        guard.review(shot(guard, 400, duration), interval=1.0)
    band = guard.band(shot(guard, 400))
    assert (band.low, band.high) == pytest.approx((396, 400 - 2.3))
    assert (guard.band(shot(guard, 50)).low, guard.band(shot(guard, 50)).high) == (49, 51)


@pytest.mark.parametrize("interval", [0.99, 0, math.nan, math.inf])
def test_a_short_interval_is_refused_and_not_lengthened_in_silence(interval):
    guard = guard_of()
    with pytest.raises(Refusal, match="interval"):
        guard.review(shot(guard, 100), interval)


def test_the_last_word_holds_the_interval_and_the_heat():
    guard = guard_of()
    big = shot(guard, 400, 300e-6)
    guard.fired(big, 100.0)
    small = [shot(guard, 50)]
    for time, in_train in ((100.99, False), (100.09, True)):
        with pytest.raises(Refusal, match="too recent"):
            clear(guard, small, time, in_train)
    clear(guard, small, 101.0)
    clear(guard, small, 100.11, in_train=True)
    rise = 32.92 * 0.47
    cooled = 100 + 50 * math.log(rise / (20 - rise))
    with pytest.raises(NotReady, match="too warm"):
        clear(guard, [big], cooled - 1)
    clear(guard, [big], cooled + 1)
    cooled = 100 + 50 * math.log(rise / (20 - rise * (397.7 / 400) ** 2))  # from the top of its band
    assert guard.earliest([big], 10.0) == (pytest.approx(cooled, abs=1), "the coil to cool")


def test_an_implanted_coil_allows_ten_pulses_at_once_or_one_every_5_8_s():
    coil = ThermalMass(55.0)
    assert coil.earliest([(0, 0.199)] * 10, 2.0) == -math.inf
    assert coil.earliest([(0, 0.199)] * 11, 2.0) == math.inf
    times = [0.0]
    for _ in range(200):
        coil.add(times[-1], 0.2)
        times.append(max(coil.earliest([(0, 0.2)], 2.0), times[-1]))
    assert times[-1] - times[-2] == pytest.approx(5.8, abs=0.01)


def test_a_series_starts_as_soon_as_its_hottest_moment_allows():
    lumps = [(0.0, 3.0), (4.0, 5.0), (30.0, 1.0)]
    start = ThermalMass(10.0, 9.0, 0.0).earliest(lumps, 10.0)
    peaks = [
        9 * np.exp(-(start + t) / 10) + sum(q * np.exp((s - t) / 10) for s, q in lumps if s <= t)
        for t, _ in lumps
    ]
    assert max(peaks) == pytest.approx(10.0)


def test_a_coil_without_constants_keeps_all_its_heat_in_its_copper():
    copper = 30 * math.pi * 12.2e-3 * math.pi * (1.15e-3 / 2) ** 2 * 8960
    facts = load_rig().coil_facts("previous")
    assert facts.heating == pytest.approx(1 / (385 * copper), rel=0.02)
    assert facts.cooling >= 300


def test_each_coil_has_its_own_warmth_and_a_resumed_guard_takes_it_up():
    guard, again = guard_of(), guard_of()
    heat, rise = guard.fired(shot(guard, 250), 5.0)
    again.checklist.restore([Trial(1, 5.0, conditions=guard.rig.conditions, coil_heat=heat)])
    assert again.rise("new", 55.0) == pytest.approx(rise / math.e)
    assert again.spacing.last_pulse == 5.0
    assert guard.rise("previous", 5.0) == 0


def test_the_resistors_average_power_delays_or_refuses_a_charge():
    spent = 680e-6 * (410 * 300 - 300**2 / 2)
    with pytest.raises(Refusal, match=r"charger\.power"):
        (weak := guard_of(charger__power=f"{spent / 10 * 0.95} W")).review(shot(weak, 300))
    with pytest.raises(Refusal, match="dump_power"):
        (weak := guard_of(charger__dump_power="2.9 W")).review(shot(weak, 300))
    guard = guard_of(charger__power=f"{spent / 10 * 1.5} W")
    guard.review(shot(guard, 300))
    guard.charger_load.moved(guard.rig.conditions, 0, 300, time=0.0)
    assert guard.charger_load.may_charge(shot(guard, 300), 0.0) == pytest.approx(10 * math.log(2), rel=0.03)


def test_a_supply_too_low_for_the_pulse_is_refused():
    guard = guard_of(charger__supply="390 V")
    with pytest.raises(Refusal, match="cannot reach"):
        guard.review(shot(guard, 400))


def test_a_thyristor_on_the_igbt_rigs_shunt_would_destroy_the_input():
    guard = guard_of("simulated-thyristor")
    guard.review(shot(guard, 400, None))
    with pytest.raises(Refusal, match="no duration"):
        guard.review(shot(guard, 100, 50e-6))
    shunted = guard_of("simulated-thyristor", sensor__sensitivity="5 mV/A")
    with pytest.raises(Refusal, match="sensor"):
        shunted.review(shot(shunted, 400, None))


def test_the_5_mm_coils_have_an_energy_limit():
    guard = guard_of(
        "simulated-thyristor", coil="G", limits__temperature_rise="1000 degC", capacitance="2.2 mF"
    )
    with pytest.raises(Refusal, match="energy"):
        guard.review(shot(guard, 230, None))


def test_the_gates_own_limits_are_part_of_the_review():
    guard = guard_of(instruments__board__max_width="100 us")
    with pytest.raises(Refusal, match="max_width"):
        guard.review(shot(guard, 100, 150e-6))


@pytest.mark.parametrize(
    ("voltage", "count", "period", "recharge", "word"),
    [
        (241, 5, 0.5, True, "cannot be held at 2 Hz"),  # the supply needs 0.51 s for the charging alone
        (100, 3, 0.09, False, "train_interval"),
        (100, 12, 0.1, False, "only 11 such pulses"),
        (100, 3, 20.0, False, "30 s at most"),
        (240, 40, 1.0, True, "warm a cold coil"),
        (100, 0, 1.0, True, "one pulse or more"),
    ],
)
def test_a_train_that_cannot_be_held_is_refused(voltage, count, period, recharge, word):
    guard = guard_of()
    with pytest.raises(Refusal, match=word):
        guard.train(shot(guard, voltage), count, period, recharge)


def test_a_train_waits_until_all_of_it_fits_under_the_temperature_limit():
    guard = guard_of()
    shots = guard.train(shot(guard, 240), 10, 1.0, recharge=True)
    guard.fired(replace(shots[0], voltage=400, duration=300e-6), 0.0)
    start, _ = guard.earliest(shots, 1.0)
    assert start > 20
    assert 19.5 < max(guard.fired(each, start + each.delay)[1] for each in shots) <= 20
