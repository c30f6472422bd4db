"""Other laboratories' recordings give their references."""

import csv
import io

import numpy as np
import pytest
from pytest import approx


def column(rows, name, **where):
    chosen = [row for row in rows if all(row[key] == value for key, value in where.items())]
    return np.array([float(row[name] or "nan") for row in chosen])


@pytest.fixture
def data(shared):
    return shared / "data"


@pytest.fixture
def reference(data):
    return lambda name: list(csv.DictReader(io.StringIO((data / name / "reference.csv").read_text())))


@pytest.fixture
def trials(cli):
    return lambda session: list(csv.DictReader(io.StringIO(cli("trials", session.path).out)))


NAMED = "--sweep recording_index --time time_point:ms --value amplitude_mV --intensity stimulus_V"


@pytest.mark.parametrize("options", ["", NAMED, NAMED.replace(":ms", "") + " --channel channel_index"])
def test_monstim_fits_to_its_reference(options, cli, imported, data, reference, trials):
    session = imported(data / "monstim/sweeps.csv", "--window", "0.5ms:5ms", *options.split())
    rows, expected = trials(session), reference("monstim")
    assert column(rows, "amplitude_mv") == approx(column(expected, "p2p_mV"), rel=1e-7)
    assert column(rows, "intensity") == approx(column(expected, "stimulus_V"))
    assert session.trials[0].sweeps["1"].rate == 30_000
    (fit,) = cli("fit", session.path, "--json").json["fits"]
    assert [fit[key] for key in "ABC"] == approx([8.555897, -17.09072, 0.761938], rel=1e-5)


def test_monstim_needs_no_option(imported, data, reference, trials):
    session = imported(data / "monstim/sweeps.csv")
    assert column(trials(session), "amplitude_mv") == approx(column(reference("monstim"), "p2p_mV"), rel=0.05)
    assert "the response was found, and the window is 0." in session.notes


def test_mepfeatx_needs_no_window(imported, data, reference, trials):
    session = imported(data / "mepfeatx/ID01.mat", "--rate", "3kHz", "--stimulus-at", "50ms", "--unit", "uV")
    expected = column(reference("mepfeatx"), "p2p_meps_uV") / 1e3
    assert column(trials(session), "amplitude_mv") == approx(expected, rel=0.05)


def test_spike2_needs_no_window(imported, data, reference, trials):
    pytest.importorskip("neo")
    session = imported(data / "spike2/physiology.smr", "--trigger", "Hreflex")
    expected = column(reference("spike2"), "p2p_mV_28_55ms", channel="soleus")
    assert column(trials(session), "amplitude_mv", channel="soleus") == approx(expected, rel=0.05)
    assert all(f'"{name}": no response was found' in session.notes for name in ("FDI", "RC", "abdo", "HR"))
    assert session.trials[0].sweeps["soleus"].times[-1] == approx(0.1)


def test_mepfeatx_matches_its_authors(imported, refused, data, reference, trials):
    path = data / "mepfeatx/ID01.mat"
    message = refused(path)
    assert all(word in message for word in ("meps (451 × 152)", "--rate", "--stimulus-at", "--unit"))
    options = ("--rate", "3kHz", "--stimulus-at", "50ms", "--unit", "uV", "--window", "18ms:68ms")
    rows, expected = trials(imported(path, *options)), reference("mepfeatx")
    amplitudes, authors = column(rows, "amplitude_mv") * 1e3, column(expected, "authors_amplitude_uV")
    assert amplitudes == approx(column(expected, "p2p_meps_uV"), rel=1e-8)
    responded = authors > 0
    assert amplitudes[responded] == approx(authors[responded], rel=0.01)
    late = column(rows, "latency_ms") - column(expected, "authors_latency_ms")
    assert np.nanmedian(np.abs(late[responded])) < 1
    assert np.array_equal(column(rows, "response"), responded)


@pytest.mark.parametrize("window", [(28, 55), (8, 25)])
def test_spike2_h_reflexes(window, imported, data, reference, trials):
    pytest.importorskip("neo")
    start, end = window
    session = imported(data / "spike2/physiology.smr", "--trigger", "hreflex", f"--window={start}ms:{end}ms")
    rows = trials(session)
    for channel in ("soleus", "FDI"):
        expected = column(reference("spike2"), f"p2p_mV_{start}_{end}ms", channel=channel)
        assert column(rows, "amplitude_mv", channel=channel) == approx(expected, rel=1e-5)
    assert [t.time for t in session.trials] == approx(column(reference("spike2"), "event_s", channel="FDI"))
    assert not column(rows, "response", channel="FDI").any()
    assert session.trials[0].sweeps["HR"].unit == "bpm"


def test_spike2_artefacts_come_within_a_sample_of_the_events(imported, data, reference):
    pytest.importorskip("neo")
    session = imported(data / "spike2/physiology.smr", "--trigger", "artefact:soleus")
    events = column(reference("spike2"), "stim_sample", channel="FDI")
    assert [round(trial.time * 2000) for trial in session.trials] == approx(events, abs=1)


def test_spike2_lists_its_event_channels(refused, data):
    pytest.importorskip("neo")
    message = refused(data / "spike2/physiology.smr")
    assert all(text in message for text in ("--trigger", '"Hreflex": 20', '"Magnet": 10', '"HR": bpm'))


@pytest.mark.parametrize("options", [(), ("--trigger", "stim")])
def test_abf_counts_from_the_first_edge(options, imported, data, reference, millivolts):
    pytest.importorskip("neo")
    session = imported(data / "abf/File_axon_3.abf", "--window", "3ms:10ms", *options)
    assert millivolts(session, "VmRK") == approx(column(reference("abf"), "p2p_mV_3_10ms"))
    assert [trial.sweeps["VmRK"].start for trial in session.trials] == approx([-350 / 20_000] * 5)


def test_tdms_is_scaled(imported, data):
    pytest.importorskip("nptdms")
    (trial,) = imported(data / "tdms/raw1.tdms").trials
    assert trial.sweeps["First  Channel"].samples[:2] == approx([-0.18402661, 0.14801477], abs=1e-8)
    assert (len(trial.sweeps), len(trial.sweeps["First  Channel"].samples)) == (7, 2000)


def test_coil_current_is_one_sweep_of_three_channels(imported, data):
    (trial,) = imported(data / "coil-current/coil_top.csv").trials
    probe = trial.sweeps["1"]
    assert list(trial.sweeps) == ["1", "2", "4"]
    assert probe.samples.max() * 2000 == approx(1028.8, abs=0.1)
    assert probe.times[probe.samples.argmax()] == approx(71.98e-6, abs=1e-9)


def test_tektronix_captures(imported, data):
    (trial,) = imported(data / "tektronix/plotek_test.csv").trials
    assert [(len(each.samples), each.samples[0]) for each in trial.sweeps.values()] == [
        (5208, approx(-0.034)),
        (5208, approx(-0.032)),
    ]
    assert "is an envelope" in imported(data / "tektronix/tds3000_math_envelope.isf").notes


def test_a_table_of_amplitudes_is_sent_to_fit(refused, data):
    for name in ("hbmep/sample_data.csv", "cmap-scans/scans.csv"):
        assert "stimrig fit" in refused(data / name)
