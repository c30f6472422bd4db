import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from stimrig.errors import InputError
from stimrig.model.circuit import Circuit, discharge
from stimrig.model.coil import BUILTIN_COILS
from stimrig.model.pulse import pulse

NEW = Circuit(680e-6, 5e-6, 0.123)
NETLIST = """stimulator
C1 c1 0 {c.capacitance} IC={volts}
Rextra c1 col {c.extra_resistance}
C2 col 0 5u IC={volts}
S1 col em gate 0 igbt
C3 col em 0.68u IC={volts}
D1 col snub ideal
R2 col snub 2
C4 snub em 3u IC={volts}
L1 em a {c.inductance} IC=0
Rcoil a b {c.coil_resistance}
Rshunt b 0 5m
D2 0 fw ideal
R1 fw em {c.freewheel_resistance}
Vgate gate 0 PWL(0 1 {duration} 1 {opened} 0)
.model igbt SW(Ron=1m Roff=1e8 Vt=0.5 Vh=0.01)
.model ideal D(Is=1e-9 N=0.1 Rs=1e-5)
.options method=gear reltol=1e-5
.control
tran 50n 600u 0 50n uic
let across = v(col) - v(em)
wrdata out.txt i(L1) v(c1) across
quit
.endc
.end
"""


# ngspice 39: volts, µs, peak A, final V, energy J, coil heat J, switch peak V, fall µs.
@pytest.mark.parametrize(
    "row",
    [
        (250, 50, 953.4, 199.98, 7.65, 3.69, 685, 13.7),
        (250, 75, 957.0, 165.70, 11.92, 6.39, 630, 13.6),
        (250, 100, 957.0, 134.56, 15.09, 8.55, 539, 13.5),
        (250, 150, 957.0, 86.30, 18.72, 11.12, 361, 13.5),
        (250, 200, 957.0, 54.53, 20.24, 12.23, 231, 13.5),
        (250, 300, 957.0, 21.53, 21.09, 12.86, 92, 13.4),
        (400, 50, 1525.5, 319.96, 19.59, 9.46, 1095, 13.7),
        (400, 300, 1531.2, 34.44, 54.00, 32.92, 147, 13.5),
    ],
)
def test_the_command_gives_the_ngspice_table(cli, row):
    found = cli("model", "pulse", "--voltage", f"{row[0]}V", "--duration", f"{row[1]}us", "--json").json
    keys = ("peak_current_a", "final_voltage_v", "energy_j", "coil_heat_j", "switch_peak_v")
    assert [found[key] for key in keys] == approx(row[2:7], rel=0.004)
    assert found["fall_time_us"] == approx(row[7], abs=0.2)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize(
    ("circuit", "duration"),
    [
        (Circuit(680e-6, 4e-6, 0.025), 100e-6),
        (Circuit(680e-6, 4e-6, 0.025), 300e-6),  # the current has reversed when the switch opens
        (Circuit(47e-6, 12e-6, 0.3), 35e-6),
        (Circuit(2.2e-3, 0.5e-6, 0.04, 0.01), 20e-6),
        (Circuit(100e-6, 10e-6, 0.03, 0.02, freewheel_resistance=3.0), 150e-6),
    ],
)
def test_other_circuits_follow_ngspice(tmp_path, circuit, duration):
    netlist = NETLIST.format(c=circuit, volts=300, duration=duration, opened=duration + 1e-9)
    (tmp_path / "in.cir").write_text(netlist)
    subprocess.run(["ngspice", "-b", "in.cir"], cwd=tmp_path, capture_output=True, timeout=120, check=True)
    time, current, _, voltage, _, across = np.loadtxt(tmp_path / "out.txt").T
    found = discharge(circuit, 300, duration)
    ours = np.interp(time, found.time, found.current, right=0)
    assert np.abs(ours - current).max() < 0.01 * np.abs(current).max()
    assert found.final_voltage == approx(voltage[-1], abs=0.5)
    assert found.coil_heat == approx(circuit.coil_resistance * np.trapezoid(current**2, time), rel=0.01)
    assert found.switch_peak == approx(np.abs(across[time > duration]).max(), rel=0.03)


