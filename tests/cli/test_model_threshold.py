"""`stimrig model threshold`, and what a scenario gives the model view."""

import numpy as np
import pytest
from scipy.io import loadmat

from stimrig.errors import InputError
from stimrig.model.live import micro_coil
from stimrig.model.scenarios import SCENARIOS, load_scenario


def threshold(cli, scenario, *settings, more=()):
    return cli("model", "threshold", scenario, *(f"--set={each}" for each in settings), "--json", *more)


def test_the_truncating_stimulator(cli):
    found = threshold(cli, "kagan-igbt", "duration=50us", "diameter=16 µm").json
    assert (found["threshold_v"], found["energy_j"]) == pytest.approx((203.1, 5.05), rel=0.002)
    assert found["velocity_m_s"] == pytest.approx(50.2, rel=0.01)
    assert "228.1 V" in cli("model", "threshold", "kagan-igbt").out


def test_a_micro_coils_threshold_is_its_k(cli):
    found = threshold(cli, "ye-axon", "distance=800um", "grid=paper").json
    assert (found["threshold_mv"], found["threshold_v"]) == (pytest.approx(73.11, rel=0.001), None)
    assert found["site_mm"] == pytest.approx(1.194, abs=0.02)


def test_a_scenario_file(cli, tmp_path):
    file = tmp_path / "mine.toml"
    file.write_text('Scenario = "Kagan RLC"\ncoil = "d"\ngap = "3 mm"\nmyelin = "I"\n', encoding="utf-16")
    assert threshold(cli, file, "gap=1 mm").json["threshold_v"] == pytest.approx(131.3, rel=0.001)


@pytest.mark.parametrize(
    ("scenario", "setting", "reason"),
    [
        ("kagan-rlc", "offset=-2.925 mm", "too weak"),
        ("kagan-igbt", "gap=1 m", "too weak"),
        ("kagan-rlc", "myelin_permittivity=100", "outside the model's range"),
        ("roth-basser", "offset=0 mm", "too weak"),
        ("roth-basser", "membrane=passive", "passive"),
        ("ye-soma", "current=5 nA", "nothing to block"),
        ("ye-soma", "beta_n=printed", "nothing to block"),
    ],
)
def test_a_case_that_never_fires_gets_a_message(cli, scenario, setting, reason):
    done = threshold(cli, scenario, setting)
    found = done.json
    assert done.code == 0
    assert reason in done.err
    assert reason in found.pop("message")
    assert set(found.values()) == {None}


def test_a_spike_from_the_fibres_cut_end_is_flagged(cli):
    done = threshold(cli, "kagan-rlc", "gap=30 mm")
    assert abs(done.json["site_mm"]) > 40
    assert "sealed end" in done.err


@pytest.mark.parametrize(
    ("scenario", "setting", "words"),
    [
        ("kagan-rlc", "diameter=13 mm", "use 1 µm to 30 µm"),
        ("kagan-rlc", "diameter=13", "no unit"),
        ("kagan-rlc", "node_shift=nan", "node_shift"),
        ("kagan-igbt", "duration=1 s", "outside the model's range"),
        ("kagan-igbt", "diamter=13um", '"diameter"'),
        ("kagan-igbt", "measured_voltage=200 V", "go together"),
        ("cretu", "depth=2 mm", "outside the arm"),
        ("cretu", "varied=gl", "gna"),
        ("ye-soma", "frequency=1 MHz", "10 kHz"),
        ("ye-axom", "phase=1 ms", '"ye-axon"'),
    ],
)
def test_bad_input_is_refused(cli, scenario, setting, words):
    done = threshold(cli, scenario, setting)
    assert (done.code, done.out) == (2, "")
    assert words in done.err


def test_a_stimulus_beyond_any_membrane_ends_with_a_message_and_no_nan(cli, tmp_path):
    done = threshold(cli, "kagan-igbt", more=("--at", "100 kV", "--out", tmp_path / "a.npz"))
    assert "outside the model's range" in done.json["at"]["message"]
    with np.load(tmp_path / "a.npz") as saved:
        assert all(np.isfinite(saved[name]).all() for name in saved)


def test_the_course_is_saved_and_never_overwritten_unasked(cli, tmp_path):
    more = "--at", "300 V", "--out", tmp_path / "a.mat"
    assert threshold(cli, "kagan-igbt", more=more).json["at"]["fired"]
    saved = loadmat(tmp_path / "a.mat", squeeze_me=True)
    assert saved["potential_v"].shape == saved["h"].shape == (len(saved["time_s"]), 67)
    assert saved["potential_v"][:, 10].max() == pytest.approx(0.0314, abs=0.001)
    assert threshold(cli, "kagan-igbt", more=more).code == 2
    assert threshold(cli, "kagan-igbt", more=("--out", tmp_path / "a.txt")).code == 2
    assert threshold(cli, "kagan-igbt", more=("--out", tmp_path / "a.svg")).code == 0
    assert "Membrane potential" in (tmp_path / "a.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_scenario_gives_the_view_a_whole_picture(name):
    scenario = load_scenario(name)
    course, (turns, nerve) = scenario.simulate(scenario.typical_amplitude), scenario.outline()
    assert course.fired
    assert course.message is None
    assert course.potential.shape == (len(course.times), len(course.x))
    assert all(gate.min() >= 0 and gate.max() <= 1 for gate in (course.m, course.h, course.n))
    integral = np.cumsum((course.gradient[1:] + course.gradient[:-1]) / 2 * np.diff(course.x))
    assert course.field[0] + integral == pytest.approx(
        course.field[1:], abs=0.03 * np.abs(course.field).max()
    )
    assert {each.shape[1] for each in (*turns, nerve)} == {2}


def test_the_view_has_the_field_in_volts_per_metre():
    course = load_scenario("roth-basser").simulate(165)  # 1 A/µs in 0.165 mH, less in the first step's mean.
    assert (course.field.max(), -course.gradient.min()) == pytest.approx((6.449, 192.0), rel=0.025)
    with pytest.raises(InputError):
        load_scenario("roth-basser").simulate(float("nan"))


def test_the_micro_coil_rigs_model_blocks_only_under_the_assumed_waveform():
    usual, strong = micro_coil.predict_block(2.16, 400), micro_coil.predict_block(30, 400)
    assert usual.assumed.amplitude == pytest.approx(0.03393, rel=0.001)
    assert usual.resting_rate == pytest.approx(20.8, rel=0.01)
    assert usual.physical.rate == pytest.approx(usual.resting_rate, rel=1e-4)
    cases = usual.assumed, usual.physical, strong.assumed, strong.physical
    assert [case.blocked for case in cases] == [False, False, True, False]
    assert "assumed" in usual.assumed.label
    assert "physical" in usual.physical.label
    assert micro_coil.predict_block(1000, 400).assumed.rate is None
