"""What holds for every oscilloscope: the one driver, over each series' simulator, on a VISA connection."""

import re
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from visa_bench import HALF_SINE, PlainBench, driving

from stimrig.drivers.oscilloscope import Oscilloscope
from stimrig.drivers.scope_tables import DIALECTS
from stimrig.errors import Fault, Refusal
from stimrig.sim.instruments.oscilloscope import SIMULATED_SCOPES, simulated_scope
from stimrig.sim.instruments.rigol import SimulatedRigol
from stimrig.sim.instruments.visa_server import over_socket, over_vxi11

MODELS = (
    *("TDS 3014B", "MDO3024", "MDO34", "DPO2024B", "MSO24", "MSO44"),
    *("DSOX1204G", "DSO-X 3024T", "DS1054Z", "DHO804"),
)
each_model = pytest.mark.parametrize("model", MODELS)


@contextmanager
def connected(model, serve=over_vxi11, channel=1, gain=1.0, **keys):
    device = simulated_scope(PlainBench(), model, channel, gain)
    with driving(Oscilloscope, device, serve, channel=channel, **keys) as scope:
        yield scope, device


def shoot(scope, device, peak=4.0, length=300e-6):
    scope.expect(peak, length)
    assert scope.is_ready()
    device.bench.gate(1e-4)
    return scope.fetch()


def assert_half_sine(capture):
    trace = capture.trace
    assert not capture.clipped
    assert trace.rate >= 10e6 and len(trace.samples) < 20_000
    assert trace.times[0] < -30e-6 and trace.times[-1] > 300e-6
    phase = np.pi * trace.times / HALF_SINE + np.arcsin(0.2)  # it triggers at a fifth of the peak
    error = trace.samples - 4 * np.sin(np.clip(phase, 0, np.pi))
    # The simulators' noise is 0.03 divisions, and a division is at most 1 V.
    assert abs(error.mean()) < 0.003
    assert error.std() < 0.035


def test_every_dialect_has_a_model_here_and_no_model_has_two():
    covering = [[dialect.name for dialect in DIALECTS if dialect.covers(model)] for model in MODELS]
    assert all(len(names) == 1 for names in covering)
    assert {names[0] for names in covering} == {dialect.name for dialect in DIALECTS}


@each_model
def test_a_shot_is_the_signal_however_the_instrument_was_left(model):
    with connected(model) as (scope, device):
        assert_half_sine(shoot(scope, device))
        assert not scope.is_ready()
        first = scope.snapshot()
        assert f",{model}," in first["identity"]
        scope.close()
        scope.close()
        scope.open()
        assert scope.snapshot() == first
        assert_half_sine(shoot(scope, device))


@each_model
@pytest.mark.parametrize(("probe", "serve"), [(10, over_socket), (100, over_vxi11)])
def test_a_reversed_probe_on_another_input(model, probe, serve):
    with connected(model, serve, 3, -1 / probe, probe=probe, polarity="negative") as (scope, device):
        assert_half_sine(shoot(scope, device))


@each_model
def test_there_is_room_for_135_percent_of_the_peak_and_more_is_flagged(model):
    with connected(model) as (scope, device):
        capture = shoot(scope, device, peak=3.0)
        assert not capture.clipped
        assert np.percentile(capture.trace.samples, 99) == pytest.approx(4, abs=0.06)
        assert shoot(scope, device, peak=2.7).clipped


@each_model
def test_every_scale_is_taken_and_one_that_it_lacks_is_refused(model):
    with connected(model) as (scope, device):
        for peak, length in zip(np.geomspace(1e-3, 20, 12), np.geomspace(70e-6, 0.1, 12), strict=True):
            scope.expect(peak, length)
            setup = device.setup()
            assert (setup.points - setup.before) * setup.interval >= length
        with pytest.raises(Refusal, match="cannot show 60 V"):
            scope.expect(60, 300e-6)
        with pytest.raises(Refusal, match="lasts 10 s"):
            scope.expect(4, 10)


@each_model
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("scope-no-trigger", "did not trigger"),
        ("scope-late-reply", r"did not reply to (CURVE|:WAVEFORM:DATA)\?"),
        ("scope-dropped", "dropped"),
    ],
)
def test_a_failed_shot_is_named_and_never_the_one_before_and_the_next_is_right(model, fault, words):
    with connected(model) as (scope, device):
        shoot(scope, device)
        device.bench.faults.add(fault)
        with pytest.raises(Fault, match=words) as caught:
            shoot(scope, device)
        assert caught.value.name == fault
        device.bench.faults.clear()
        assert_half_sine(shoot(scope, device))


@each_model
def test_it_knows_when_it_has_triggered_on_something_else(model):
    with connected(model) as (scope, device):
        scope.expect(4.0, 300e-6)
        device.click()
        assert not scope.is_ready()
        assert_half_sine(shoot(scope, device))


@each_model
def test_arming_it_again_while_it_waits_is_not_taken_for_done_at_once(model):
    with connected(model) as (scope, device):
        scope.expect(4.0, 300e-6)
        assert_half_sine(shoot(scope, device))


@each_model
def test_an_input_that_was_switched_off_is_a_fault_and_no_flat_line(model):
    with connected(model) as (scope, device):
        scope.expect(4.0, 300e-6)
        device.bench.gate(1e-4)
        device.answer(b"SELECT:CH1 OFF" if "TEKTRONIX" in device.identity else b":CHAN1:DISP OFF")
        with pytest.raises(Fault, match="CH1 switched off"):
            scope.fetch()


@pytest.mark.parametrize("model", MODELS)
def test_after_its_run_key_was_pressed_the_shot_before_is_still_not_returned(model):
    with connected(model) as (scope, device):
        shoot(scope, device)
        device.answer(b"ACQ:STOPA RUNST;STATE RUN" if "TEKTRONIX" in device.identity else b":RUN")
        device.bench.faults.add("scope-no-trigger")
        with pytest.raises(Fault, match="did not trigger"):
            shoot(scope, device)


def test_the_manuals_further_dialect_is_a_table_and_passes(monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "oscilloscopes.md").read_text("utf-8")
    monkeypatch.setitem(SIMULATED_SCOPES, "MSO5", SimulatedRigol)
    with pytest.raises(Fault, match="Adding a model"), connected("MSO5074"):
        pass
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    monkeypatch.setattr("stimrig.drivers.oscilloscope.DIALECTS", [*DIALECTS, names["MSO5000"]])
    with connected("MSO5074") as (scope, device):
        assert_half_sine(shoot(scope, device))
