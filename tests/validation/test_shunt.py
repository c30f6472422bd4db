"""A shunt with inductance, solved by ngspice, as the oscilloscope and the card see it."""

import numpy as np
import pytest
import spice_captures as spice
from rig_in_process import Played, bare, blocks, pulses, statuses

from stimrig.errors import InputError
from stimrig.model.circuit import Circuit, discharge
from stimrig.record.events import Result
from stimrig.rig.config import load_rig
from stimrig.rig.safety.check import Checklist
from stimrig.rig.safety.diagnosis import PulseHappened, SensorsAgree, WaveformAsPredicted
from stimrig.rig.safety.measurement import measure_pulse
from stimrig.rig.safety.pulses import TrialOutcome
from stimrig.sim.parts import check_actual
from stimrig.sim.power import Discharges
from stimrig.trace import Trace
from stimrig.trial import Trial
from stimrig.validation.channel import flat_topped
from stimrig.validation.verdict import check_pulse

NEW = Circuit(680e-6, 5e-6, 0.123)
SHORTED, OPEN = {"inductance": 3e-6, "resistance": 0.11}, {"freewheel": None}
LIMITS = load_rig("simulated").limits
needs_ngspice = pytest.mark.skipif(not spice.HAVE_NGSPICE, reason="ngspice is not installed")


def on_the_scope(nanohenries, duration, **parts):
    waveform = spice.across_shunt(250, duration, nanohenries * 1e-9, **parts)
    times, codes, step = spice.capture(waveform, np.random.default_rng(0), fill=0.5, offset=40)
    trace = Trace(codes * step / spice.SHUNT, 1 / (times[1] - times[0]), times[0], "A")
    return check_pulse(trace, NEW, 250, duration, flat_topped(codes))


def on_the_card(nanohenries, duration, phase, **parts):
    """The measures and the fault, with the first sample `phase` of a step after turn-on."""
    waveform = spice.across_shunt(250, duration, nanohenries * 1e-9, **parts)
    samples = np.interp((np.arange(-10, 120) + phase) * 5e-6, *waveform, left=0, right=0)
    trace = Trace(samples, 200e3, min(samples[10] * NEW.inductance / 250, 10e-6) - 50e-6, "A")
    final = 250 - np.trapezoid(*reversed(spice.current(250, duration, **parts))) / NEW.capacitance
    measures = measure_pulse(NEW, duration, 250, final, trace)
    checks = Checklist([PulseHappened(), SensorsAgree(LIMITS), WaveformAsPredicted(LIMITS)])
    return measures.current, checks.judge(TrialOutcome(Trial(1), measures))


@needs_ngspice
def test_the_bench_adds_what_ngspice_does_also_at_turn_off():
    times, read = spice.across_shunt(250, 50e-6, 20e-9)
    discharges, probes = Discharges(), np.arange(1, 90) * 1e-6
    discharges.add(0.0, discharge(NEW, 250, 50e-6))
    simulated = discharges.overlay(np.zeros(len(probes)), probes, "current", 20e-9 / spice.SHUNT)
    assert simulated == pytest.approx(np.interp(probes, times, read), abs=0.02 * read.max())


@needs_ngspice
@pytest.mark.parametrize("duration", [50e-6, 300e-6])
@pytest.mark.parametrize("nanohenries", [10, 20, 50])
def test_a_sound_pulse_passes_with_the_true_circuit(nanohenries, duration):
    peak, verdict = spice.current(250, duration)[1].max(), on_the_scope(nanohenries, duration)
    measured = verdict.measured
    assert verdict.ok and "shunt's inductance" in verdict.notes[0]
    assert (measured.inductance, measured.loop_resistance) == pytest.approx((5e-6, 0.204), rel=0.02)
    assert measured.peak == pytest.approx(peak, rel=0.01)
    assert measured.lead * spice.SHUNT == pytest.approx(nanohenries * 1e-9, rel=0.05)
    for phase in (0.1, 0.5, 0.9):
        current, fault = on_the_card(nanohenries, duration, phase)
        assert fault is None
        ideal = on_the_card(0.01, duration, phase)[0]
        assert (*current.fitted[:2], current.peak) == pytest.approx((*ideal.fitted[:2], peak), rel=0.03)


@needs_ngspice
@pytest.mark.parametrize("nanohenries", [20, 50])
def test_a_shorted_turn_is_still_named(nanohenries):
    assert on_the_scope(nanohenries, 50e-6, **SHORTED).reasons[0].name == "shorted-turn"
    for phase in (0.1, 0.5, 0.9):
        assert on_the_card(nanohenries, 50e-6, phase, **SHORTED)[1].name == "shorted-turn"


@needs_ngspice
@pytest.mark.parametrize("nanohenries", [0.01, 20])
def test_an_open_freewheel_path_is_not_taken_for_the_shunt(nanohenries):
    assert on_the_scope(nanohenries, 100e-6, **OPEN).reasons[0].name == "no-freewheel"
    for phase in np.linspace(0.05, 0.95, 10):
        assert on_the_card(nanohenries, 100e-6, phase, **OPEN)[1].name == "no-freewheel"


@needs_ngspice
def test_too_much_inductance_names_the_shunt():
    assert "shunt" in [reason.name for reason in on_the_scope(100, 50e-6).reasons]
    fault = on_the_card(100, 50e-6, 0.5)[1]
    assert fault.name == "wrong-sensor" and "shunt has inductance" in fault.message


@needs_ngspice
@pytest.mark.parametrize("inductance", [0.3e-6, 0.7e-6, 1.5e-6])
def test_a_small_coils_steep_rise_is_no_lead(inductance):
    assert on_the_scope(0.01, 50e-6, inductance=inductance, resistance=0.035).measured.lead == 0


def test_whole_runs_find_no_fault_in_a_sound_stimulator(tmp_path):
    run = Played(
        pulses(100, 390, duration="50 us"),
        tmp_path / "a.h5",
        bare(simulation__actual__shunt_inductance="20 nH"),
    )
    assert (run.faults, statuses(run)) == ([], ["ok", "ok"])
    grid = {"kind": "bench-validation", "voltages": ["200 V", "390 V"], "durations": ["50 us", "150 us"]}
    settings = {"simulation.actual.shunt_inductance": "50 nH"}
    run = Played(blocks(grid), tmp_path / "b.h5", "simulated-bench", settings)
    result = run.of(Result)[-1]
    assert result.ok and statuses(run) == ["ok"] * 4
    assert result.data["circuit"]["inductance"] == pytest.approx(5e-6, rel=0.02)


def test_a_rig_with_a_probe_has_no_shunt_inductance():
    with pytest.raises(InputError, match="with a probe"):
        check_actual(bare("simulated-thyristor", simulation__actual__shunt_inductance="20 nH"))
