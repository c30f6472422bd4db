import csv
import io
import math
from dataclasses import replace

import numpy as np
import pytest
from made_sessions import NEW, STEEPNESS, TAU, VOLTAGES, Made

from stimrig.analysis.measures import Window
from stimrig.errors import InputError
from stimrig.record.events import Exclusion
from stimrig.record.session import open_session
from stimrig.results import points as points_module
from stimrig.results.analysis import Analysis, analyse, overlay
from stimrig.results.controls import verdict
from stimrig.results.prediction import agreement, current_errors, predicted_criterion
from stimrig.results.settings import Settings
from stimrig.results.thresholds import strength_duration

TRIAL_COLUMNS = (
    "trial,block,time_s,channel,status,set_voltage_v,initial_voltage_v,final_voltage_v,"
    "duration_us,energy_j,peak_current_a,intensity,amplitude_mv,latency_ms,predicted_mv"
)


@pytest.fixture
def made():
    return Made().block()


@pytest.fixture
def file(made, tmp_path):
    return made.save(tmp_path / "rat.h5")


def test_fit_gives_each_channel_and_duration(cli, made, file):
    fits = cli("fit", file, "--json").json["fits"]
    assert [(fit["group"], fit["y"]) for fit in fits] == [
        ({"duration_us": width}, name) for width in (50, 100, 300) for name in ("LG", "TA")
    ]
    for fit in fits:
        width = fit["group"]["duration_us"] / 1e6
        middle = made.midpoint(width)
        expected = (made.maxima[fit["y"]] * 1e3, -STEEPNESS / middle, middle, made.criterion(width))
        assert [fit[key] for key in ("A", "B", "C", "criterion")] == pytest.approx(expected, rel=1e-3)
        assert (fit["status"], fit["criterion_method"], fit["criterion_of"]) == (
            "ok",
            "fit",
            "largest response",
        )


def test_the_criterion_is_a_share_of_the_largest_response_to_any_stimulus(made):
    curve = analyse(made.electrical("Maximum", share=2).session()).curves[0]
    assert curve.criterion.value == pytest.approx(made.criterion(50e-6, 0.4), rel=1e-3)


def test_strength_duration_finds_the_membrane(cli, made, file):
    first, _ = cli("strength-duration", file, "--json").json["fits"]
    assert (first["method"], first["group"]["channel"]) == ("waveform", "LG")
    assert first["time_constant_us"] == pytest.approx(TAU * 1e6, rel=0.03)
    assert first["rheobase"] == pytest.approx(140 * math.sqrt(1 - math.log(4) / STEEPNESS), rel=0.02)
    relative = [made.criterion(width) / made.criterion(300e-6) for width in (50e-6, 100e-6, 300e-6)]
    assert [point["relative_energy"] for point in first["points"]] == pytest.approx(relative, rel=1e-3)


@pytest.mark.parametrize("kind", ["coil-check", "change", "position", "train", "threshold-hunt"])
def test_other_pulses_make_no_curve(made, kind):
    assert len(analyse(made.block([1e-4], block="Other", kind=kind).session()).curves) == 6


def test_trials_prints_a_row_per_trial_and_channel(cli, made, tmp_path):
    made.pulse(400.0, 50e-6, block="=1+1", status="misfire").add(Exclusion(0.0, 2, "moved"))
    out = cli("trials", made.save(tmp_path / "rat.h5")).out
    rows = list(csv.DictReader(io.StringIO(out)))
    assert out.startswith(TRIAL_COLUMNS)
    assert len(rows) == 2 * made.count
    assert [row["status"] for row in (rows[0], rows[2], rows[-1])] == ["ok", "excluded", "misfire"]
    found = [float(rows[-4][key]) for key in ("duration_us", "amplitude_mv", "latency_ms", "predicted_mv")]
    assert found == pytest.approx([300, 10, 2.5, 9], rel=0.01)
    assert (rows[0]["intensity"], rows[-1]["block"]) == ("", "'=1+1")


@pytest.mark.parametrize("command", ["fit", "strength-duration"])
def test_the_text_output_names_the_method(cli, file, command):
    out = cli(command, file).out
    assert (
        "20 % of maximum (the largest response), by fit" if command == "fit" else "first-order membrane"
    ) in out


