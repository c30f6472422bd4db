"""Choosing a dialect, each maker's replies by its guide's own numbers, and the simulators' strictness."""

from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from visa_bench import PlainBench, driving

from stimrig.drivers import scope_replies
from stimrig.drivers.oscilloscope import Oscilloscope
from stimrig.drivers.scope_dialect import BitIs
from stimrig.drivers.scope_tables import DS1000Z, INFINIIVISION, MDO3, MSO4
from stimrig.errors import Fault, InputError
from stimrig.files.schema import validate
from stimrig.sim.instruments.oscilloscope import simulated_scope
from stimrig.sim.instruments.visa_server import over_vxi11


def simulated(model, **wiring):
    return simulated_scope(PlainBench(), model, **wiring)


@contextmanager
def speaking(dialect, model, monkeypatch):
    monkeypatch.setattr("stimrig.drivers.oscilloscope.DIALECTS", [dialect])
    with driving(Oscilloscope, device := simulated(model), over_vxi11) as scope:
        yield scope, device


def shoot(scope, device):
    scope.expect(4.0, 300e-6)
    device.bench.gate(1e-4)
    return scope.fetch()


def replying(preamble, data):
    """A link that has one record."""
    return SimpleNamespace(
        write=lambda command: None,
        waiting=lambda: None,
        query=lambda command: preamble,
        number=lambda command: 1 if "DISPLAY" in command else len(data),
        query_block=lambda command: bytes(data),
    )


@pytest.mark.parametrize(
    "identity",
    [
        "Siglent Technologies,SDS1104X-E,1,8.1",
        "KEYSIGHT TECHNOLOGIES,DSOX92004A,MY1,6.0",  # an Infiniium
        "TEKTRONIX,MSO4104B,C1,CF:91.1CT",  # no 4 Series
        "RIGOL TECHNOLOGIES,MSO2012,1,1.0",  # a Tektronix's number
    ],
)
def test_an_unknown_model_is_refused_with_how_to_add_it_and_is_sent_nothing_else(identity):
    device = simulated("MSO44")
    device.identity = identity
    with pytest.raises(Fault) as caught, driving(Oscilloscope, device, over_vxi11):
        pass
    assert caught.value.name == "scope-wrong-model"
    assert identity in str(caught.value) and "scope_tables.py" in caught.value.advice
    assert device.heard == [b"*IDN?"]


def test_the_model_key_must_be_known_and_must_match():
    with pytest.raises(InputError, match=r"rig\.toml: model: 'SDS1104' is no model.*Adding a model"):
        validate(Oscilloscope.Settings, {"model": "SDS1104"}, "rig.toml")
    device = simulated("DSO-X 3024T")
    words = "is a DSO-X 3024T, where the rig file says MSO44"
    with pytest.raises(Fault, match=words), driving(Oscilloscope, device, over_vxi11, model="MSO44"):
        pass
    assert device.heard == [b"*IDN?"]
    with driving(Oscilloscope, device, over_vxi11, model="dsox3024t") as scope:
        assert scope.snapshot()["probe_ratio"] == 1


@pytest.mark.parametrize(
    ("model", "gain", "keys", "words"),
    [
        ("DS1202Z-E", 1, {"channel": 3}, "has no input 3"),
        ("DS1054Z", 1, {"probe": 25}, "refused a setting: -222"),
        ("MSO44", 0.1, {}, "senses a probe of gain 0.1, but its `probe` key is 1"),
    ],
)
def test_keys_that_do_not_fit_the_instrument(model, gain, keys, words):
    with (
        pytest.raises(Fault, match=words),
        driving(Oscilloscope, simulated(model, gain=gain), over_vxi11, **keys),
    ):
        pass


def test_rigols_formula_by_its_guides_preamble():
    link = replying("0,2,6000000,1,1.000000e-09,-3.000000e-03,0,4.132813e-01,-10,122", [0x8E, 112])
    record = scope_replies.rigol_record(link, 1)
    assert record.volts == pytest.approx([30 * 0.4132813, 0])
    assert record[1:4] == (1e-9, -3e-3, False)


