"""`stimrig bench check` on files."""

import numpy as np
import pytest
import spice_captures as spice

needs_ngspice = pytest.mark.skipif(not spice.HAVE_NGSPICE, reason="ngspice is not installed")
PULSE = ("--voltage", "250V", "--duration", "150us", "--json")


@pytest.fixture
def capture():
    return spice.capture(spice.current(250, 150e-6), np.random.default_rng(0))


@needs_ngspice
@pytest.mark.parametrize(("write", "sign"), [(spice.write_isf, 1), (spice.write_csv, -1)])
def test_the_reference_netlist(shared, cli, tmp_path, write, sign):
    waveform = spice.reference_current((shared / "spec" / "stimulator.cir").read_text(), 250, "150u")
    path = write(tmp_path / "capture", *spice.capture(waveform, np.random.default_rng(1), sign=sign))
    done = cli("bench", "check", path, *PULSE, "--shunt", "5mOhm")
    found = done.json
    assert (done.code, found["pass"], found["reasons"]) == (0, True, [])
    assert found["polarity"] == ("positive" if sign > 0 else "negative")
    assert (found["duration_us"], found["fall_time_us"]) == pytest.approx((150, 13.5), abs=0.5)
    values = [found[key] for key in ("peak_current_a", "inductance_uh", "loop_resistance_mohm")]
    assert values == pytest.approx([957, 5, 204], rel=0.01)


@needs_ngspice
def test_the_current_is_found_beside_the_gate_and_an_idle_input(cli, tmp_path, capture):
    times, codes, step = capture
    gate = 5.0 * (np.abs(times - times[0] - 115e-6) < 75e-6)
    idle = np.random.default_rng(0).normal(0, 0.01, len(times))
    columns = np.column_stack([times, gate + idle, codes * step, idle])
    np.savetxt(tmp_path / "c.csv", columns, "%.7e", ",", header="TIME,CH1,CH2,CH3", comments="")
    done = cli("bench", "check", tmp_path / "c.csv", *PULSE)
    assert done.json["pass"] and "CH2 is most like a discharge" in done.err
    done = cli("bench", "check", tmp_path / "c.csv", *PULSE, "--channel", "ch3")
    assert (done.code, done.json["faults"], done.json["peak_current_a"]) == (1, ["no-pulse"], None)
    assert cli("bench", "check", tmp_path / "c.csv", *PULSE, "--channel", "CH1").code == 1


@needs_ngspice
def test_amperes_need_no_shunt_and_tolerances_can_be_changed(cli, tmp_path, capture):
    times, codes, step = capture
    columns = np.column_stack([times * 1e6, codes * step / spice.SHUNT / 1e3])
    np.savetxt(tmp_path / "c.csv", columns, "%.4f", ",", header="Time (us),Current (kA)", comments="")
    words = ("bench", "check", tmp_path / "c.csv", "--voltage", "250V", "--duration", "148us")
    assert cli(*words).out.endswith("PASS\n")
    assert "FAIL\n- late turn-off" in cli(*words, "--tolerance", "conduction=1us").out


def test_a_real_probe_clamped_on_backwards_gives_the_same_measures(shared, cli, tmp_path):
    path = shared / "data" / "coil-current" / "coil_top.csv"
    table = np.loadtxt(path, delimiter=",", skiprows=3)
    np.savetxt(tmp_path / "reversed.csv", table[:, :2] * [1, -1], delimiter=",")
    options = ("--voltage", "250V", "--duration", "60us", "--sensitivity", "0.5mV/A", "--json")
    forward, backward = (
        cli("bench", "check", each, *options).json for each in (path, tmp_path / "reversed.csv")
    )
    assert (forward["polarity"], backward["polarity"]) == ("positive", "negative")
    assert forward["peak_current_a"] == pytest.approx(1028.8, rel=0.01)
    for key in ("peak_current_a", "duration_us", "fall_time_us", "inductance_uh", "loop_resistance_mohm"):
        assert backward[key] == pytest.approx(forward[key], rel=1e-6)


def test_real_captures_of_something_else_fail_for_one_reason(shared, cli):
    for name, reason in (("tds3000_math_envelope.isf", "clipped"), ("plotek_test.csv", "shape")):
        done = cli("bench", "check", shared / "data" / "tektronix" / name, *PULSE)
        assert (done.code, done.json["faults"]) == (1, [reason])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--voltage 250 --duration 150us", "no unit"),
        ("--voltage 0V --duration 150us", "voltage must lie between"),
        ("--voltage 250V --duration 150s", "duration must lie between"),
        ("--voltage 250V", "commanded duration"),
        ("--voltage 250V --duration 150us --shunt 0Ohm", "shunt or sensitivity must lie"),
        ("--voltage 250V --duration 150us --rig simulated-thyristor", "cannot be turned off"),
        ("--voltage 250V --duration 150us --tolerance peek=3%", 'did you mean "peak"'),
        ("--voltage 250V --duration 150us --channel CH9", 'no channel "CH9"'),
    ],
)
def test_bad_options_are_named(cli, tmp_path, options, words):
    (tmp_path / "c.csv").write_text("0,1\n1,2\n2,3\n")
    done = cli("bench", "check", tmp_path / "c.csv", *options.split())
    assert done.code == 2 and words in done.err