@pytest.mark.parametrize("status", ["misfire", "unknown", "fault", "incomplete", "aborted"])
def test_only_ok_trials_are_fitted(made, status):
    clean = analyse(made.session()).results()
    made.trial(
        9.0, block="Main", kind="recruitment", conditions=NEW, duration=50e-6, energy=1.0, status=status
    )
    assert analyse(made.session()).results() == clean


def test_a_silent_muscle_has_no_response():
    curves = analyse(Made(maxima={"LG": 1e-2, "TA": 0.0}).block([50e-6]).session()).curves
    assert [curve.fit.status for curve in curves] == ["ok", "no_response"]
    assert math.isnan(curves[1].criterion.value)


def test_a_rise_between_the_repeats_of_one_voltage_is_a_step():
    made = Made()
    for volts, shares in {100: (0, 0, 0), 200: (0, 0, 0), 300: (0.1, 0.4, 0.8), 400: (1, 1, 1)}.items():
        for repeat, share in enumerate(shares):
            made.trial(share, kind="recruitment", set_voltage=volts, energy=volts / 10 + repeat / 100)
    curve = analyse(made.session()).curves[0]
    assert (curve.fit.status, curve.criterion.method) == ("no_finite_fit", "interpolation")
    assert curve.criterion.value == pytest.approx(20.01 + 10 * 0.2 / (1.3 / 3), rel=1e-3)


def test_an_adaptive_block_is_pooled_and_says_so():
    made = Made(scatter=0.02)
    for width in (50e-6, 100e-6, 300e-6):
        for share in (0.6, 0.85, 0.92, 1.0, 1.1, 1.5):
            made.pulse(share * 140 / -math.expm1(-width / TAU), width, kind="adaptive-strength-duration")
    curves = [curve for curve in analyse(made.session()).curves if curve.channel == "LG"]
    assert len({curve.fit.A for curve in curves}) == 1
    for curve in curves:
        fit = curve.record()
        assert (fit["pooled"], fit["criterion_method"]) == (True, "pooled fit")
        assert "shared across durations" in fit["notes"][0]
        assert fit["criterion"] == pytest.approx(made.criterion(curve.duration), rel=0.05)


def test_a_thyristors_banks_make_one_strength_duration_curve():
    made = Made()
    for bank, width in ((1e-3, 60e-6), (2e-3, 90e-6), (6e-3, 150e-6)):
        setup = {"conditions": replace(NEW, capacitance=bank), "labels": {"duration_measured": True}}
        for volts in VOLTAGES:
            made.pulse(volts, width * (1 + volts * 1e-6), block=str(bank), **setup)
    first, _ = strength_duration(analyse(made.session()))
    assert first.durations == pytest.approx([60e-6, 90e-6, 150e-6], rel=1e-3)
    assert first.usual_fit.time_constant == pytest.approx(TAU, rel=0.05)


def test_set_ups_are_told_apart():
    made = Made().block([50e-6], block="Gaps").block([50e-6], block="Gaps", conditions=replace(NEW, gap=2e-3))
    groups = [curve.group for curve in analyse(made.session()).curves[::2]]
    assert groups == [{"gap_mm": 0, "duration_us": 50}, {"gap_mm": 2, "duration_us": 50}]


def test_event_by_event_equals_all_at_once():
    made = Made(scatter=0.05).block([50e-6, 300e-6], VOLTAGES[::2]).add(Exclusion(0.0, 9))
    session = made.pulse(300.0, 50e-6).add(Exclusion(0.0, 3), Exclusion(0.0, 9, excluded=False)).session()
    live = Analysis()
    for event in session.events:
        live.add(event)
        live.results()
    assert live.results() == analyse(session).results()


def test_a_new_trial_refits_its_own_series_alone(made, monkeypatch):
    live = analyse(made.session())
    live.results()
    before, fitted, fit = live.curves, [], points_module.fit_recruitment
    monkeypatch.setattr(
        points_module, "fit_recruitment", lambda x, *rest: fitted.append(len(x)) or fit(x, *rest)
    )
    live.add(made.pulse(100.0, 100e-6).events[-1])
    live.results()
    assert fitted == [len(VOLTAGES) + 1] * 2
    assert [old is new for old, new in zip(before, live.curves, strict=True)] == [1, 1, 0, 0, 1, 1]