@pytest.mark.parametrize("ohms", [0.02, 2 * (5e-6 / 680e-6) ** 0.5, 0.5])
def test_a_thyristor_pulse_solves_its_equation_ringing_critical_or_damped(ohms):
    found = discharge(Circuit(680e-6, 5e-6, ohms, 0.0, 0.0, "thyristor"), 100.0)

    def slopes(_, state):
        return (state[1] - ohms * state[0]) / 5e-6, -state[0] / 680e-6

    exact = solve_ivp(slopes, (0, found.time[-1]), (0, 100), t_eval=found.time, rtol=1e-9, atol=1e-9).y
    assert found.current == approx(exact[0].clip(0), abs=1e-3 * found.peak_current)
    assert found.energy == approx(680e-6 * 100**2 / 2)
    assert found.coil_heat == approx(680e-6 * (100**2 - found.final_voltage**2) / 2, rel=1e-3)


def test_times_to_peak_current():
    expected = dict(zip("ABCDEFGHI", (165, 183, 183, 176, 287, 323, 31, 32, 27), strict=True))
    for name, microseconds in expected.items():
        coil = BUILTIN_COILS[name]
        circuit = Circuit(6.6e-3, coil.inductance, coil.resistance, 27.7e-3, 0.0, "thyristor")
        assert discharge(circuit, 1.0).time_to_peak * 1e6 == approx(microseconds, abs=0.6)


def test_a_plain_cut_off_decays_through_one_ohm():
    found = pulse(231.8, 50e-6, scenario="kagan-rlc")
    at_end, later = np.interp([50e-6, 54.45e-6], found.time, found.current)
    assert later / at_end == approx(1 / np.e, rel=0.005)
    assert (found.final_voltage, found.energy) == approx((176.1, 7.71), rel=0.002)


def test_with_no_freewheel_path_the_switch_sees_more():
    broken = discharge(replace(NEW, freewheel_resistance=None), 250, 50e-6)
    assert broken.switch_peak > 1.3 * discharge(NEW, 250, 50e-6).switch_peak


def test_the_previous_coil_reaches_the_cut_off_current_near_260_volts(cli):
    found = cli("model", "pulse", "--voltage", "260 V", "--set", "coil=Previous", "--json").json
    assert found["peak_current_a"] == approx(1580, rel=0.005)
    assert (found["inductance_uh"], found["computed_inductance_uh"]) == approx((4, 5.315), rel=1e-3)


def test_the_command_takes_the_scenarios_keys_and_saves_the_waveform(cli, tmp_path):
    keys = ("--set", "capacitance=1 mF", "--set", "extra_resistance=10 mΩ", "--set", "duration=80us")
    words = ("model", "pulse", "--voltage", "100V", *keys, "--set", "gap=1mm", "--out", tmp_path / "p.csv")
    expected = discharge(replace(NEW, capacitance=1e-3, extra_resistance=0.01), 100, 80e-6)
    assert re.search(rf"Peak current +{expected.peak_current:.1f} A", cli(*words).out)
    saved = np.loadtxt(tmp_path / "p.csv", delimiter=",", skiprows=1)
    assert saved[:, 1] == approx(expected.current, abs=1e-3)
    assert "already exists" in cli(*words).err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--voltage", "250"], "no unit"),
        (["--voltage=-5V"], "from 0 V"),
        (["--voltage", "1V", "--duration", "0us"], "more than zero"),
        (["--voltage", "1V", "--duration", "1s"], "outside the model's range"),
        (["--voltage", "1V", "--duration", "50us", "--set", "duration=60us"], "twice"),
        (["--voltage", "1V", "--set", "coil=Z"], "no built-in coil"),
        (["--voltage", "1V", "--set", "capacitence=1mF"], 'did you mean "capacitance"'),
        (["--voltage", "1V", "--scenario", "cretu"], "kagan-igbt"),
    ],
)
def test_bad_input_is_refused(cli, words, cause):
    outcome = cli("model", "pulse", *words)
    assert (outcome.code, outcome.out) == (2, "")
    assert cause in outcome.err


@pytest.mark.parametrize("change", [{"capacitance": 0.0}, {"inductance": float("nan")}, {"switch": "relay"}])
def test_an_impossible_circuit_is_refused(change):
    with pytest.raises(InputError):
        replace(NEW, **change)
