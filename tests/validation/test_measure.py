"""Measuring and judging captures that ngspice or a closed form made."""

import numpy as np
import pytest
import spice_captures as spice

from stimrig.model.circuit import Circuit
from stimrig.trace import Trace
from stimrig.validation.channel import flat_topped
from stimrig.validation.grid import GridPulse, compare, fitted_circuit
from stimrig.validation.verdict import LABELS, Tolerances, check_pulse

NEW = Circuit(680e-6, 5e-6, 0.123)
needs_ngspice = pytest.mark.skipif(not spice.HAVE_NGSPICE, reason="ngspice is not installed")


def captured(waveform, seed=0, **how):
    times, codes, step = spice.capture(waveform, np.random.default_rng(seed), **how)
    return Trace(codes * step / spice.SHUNT, 1 / (times[1] - times[0]), times[0], "A"), flat_topped(codes)


def judged(waveform, duration, voltage=250, circuit=NEW, **how):
    trace, clipped = captured(waveform, **how)
    return check_pulse(trace, circuit, voltage, duration, clipped)


def names(verdict):
    return [reason.name for reason in verdict.reasons]


def rlc(voltage, capacitance, inductance, resistance, end):
    times = np.linspace(0, end, 20_001)
    damping = resistance / (2 * inductance)
    omega = np.sqrt(complex(1 / (inductance * capacitance) - damping**2))
    return times, (voltage / (omega * inductance) * np.exp(-damping * times) * np.sin(omega * times)).real


@needs_ngspice
@pytest.mark.parametrize(("duration", "peak", "fall"), [(50e-6, 953.4, 13.7e-6), (300e-6, 957.0, 13.4e-6)])
@pytest.mark.parametrize(
    "how",
    [
        {},
        {"sign": -1, "offset": 40},
        {"before": -3e-6},
        {"before": 2e-6, "sign": -1},
        {"noise": 0},
        {"noise": 4, "fill": 0.4},
        {"rate": 1e7, "before": 500e-6},
        {"rate": 1e6, "points": 500},
        {"rate": 1e6, "points": 400, "before": 0, "noise": 0.3},
        {"points": 1_000_000, "before": 0.02},
    ],
    ids=str,
)
def test_a_healthy_pulse_however_it_was_captured(duration, peak, fall, how):
    verdict = judged(spice.current(250, duration), duration, **how)
    measured = verdict.measured
    assert names(verdict) == []
    assert measured.sign == how.get("sign", 1)
    assert measured.peak == pytest.approx(peak, rel=0.01)
    assert measured.duration == pytest.approx(duration, abs=1e-6)
    assert measured.fall_time == pytest.approx(fall, abs=2e-6)
    assert measured.inductance == pytest.approx(5e-6, rel=0.01)
    assert measured.loop_resistance == pytest.approx(0.204, rel=0.01)


@needs_ngspice
@pytest.mark.parametrize("duration", [50e-6, 300e-6])
@pytest.mark.parametrize(
    ("late", "circuit", "how", "expected"),
    [
        (4e-6, {}, {}, ["late-turn-off"]),
        (2e-6, {}, {}, []),
        (-5e-6, {}, {}, ["early-turn-off"]),
        (400e-6, {}, {}, ["late-turn-off"]),
        (0, {"freewheel": None}, {}, ["no-freewheel"]),
        (0, {"freewheel": 0.05}, {}, ["slow-fall"]),
        (0, {"inductance": 3.5e-6, "resistance": 0.11}, {}, ["shorted-turn", "peak"]),
        (0, {"resistance": 0.18}, {}, ["resistance", "peak"]),
        (0, {}, {"fill": 0.8}, ["clipped"]),
        (0, {}, {"fill": 0.73, "sign": -1}, ["clipped"]),
        (0, {}, {"fill": 1.6}, ["clipped"]),
        (0, {}, {"points": 2000}, ["incomplete"]),
        (0, {}, {"before": -30e-6}, ["incomplete"]),
    ],
    ids=str,
)
def test_each_fault_has_its_reason_and_no_other(duration, late, circuit, how, expected):
    verdict = judged(spice.current(250, duration + late, **circuit), duration, **how)
    assert names(verdict) == expected
    assert set(expected) <= set(LABELS)


