"""Named windows, measures and % of Mmax, on an M-wave and an H-reflex whose sizes are known."""

import csv
import io
import json

import h5py
import numpy as np
import pytest
from made_sessions import NEW, VOLTAGES, Made, energy
from made_sweeps import sweeps
from pytest import approx

import stimrig
from stimrig.record.events import Ended, Started
from stimrig.record.session import write_session

STIMULI = np.repeat(np.arange(1.0, 17), 2)
M = 8 / (1 + np.exp(-(STIMULI - 9) * 1.5))
H = 3 / (1 + np.exp(-(STIMULI - 4.5) * 2)) * (1 - M / 8)
BOTH = ("--window", "M=4ms:20ms", "--window", "H=26ms:50ms")


@pytest.fixture(scope="module")
def channels():
    made = {"SOL": [(6, 10, M, "sine"), (30, 12, H, "sine")], "TA": [(4, 8, M / 2, "sine")]}
    return {name: sweeps(waves, "spike", 5e3, noise=0.002, count=len(M)) for name, waves in made.items()}


@pytest.fixture
def reflex(channels, tmp_path):
    trials = [
        stimrig.Trial(
            i + 1, 10.0 * i, kind="imported", intensity=x, sweeps={c: channels[c][i] for c in channels}
        )
        for i, x in enumerate(STIMULI)
    ]
    write_session(
        tmp_path / "reflex.h5", [Started("reflex", tuple(channels)), *trials, Ended(400, "finished")]
    )
    return tmp_path / "reflex.h5"


@pytest.fixture
def table(reflex, cli):
    assert cli("export", reflex, "--out", reflex.with_suffix(".csv"), "--table", "sweeps").code == 0
    return reflex.with_suffix(".csv")


@pytest.fixture
def fits(cli):
    return lambda *words: {(f["y"], f["window"]): f for f in cli("fit", *words, "--json").json["fits"]}


@pytest.fixture
def rows(cli):
    return lambda *words: list(csv.DictReader(io.StringIO(cli("trials", *words).out)))


def column(rows, name, **where):
    return [float(row[name]) for row in rows if where.items() <= row.items()]


def test_each_window_has_its_fits_and_rows(reflex, fits, rows):
    found = fits(reflex, *BOTH)
    assert [fit["status"] for fit in found.values()] == ["ok", "ok", "non_monotonic", "no_response"]
    assert found["SOL", "M"]["A"] == approx(8, rel=0.01)
    trials = rows(reflex, *BOTH)
    assert len(trials) == 4 * len(M)
    assert column(trials, "amplitude_mv", channel="SOL", window="H") == approx(H, abs=0.02)
    assert "window" not in rows(reflex)[0]


@pytest.mark.parametrize(
    "windows", [BOTH, ("--window", "26ms:50ms"), ("--window=a=26ms:50ms", "--window=b=4ms:20ms")]
)
def test_a_reflex_has_its_peak_threshold_and_ratio_to_the_m_wave(windows, reflex, fits):
    (fit,) = [fit for fit in fits(reflex, *windows).values() if fit["status"] == "non_monotonic"]
    assert (fit["peak"], fit["peak_at"]) == approx((H.max(), STIMULI[H.argmax()]), rel=0.01)
    assert fit["criterion"] == approx(4.5 - np.log(3 / (0.2 * H.max()) - 1) / 2, rel=0.03)
    assert fit["hmax_mmax"] == approx(H.max() / 8, rel=0.02)
    assert (fit["A"], fit["criterion_of"]) == (None, "peak")


def test_a_table_of_m_and_h_has_the_ratio(tmp_path):
    lines = [f"{x},{m},{h}" for x, m, h in zip(STIMULI, M, H, strict=True)]
    (tmp_path / "hm.csv").write_text("\n".join(["stimulus_mA,M_mV,H_mV", *lines]))
    m_wave, reflex = stimrig.fit_table(tmp_path / "hm.csv", "stimulus_mA", ["M_mV", "H_mV"])
    assert (m_wave["status"], m_wave["peak"], reflex["status"]) == ("ok", None, "non_monotonic")
    assert reflex["hmax_mmax"] == approx(H.max() / 8, rel=0.02)


