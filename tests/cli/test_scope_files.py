"""One sound pulse as each maker's oscilloscope saves it, through `bench` and `import`."""

import numpy as np
import pytest
from pytest import approx
from scope_files import written

import stimrig
from stimrig.rig.config import load_rig

TIMES = -40e-6 + 0.5e-6 * np.arange(480)
CHECK = ("--voltage", "200V", "--duration", "100us", "--json")
RIG = load_rig("simulated")


def pulse():
    """A series RLC discharge in closed form, which falls to zero within 10 µs of turn-off."""
    circuit = RIG.circuit_under(RIG.conditions)
    damping = circuit.loop_resistance / (2 * circuit.inductance)
    root = np.sqrt(complex(damping**2 - 1 / (circuit.inductance * circuit.capacitance)))
    closed = TIMES.clip(0, 100e-6)
    current = (200 / circuit.inductance * np.exp(-damping * closed) * np.sinh(root * closed) / root).real
    return current * (1 - (TIMES - 100e-6) / 10e-6).clip(0, 1) + np.random.default_rng(1).normal(
        0, 1, len(TIMES)
    )


AMPERES = pulse()
VOLTS = AMPERES * RIG.volts_per_ampere


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "c.csv").write_text(text, encoding="utf-8")
        return tmp_path / "c.csv"

    return save


@pytest.mark.parametrize(
    ("layout", "amperes"),
    [("rigol, sequence", False), ("rigol, t0", True), ("siglent, x-e", False), ("keysight, two", True)],
)
def test_a_sound_pulse_passes(cli, saved, layout, amperes):
    path = saved(written(TIMES, AMPERES if amperes else VOLTS, amperes)[layout])
    found = cli("bench", "check", path, *CHECK).json
    assert found["pass"] and found["peak_current_a"] == approx(AMPERES.max(), rel=0.01)


@pytest.mark.parametrize("layout", written(TIMES, VOLTS))
def test_a_capture_is_read_and_imported_with_no_option(cli, saved, tmp_path, layout):
    path = saved(written(TIMES, VOLTS)[layout])
    channel = cli("bench", "read", path, "--json").json["channels"][0]
    assert (channel["samples"], channel["sample_rate_hz"], channel["start_s"]) == approx((480, 2e6, -40e-6))
    assert cli("import", path, "--window", "10us:150us", "--out", tmp_path / "c.h5").code == 0
    (trial,) = stimrig.open_session(tmp_path / "c.h5").trials
    sweep = trial.sweeps[channel["name"]]
    assert (sweep.rate, sweep.start, sweep.samples.max()) == approx((2e6, -40e-6, VOLTS.max()), rel=1e-4)


def test_rigols_header_times_an_import_whose_axes_are_given(cli, saved, tmp_path):
    path = saved(written(TIMES, VOLTS)["rigol, sequence, two"])
    assert cli("import", path, "--axes", "samples,channels", "--out", tmp_path / "c.h5").code == 0
    sweeps = stimrig.open_session(tmp_path / "c.h5").trials[0].sweeps
    assert {name: sweep.rate for name, sweep in sweeps.items()} == {"CH1": 2e6, "CH2": 2e6}


def test_times_of_three_digits_as_the_ds1000e_writes_them(cli, saved):
    rows = (f"\n{time:.2E},{volts:.2E}" for time, volts in zip(TIMES, VOLTS, strict=True))
    found = cli("bench", "check", saved("X,CH1\nSecond,Voltage" + "".join(rows)), *CHECK).json
    exact = cli("bench", "check", saved(table("time_s,CH1", TIMES)), *CHECK).json
    assert found["pass"] and found["duration_us"] == approx(exact["duration_us"], abs=0.1)


def test_picoscopes_infinity_fails_as_clipped(cli, saved):
    text = written(TIMES, np.where(VOLTS > 3.5, np.inf, VOLTS))["picoscope"].replace("inf", "∞")
    done = cli("bench", "check", saved(text), *CHECK)
    assert (done.code, done.json["faults"]) == (1, ["clipped"])


def table(header, times):
    return header + "".join(f"\n{time:g},{volts:.4f}" for time, volts in zip(times, VOLTS, strict=True))


def test_an_index_needs_the_rate(cli, saved):
    path = saved(table("X,CH1", range(480)))
    refused = cli("bench", "check", path, *CHECK)
    assert refused.code == 2 and "--rate" in refused.err
    assert cli("bench", "check", path, *CHECK, "--rate", "2MHz").json["pass"]


def test_an_implausible_capture_is_questioned_and_not_judged(cli, saved):
    path = saved(table("Time,CH1", TIMES * 1e6))
    assert "implausible" in cli("bench", "read", path).err
    refused = cli("bench", "check", path, *CHECK)
    assert (refused.code, refused.out) == (2, "") and '"Time (us)"' in refused.err
    assert cli("bench", "check", saved(table("Time (us),CH1", TIMES * 1e6)), *CHECK).json["pass"]
    slow = cli("bench", "check", saved(table("Time,CH1", TIMES * 1e3)), *CHECK).json
    assert slow["faults"] == ["incomplete"] and slow["inductance_uh"] is None