@needs_ngspice
def test_a_saturated_amplifier_and_switching_spikes():
    times, amperes = spice.current(250, 150e-6)
    assert names(judged((times, np.minimum(amperes, 850)), 150e-6)) == ["clipped"]
    trace, _ = captured((times, amperes))
    trace.samples[1000:1010] += 1500
    trace.samples[4750:4760] -= 1500
    verdict = check_pulse(trace, NEW, 250, 150e-6)
    assert verdict.ok and verdict.measured.peak == pytest.approx(957, rel=0.01)


@needs_ngspice
def test_a_wrong_sensitivity_is_not_called_a_shorted_turn():
    times, amperes = spice.current(250, 50e-6)
    assert names(judged((times, 1.3 * amperes), 50e-6)) == ["scale"]
    times, amperes = spice.current(250, 300e-6)
    assert names(judged((times, 10 * amperes), 300e-6)) == ["shape"]


@needs_ngspice
def test_a_turn_off_that_noise_hides_does_not_pass():
    verdict = judged(spice.current(250, 300e-6), 300e-6, rate=1e6, points=400, noise=3, fill=0.12)
    assert names(verdict) == ["incomplete"]


@needs_ngspice
def test_a_current_that_ends_before_the_switch_opens():
    verdict = judged(spice.current(250, 300e-6, 4e-6, 0.025), 300e-6, circuit=Circuit(680e-6, 4e-6, 0.025))
    assert verdict.ok and verdict.measured.duration is None
    assert "could not be timed" in verdict.notes[0]


def test_a_switch_with_no_snubbers_is_timed_as_well():
    times, amperes = rlc(250, 680e-6, 5e-6, 0.204, 250e-6)
    amperes *= np.exp(-np.maximum(times - 150e-6, 0) / 3e-6)
    assert judged((times, amperes), 150e-6).measured.duration == pytest.approx(150e-6, abs=0.5e-6)


@pytest.mark.parametrize(("farads", "henries", "ohms"), [(6.6e-3, 4.3e-6, 0.03), (0.73e-3, 0.49e-6, 0.06)])
def test_a_thyristors_duration_is_its_time_to_peak(farads, henries, ohms):
    times, amperes = rlc(200, farads, henries, ohms, 900e-6)
    amperes[np.argmax(amperes < 0) or len(amperes) :] = 0
    circuit = Circuit(farads, henries, ohms, 0, 0, "thyristor")
    verdict = judged((times, amperes), None, 200, circuit, rate=1e7, sign=-1)
    assert verdict.ok
    assert verdict.measured.duration == pytest.approx(times[amperes.argmax()], abs=0.5e-6)
    assert verdict.measured.inductance == pytest.approx(henries, rel=0.01)
    assert verdict.measured.loop_resistance == pytest.approx(ohms, rel=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(40))
def test_what_is_no_discharge_fails_without_a_traceback(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.choice([2, 25, 300, 4000]))
    ramp, noise = np.linspace(0, 1, count), rng.normal(size=count)
    shapes = [noise, noise.cumsum(), ramp, 0 * ramp, 1.0 * (ramp > rng.random()), np.sin(40 * ramp), ramp**20]
    trace = Trace(shapes[seed % 7] * 10.0 ** rng.integers(-6, 9), 10.0 ** rng.integers(0, 11), 0, "A")
    assert not check_pulse(trace, NEW, 250, 150e-6, bool(rng.integers(2))).ok


@needs_ngspice
def test_the_odd_pulse_of_a_grid_is_the_one_blamed():
    cells, loose = [], Tolerances(peak="50 %", resistance="50 %")
    for voltage in (200, 300, 400):
        for duration in (50e-6, 150e-6, 300e-6):
            odd = (voltage, duration) == (300, 150e-6)
            times, amperes = spice.current(250, duration, resistance=0.15 if odd else 0.123)
            trace, _ = captured((times, amperes * voltage / 250), len(cells), sign=(-1) ** len(cells))
            verdict = check_pulse(trace, NEW, voltage, duration, tolerances=loose)
            cells.append(GridPulse(len(cells) + 1, voltage, voltage, duration, verdict, trace))
    compared = compare(cells, loose).cells
    assert {cell.trial: names(cell.verdict) for cell in compared if not cell.verdict.ok} == {
        5: ["overlap", "proportion"]
    }
    assert fitted_circuit(cells)["loop_resistance"] == pytest.approx(0.204, rel=0.005)
    assert GridPulse.from_data(compared[4].to_data(), compared[4].capture) == compared[4]
