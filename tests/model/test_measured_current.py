"""A measured coil current in the circuit's place."""

import numpy as np
import pytest
import spice_captures

from stimrig.errors import InputError
from stimrig.model.scenarios import load_scenario
from stimrig.record.session import open_session
from stimrig.trace import Trace

TIMES = np.arange(-2500, 7500) * 40e-9


def cut_off(times=TIMES):
    """The closed form for the new coil from 250 V, cut off at 50 µs. NEURON's threshold is 231.8 V."""
    damping = 0.123 / 10e-6
    ringing, on = np.sqrt(1 / (5e-6 * 680e-6) - damping**2), np.clip(times, 0, 50e-6)
    rising = 250 / (5e-6 * ringing) * np.exp(-damping * on) * np.sin(ringing * on)
    return rising * np.exp(-np.maximum(times - 50e-6, 0) * 1.123 / 5e-6)


def table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="", fmt="%.8g")
    return path


def driven(cli, file, *more, scenario="kagan-igbt"):
    return cli("model", "threshold", scenario, "--current", file, "--json", *more)


@pytest.mark.parametrize(("noise", "offset", "within"), [(0, 0, 0.002), (8, 30, 0.01)])
def test_a_capture_across_the_shunt(cli, tmp_path, noise, offset, within):
    amperes = cut_off() + offset + np.random.default_rng(0).normal(0, noise, len(TIMES))
    file = table(tmp_path / "a.csv", "time (us),CH1 (mV),CH2 (V)", TIMES * 1e6, amperes * 5, TIMES > 0)
    found = driven(cli, file, "--voltage", "250 V", "--channel", "ch1").json
    assert found["threshold_v"] == pytest.approx(231.8, rel=within)
    assert found["latency_ms"] == pytest.approx(0.090, abs=0.003)
    assert found["energy_j"] is None
    assert "--channel" in driven(cli, file, "--voltage", "250 V").err
    assert "--voltage" in driven(cli, file, "--channel", "ch1").err


@pytest.mark.skipif(not spice_captures.HAVE_NGSPICE, reason="ngspice is not installed")
def test_ngspices_current_as_a_scenarios_key_gives_neurons_threshold(tmp_path):
    table(tmp_path / "pulse.csv", "time_s,current_A", *spice_captures.current(250, 50e-6))
    (tmp_path / "s.toml").write_text(
        'scenario = "kagan-rlc"\nmeasured_current = "pulse.csv"\nmeasured_voltage = "250 V"\n'
    )
    assert load_scenario(tmp_path / "s.toml").threshold().amplitude == pytest.approx(283.6, rel=0.003)


@pytest.mark.skipif(not spice_captures.HAVE_NGSPICE, reason="ngspice is not installed")
@pytest.mark.parametrize("seed", range(6))
def test_a_noisy_isf_file_with_any_trigger_and_offset(cli, tmp_path, seed):
    rng, waveform = np.random.default_rng(seed), spice_captures.current(250, 50e-6)
    file = spice_captures.write_isf(tmp_path / "a.isf", *spice_captures.capture(waveform, rng))
    assert driven(cli, file, "--voltage", "250 V").json["threshold_v"] == pytest.approx(283.6, rel=0.01)


def test_the_trace_stays_when_other_keys_change_and_its_sign_picks_the_side():
    plain = load_scenario("kagan-igbt", {"diameter": "16 um"})
    backwards = plain.driven_by(Trace(-cut_off(), 25e6, TIMES[0], "A"), 250).changed({"diameter": "13 um"})
    found = backwards.threshold()
    assert (found.amplitude, found.site) == pytest.approx((231.8, -3.9e-3), rel=0.002)
    assert backwards != load_scenario("kagan-igbt")


def test_a_sessions_trial(cli, tmp_path):
    (tmp_path / "p.toml").write_text(
        'name = "One"\ninterval = "10 s"\n[[block]]\nkind = "recruitment"\nvoltages = ["250 V"]\n'
        'durations = ["150 us"]\nrepeats = 1\n'
    )
    file = tmp_path / "s.h5"
    assert cli("run", tmp_path / "p.toml", "--rig", "simulated-bench", "--fast", "--out", file).code == 0
    number = open_session(file).trials[-1].number
    # The simulated bench's parts are a few per cent off their ratings.
    assert driven(cli, file, "--trial", number).json["threshold_v"] == pytest.approx(228.4, rel=0.05)
    assert "was fired with coil = new" in driven(cli, file, "--trial", number, "--set", "coil=D").err
    assert "no trial 99" in driven(cli, file, "--trial", 99).err
    assert "--trial" in driven(cli, file).err


@pytest.mark.parametrize(
    ("trace", "words"),
    [
        (Trace(np.zeros(100), 1e6, 0, "A"), "no pulse"),
        (Trace(np.random.default_rng(0).normal(size=10000), 1e6, 0, "A"), "no pulse"),
        (Trace(np.array([0, 1, np.nan, 1, 0, 0]), 1e6, 0, "A"), "no pulse"),
        (Trace(cut_off(), 30e3, 0, "A"), "every 20 µs"),
        (Trace(np.sin(np.arange(30000) / 100), 1e6, 0, "A"), "one pulse"),
        (Trace(cut_off(), 25e6, 0, "V"), "shunt"),
        (Trace(cut_off(), 25e6, 0, "°C"), "amperes"),
    ],
)
def test_a_trace_that_cannot_drive_is_refused(trace, words):
    with pytest.raises(InputError, match=words):
        load_scenario("kagan-rlc").driven_by(trace, 250)


def test_a_clipped_capture_and_a_scenario_with_no_such_coil_are_refused(cli, tmp_path):
    file = table(tmp_path / "a.csv", "time (s),current (A)", TIMES, np.minimum(cut_off(), 900))
    assert "clipped" in driven(cli, file, "--voltage", "250 V").err
    assert "kagan" in driven(cli, file, "--voltage", "250 V", scenario="ye-axon").err
    assert cli("model", "threshold", "kagan-rlc", "--voltage", "250 V").code == 2