def test_keysights_formula_holes_and_clipped_codes():
    preamble = "+0,+0,+4,+1,+2.0E-06,-1.0E-05,+0,+4.0E-02,+1.5E+00,+128"
    record = scope_replies.keysight_record(replying(preamble, [0, 128, 138, 0]), 1)
    assert record.volts == pytest.approx([1.5, 1.9])
    assert (record.start, record.clipped) == (pytest.approx(-8e-6), False)
    for code in (1, 255):
        assert scope_replies.keysight_record(replying(preamble, [128, 128, code, 128]), 1).clipped
    with pytest.raises(ValueError, match="holes"):
        scope_replies.keysight_record(replying(preamble, [128, 0, 128, 128]), 1)


@pytest.mark.parametrize(
    "preamble", ["", "0,2,3", "0,2,1,1,0,0,0,1,0,0", "0,2,1,1,1,nan,0,1,0,0", "a," * 9 + "a"]
)
def test_a_preamble_that_is_of_no_use_is_named(preamble):
    with pytest.raises(ValueError, match="preamble"):
        scope_replies.rigol_record(replying(preamble, [1]), 1)


def test_a_deep_memory_is_read_in_pieces(monkeypatch):
    deep = replace(DS1000Z, setup={**DS1000Z.setup, ":ACQUIRE:MDEPTH": 1_200_000})
    with speaking(deep, "DS1054Z", monkeypatch) as (scope, device):
        trace = shoot(scope, device).trace
    assert device.heard.count(b":WAVEFORM:DATA?") == 5
    assert np.abs(np.diff(trace.samples)).max() < 0.03
    assert trace.times[trace.samples > 2].mean() == pytest.approx(100e-6 - 12.82e-6, abs=0.2e-6)


def test_a_record_that_misses_the_pulse_is_a_fault(monkeypatch):
    with speaking(INFINIIVISION, "DSOX1204G", monkeypatch) as (scope, device):
        scope.expect(4.0, 300e-6)
        device.answer(b":TIM:POS 1E-4")
        device.bench.gate(1e-4)
        with pytest.raises(Fault, match="misses part of the pulse"):
            scope.fetch()


@pytest.mark.parametrize(
    ("dialect", "model", "changes", "words"),
    [
        (MDO3, "MDO34", {"levels": {"TRIGGER:A:LEVEL": "{level}"}}, "113"),
        (MDO3, "MDO34", {"time_scales": (50e-6,)}, "HORIZONTAL:SCALE at 4e-05"),
        (MSO4, "MSO44", {"setup": {"CH{n}:PROBE:GAIN": 1}}, "113"),
        (INFINIIVISION, "DSOX1204G", {"setup": {":CHANNEL{n}:IMPEDANCE": "FIFT"}}, "-113"),
        (INFINIIVISION, "DSOX1204G", {"time_scales": (40e-6,)}, "SCALE at 5e-05"),
        (INFINIIVISION, "DSOX1204G", {"stopped": ()}, "did not trigger"),
        (INFINIIVISION, "DSOX1204G", {"armed": BitIs(":OPER:COND?", 3, 1)}, "did not trigger"),
        (DS1000Z, "DS1054Z", {"start": ":SINGL"}, "did not get ready"),
        (DS1000Z, "DS1054Z", {"opening": ("*CLS",)}, "MDEPTH at 3000"),
        (DS1000Z, "DS1054Z", {"levels": INFINIIVISION.levels}, "-113"),
    ],
)
def test_the_simulators_disagree_with_a_wrong_table(monkeypatch, dialect, model, changes, words):
    with pytest.raises(Fault, match=words), speaking(replace(dialect, **changes), model, monkeypatch) as both:
        shoot(*both)


def test_a_rigols_stale_status_would_lose_the_shot(monkeypatch):
    with speaking(replace(DS1000Z, stopped=()), "DS1054Z", monkeypatch) as (scope, device):
        scope.expect(4.0, 300e-6)
        with pytest.raises(Fault, match="did not trigger"):
            shoot(scope, device)