def test_reanalysis_options(cli, made, file):
    def first(*options):
        return cli("fit", file, "--json", *options).json["fits"][0]

    assert first("--window", "2ms:4.5ms")["A"] == pytest.approx(5, rel=1e-3)
    assert first("--criterion", "50%")["criterion"] == pytest.approx(made.midpoint(50e-6), rel=1e-3)
    assert first("--exclude", "1,3-5")["n"] == len(VOLTAGES) - 4
    assert first("--low-pass", "100Hz")["A"] < 5
    assert first("--y", "ta")["y"] == "TA"
    assert first("--x", "voltage")["C"] == pytest.approx(140 / -math.expm1(-50e-6 / TAU), rel=0.02)
    between = first("--interpolate")
    assert between["criterion_method"] == "interpolation"
    assert between["criterion"] == pytest.approx(made.criterion(50e-6), rel=0.02)


def test_saving_keeps_the_settings_with_the_results_and_the_raw_data_as_they_were(cli, file):
    options = ["--window", "2ms:9ms", "--high-pass", "30Hz", "--criterion", "35%", "--exclude", "4", "--json"]
    raw, trials, plain = file.read_bytes(), open_session(file).trials, cli("fit", file, "--json").json
    chosen = cli("fit", file, *options).json
    assert file.read_bytes() == raw
    cli("fit", file, *options, "--save")
    session = open_session(file)
    assert (session.trials, session.events[-1].data) == (trials, chosen)
    assert cli("fit", file, "--saved", "--json").json == chosen
    assert cli("fit", file, "--json").json == plain


def test_an_excluded_trial_can_be_taken_back(made):
    session = made.add(Exclusion(0.0, 2)).session()
    assert analyse(session).status(2) == "excluded"
    assert analyse(session, include=frozenset({2})).status(2) == "ok"


def test_refused_settings_leave_the_analysis_as_it_was(made):
    analysis = analyse(made.session())
    before = analysis.results()
    for wrong in (Settings(low_pass=20e3), Settings(Window(0.1, 0.2))):
        with pytest.raises(InputError):
            analysis.settings = wrong
        assert analysis.results() == before


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--window", "100ms:200ms"], "run from -20 to 25 ms"),
        (["--window", "2:16"], "no unit"),
        (["--low-pass", "20kHz"], "less than 15 kHz"),
        (["--low-pass", "10Hz", "--high-pass", "1kHz"], "must be below"),
        (["--criterion", "120%"], "between 0 % and 100 %"),
        (["--exclude", "999"], "no trial 999"),
        (["--exclude", "5-2"], "no list of trials"),
        (["--exclude", "2", "--include", "2"], "both"),
        (["--y", "Sol"], "it has LG, TA"),
        (["--x", "colour"], "energy or voltage"),
        (["--by", "colour"], "cannot be split"),
    ],
)
def test_wrong_options_are_refused(cli, file, options, words):
    outcome = cli("fit", file, *options)
    assert (outcome.code, outcome.out) == (2, "")
    assert words in outcome.err


@pytest.mark.parametrize(
    ("drift", "fade", "outcome"),
    [
        (1.14, 1, "accepted"),
        (1.16, 1, "rejected"),
        (0.84, 1, "rejected"),
        (1, 0.84, "rejected"),
        (50, 1, "rejected"),
    ],
)
def test_the_controls_verdict(drift, fade, outcome):
    assert verdict(analyse(Made().day(drift, fade).session())).outcome == outcome


def test_a_session_without_controls_is_unchecked(made):
    assert verdict(analyse(made.session())).outcome == "unchecked"


def test_overlay_pairs_by_channel_and_duration(made):
    other = Made(maxima={"TA": 1e-3}).block([300e-6, 75e-6])
    pairs = overlay(analyse(made.session()), analyse(other.session()))
    both = [(one.channel, one.duration, two.duration) for one, two in pairs if one and two]
    assert (both, len(pairs)) == ([("TA", 300e-6, 300e-6)], 7)


def test_the_stored_predictions_against_the_measurements(made):
    analysis = analyse(made.session())
    found = agreement(analysis)["LG"]
    assert found.error(found.blind) == pytest.approx(
        0.1 * np.sqrt(np.mean(found.measured**2)) / 1e-2, rel=0.01
    )
    assert found.coverage == 1
    assert current_errors(analysis) == pytest.approx(0.02)
    assert predicted_criterion(analysis.curves[0], analysis) == pytest.approx(made.criterion(50e-6), rel=0.02)