def test_a_channels_window_replaces_a_general_one_and_other_channels_keep_theirs(reflex, fits):
    found = fits(reflex, "--window", "ta/M=3ms:14ms", "--window", "M=4ms:20ms", "--window", "SOL/H=26ms:50ms")
    spans = {key: fit["window_ms"] for key, fit in found.items()}
    assert spans == {("SOL", "M"): [4, 20], ("TA", "M"): [3, 14], ("SOL", "H"): [26, 50]}
    assert list(fits(reflex, "--window", "SOL/H=26ms:50ms")) == [("SOL", "H"), ("TA", "main")]


@pytest.mark.parametrize(
    ("windows", "words"),
    [
        (["GM/H=26ms:50ms"], "the channels are SOL, TA"),
        (["H=26ms:50ms", "H=30ms:40ms"], 'two windows are named "H"'),
        (["=2ms:16ms"], "is no window"),
        (["H=50ms:26ms"], "must end after it starts"),
        (["H=26ms:150ms"], "H=26ms:150ms must hold at least two samples"),
    ],
)
def test_a_wrong_window_is_refused(windows, words, reflex, cli):
    result = cli("fit", reflex, *(f"--window={each}" for each in windows))
    assert result.code == 2 and words in result.err


@pytest.mark.parametrize(
    ("measure", "name", "unit", "size"),
    [("area", "area_mv_ms", "mV·ms", 10 / np.pi), ("rms", "rms_mv", "mV", np.sqrt(10 / 16 / 8))],
)
def test_area_and_rms_are_those_of_a_sine(measure, name, unit, size, reflex, fits, rows):
    fit = fits(reflex, *BOTH, "--measure", measure)["SOL", "M"]
    assert (fit["A"], fit["y_unit"], fit["measure"]) == (approx(8 * size, rel=0.01), unit, measure)
    assert fit["criterion"] == approx(9 - np.log(4) / 1.5, rel=0.01)
    assert column(rows(reflex, *BOTH), name, channel="SOL", window="M") == approx(
        M * size, rel=0.01, abs=0.03
    )


def test_percent_of_mmax_refers_every_window_to_the_m_wave(reflex, fits, rows):
    found = fits(reflex, *BOTH, "--percent-mmax")
    assert (found["TA", "M"]["A"], found["TA", "M"]["y_unit"]) == (approx(100, rel=0.02), "% Mmax")
    assert found["SOL", "H"]["peak"] == approx(H.max() / 8 * 100, rel=0.02)
    percent = column(rows(reflex, *BOTH, "--percent-mmax"), "percent_mmax", channel="SOL", window="H")
    assert percent == approx(H / 8 * 100, abs=0.6)


def test_windows_and_measure_are_saved_and_python_gives_the_same(reflex, fits):
    first = fits(reflex, *BOTH, "--measure", "area", "--percent-mmax", "--save")
    assert fits(reflex, "--saved") == first
    assert list(fits(reflex, "--saved", "--window", "H")) == [("SOL", "H"), ("TA", "H")]
    for given in (list(BOTH[1::2]), {"M": "4ms:20ms", "H": stimrig.Window(26e-3, 50e-3)}):
        analysis = stimrig.analyse(reflex, window=given, measure="area", percent_mmax=True)
        assert analysis.fit_records() == list(first.values())


