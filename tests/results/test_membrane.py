"""What strength-duration claims, on nerves whose order is known. The field is a cosine, cut off."""

from dataclasses import replace

import numpy as np
import pytest
from made_sessions import NEW, Made, energy
from scipy.signal import lfilter

from stimrig.results.analysis import analyse
from stimrig.results.tables import strength_duration_table
from stimrig.results.thresholds import strength_duration
from stimrig.trace import Trace

T, PEAK = np.arange(400) * 1e-6, 55e-6
USUAL = (50e-6, 100e-6, 300e-6)


def current(width):
    rising = np.sin(np.pi / 2 * np.minimum(T, width) / PEAK) * (T <= 2 * PEAK)
    return np.maximum(rising, 0) * np.exp(-np.maximum(T - width, 0) / 5e-6)


def drive(width, lags):
    volts = np.diff(current(width), prepend=0)
    for lag in lags:
        volts = lfilter([-np.expm1(-1e-6 / lag)], [1, -np.exp(-1e-6 / lag)], volts)
    return volts.max()


def nerve(lags, widths=USUAL, threshold=120.0, seed=0):
    made = Made(f"rat {seed}", maxima={"LG": 1e-2}, scatter=0.02, seed=seed)
    made.events[0] = replace(made.events[0], rig={"coil": "new", "limits": {"voltage": "400 V"}})
    for width in widths:
        needed = threshold * drive(widths[-1], lags) / drive(width, lags)
        for volts in range(80, 401, 10):
            pulse = {"set_voltage": volts, "initial_voltage": volts, "energy": energy(volts, width)}
            traces = {"current": Trace(volts * current(width), 1e6)}
            share = 1 / (1 + 4 * (needed / volts) ** 20)
            made.trial(
                share,
                block="Main",
                kind="recruitment",
                conditions=NEW,
                duration=width,
                traces=traces,
                **pulse,
            )
    return made


def records(made):
    return strength_duration(analyse(made.session()))[0].records()


def test_shorter_pulses_are_advised_on_a_first_order_membrane_and_then_find_it():
    lapicque, waveform = records(nerve([100e-6]))
    assert "needs shorter pulses, of 28 µs or less" in waveform["notes"][0]
    assert lapicque["descriptive"]
    (found,) = records(nerve([100e-6], (10e-6, 20e-6, *USUAL), 80.0))
    assert found["time_constant_us"] == pytest.approx(100, rel=0.25)
    assert not found["descriptive"]


def test_they_are_not_advised_where_the_rig_could_not_excite_with_them():
    assert "may lack the voltage" in records(nerve([100e-6], threshold=310.0))[1]["notes"][0]


@pytest.mark.parametrize("widths", [USUAL, (30e-6, *USUAL)])
def test_a_nerve_of_higher_order_is_given_neither_the_advice_nor_a_membrane(widths):
    lapicque, waveform = records(nerve([65e-6, 65e-6], widths, 100.0))
    assert waveform["time_constant_us"] is None
    assert "no such membrane" in waveform["notes"][0]
    assert "shorter" not in waveform["notes"][0]
    assert "not the membrane's" in lapicque["notes"][0]


def test_the_terminal_and_both_reports_call_the_fallback_descriptive(cli, tmp_path):
    files = [nerve([65e-6, 65e-6], seed=seed).save(tmp_path / f"{seed}.h5") for seed in range(2)]
    assert "descriptive" in next(
        x for x in cli("strength-duration", files[0]).out.splitlines() if "lapicque" in x
    )
    for count in (1, 2):
        cli("report", *files[:count], "--out", page := tmp_path / f"{count}.html")
        assert ">descriptive</td>" in page.read_text("utf-8")


@pytest.mark.parametrize("method", ["weiss", "weiss-relative", "lapicque"])
def test_no_interval_is_negative_and_a_magnetic_table_is_told_of_its_pulses(tmp_path, method):
    (path := tmp_path / "t.csv").write_text("width_us,threshold_pctMSO\n100,60\n200,50\n400,30\n")
    (fit,) = strength_duration_table(path, method=method)
    assert 0 < fit["time_constant_ci_us"][0] < fit["time_constant_us"] / 10
    assert "assumes rectangular pulses" in fit["notes"][0]
    assert "poorly known" in fit["notes"][1]