def test_an_import_keeps_its_windows_in_a_file_of_version_1(table, cli, fits, tmp_path):
    out = tmp_path / "named.h5"
    assert cli("import", table, "--out", out, "--window=SOL/M=4ms:20ms", "--window=SOL/H=26ms:50ms").code == 0
    assert list(fits(out)) == [("SOL", "M"), ("SOL", "H"), ("TA", "main")]
    assert list(fits(out, "--window", "2ms:16ms")) == [("SOL", "main"), ("TA", "main")]
    with h5py.File(out) as file:
        assert file.attrs["format_version"] == 1
        assert file["trials/amplitude_v"][:, 0] * 1e3 == approx(M, abs=0.03)
    assert cli("report", out, "--out", tmp_path / "r.html").code == 0
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("window M", "window H", "Hmax/Mmax", "rises and falls"))


def test_a_session_with_one_window_has_the_released_header(reflex):
    with h5py.File(reflex) as file:
        assert "windows" not in json.loads(file["header"][()])


def test_auto_takes_the_largest_wave_and_names_the_other(reflex, cli):
    result = cli("fit", reflex, "--window", "auto", "--json")
    soleus, tibialis = result.json["fits"]
    assert (soleus["A"], tibialis["window_ms"]) == (approx(8, rel=0.01), [2, 16])
    assert soleus["window_ms"][1] < 28 and "a smaller wave lies in 2" in result.err


def test_a_protocols_windows_decide_how_much_is_recorded(cli, rows, tmp_path):
    text = 'window = ["M=2ms:8ms", "{}/late=40ms:60ms"]\n[[block]]\nkind = "recruitment"\n'
    text += 'voltages = ["300 V"]\ndurations = ["100 us"]\nrepeats = 1\n'
    (tmp_path / "p.toml").write_text(text.format("Sol"))
    assert cli("run", tmp_path / "p.toml", "--fast", "--seed", "1", "--out", tmp_path / "p.h5").code == 0
    found = rows(tmp_path / "p.h5")
    assert [row["window"] for row in found] == ["M"] * 4 + ["late"]
    assert float(found[-1]["amplitude_mv"]) < 0.2 and not found[-1]["predicted_mv"]
    (trial,) = stimrig.open_session(tmp_path / "p.h5").trials
    assert list(trial.amplitudes.values()) == approx(
        np.array(column(found, "amplitude_mv", window="M")) / 1e3
    )

    (tmp_path / "p.toml").write_text(text.format("FDI"))
    refusal = cli("check", tmp_path / "p.toml")
    assert refusal.code == 2 and 'a channel "FDI"' in refusal.err


def test_strength_duration_controls_and_cohorts_go_by_a_peaked_curves_threshold(cli, tmp_path):
    def animal(seed, drift):
        made = Made(f"rat {seed}", maxima={"LG": 3e-3}, scatter=0.02, seed=seed)
        blocks = [("A", "control", 300), ("B", "recruitment", 50), ("B", "recruitment", 100)]
        for block, kind, width in [*blocks, ("B", "recruitment", 300), ("C", "control", 300)]:
            for volts in map(float, VOLTAGES):
                x = volts / (120 * (1 + 15 / width) * (drift if block == "C" else 1))
                share = 1 / (1 + np.exp(-12 * (x - 1.1))) / (1 + np.exp(8 * (x - 1.9))) + 0.01
                pulse = {"set_voltage": volts, "initial_voltage": volts, "energy": energy(volts, width / 1e6)}
                made.trial(share, block=block, kind=kind, conditions=NEW, duration=width / 1e6, **pulse)
        return made.save(tmp_path / f"{seed}.h5")

    files = [animal(1, 1.0), animal(2, 1.0), animal(3, 1.15)]
    assert {fit["status"] for fit in cli("fit", files[0], "--json").json["fits"]} == {"non_monotonic"}
    law = cli("strength-duration", files[0], "--method", "weiss", "--json").json["fits"][0]
    assert law["time_constant_us"] == approx(15, rel=0.15)
    found = cli("stats", *files, "--json").json
    assert [each["verdict"] for each in found["controls"]] == ["accepted", "accepted", "rejected"]
    assert found["t_tests"] and not found["anova"] and "rises and falls" in json.dumps(found)
    assert cli("report", *files, "--out", tmp_path / "cohort.html").code == 0
