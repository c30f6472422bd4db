"""Blackrock, Spike2 and TDMS recordings, with the troubles that real ones have."""

import struct

import numpy as np
import pytest
from lab_files import (
    ANALOG,
    FRONT_END,
    evoked,
    nsx_header,
    pulses,
    write_abf2,
    write_nev,
    write_nsx,
    write_smr,
    write_tdms,
)
from pytest import approx

RATE = 30_000
TIMES, SIZES = [0.2, 0.7, 1.2, 1.7], [1.0, 2.0, 4.0, 8.0]  # s, mV
INPUTS = {"TA": FRONT_END, "force": ANALOG, "ainp1": ANALOG}
CHANGES = [(round((time + delay) * RATE), word) for time in TIMES for delay, word in ((0, 1), (0.001, 0))]


@pytest.fixture
def steps():
    emg = evoked(RATE, 2, TIMES, SIZES, artefact=3, noise=0)
    return np.stack([emg * 4000, emg * 100, pulses(RATE, 2, TIMES, 30_000)], axis=1)


def times(session):
    return [trial.time for trial in session.trials]


@pytest.mark.parametrize("major", [2, 3])
def test_blackrock_channels_keep_their_own_scales(major, tmp_path, steps, imported, millivolts):
    path = write_nsx(tmp_path / "a.ns5", INPUTS, [(0, steps)], major=major)
    session = imported(path, "--trigger", "ainp1")
    assert session.header.channels == ("TA", "force")
    assert times(session) == approx(TIMES)
    assert millivolts(session, "TA") == approx(SIZES)
    assert millivolts(session, "force") == approx(np.array(SIZES) * 100 * 5000 / 32764)
    assert session.header.created.startswith("2021-03-1")


def test_blackrock_agrees_with_neo(tmp_path, steps, imported):
    rawio = pytest.importorskip("neo.rawio")
    steps += np.random.default_rng(0).integers(-200, 200, steps.shape)
    write_nsx(tmp_path / "a.ns5", INPUTS, [(0, steps)])
    session = imported(write_nev(tmp_path / "a.nev", CHANGES, [1, 2, 3]))
    neo = rawio.BlackrockRawIO(str(tmp_path / "a"))
    neo.parse_header()
    stamps, _, words = neo.get_event_timestamps(0, 0, 0)
    assert times(session) == approx(neo.rescale_event_timestamp(stamps[words == "1"]))
    raw = neo.get_analogsignal_chunk(0, 0, 5400, 9001, 0)
    expected = neo.rescale_signal_raw_to_float(raw, "float64", 0) * [1e-6, 1e-3, 1e-3]
    assert np.stack([each.samples for each in session.trials[0].sweeps.values()], 1) == approx(expected)


def test_blackrock_tiny_gaps_leave_one_recording(tmp_path, steps, imported, millivolts):
    blocks = [(0, steps[:6050]), (6052, steps[6052:30_000]), (30_003, steps[30_003:])]
    write_nev(tmp_path / "a.nev", CHANGES)
    session = imported(write_nsx(tmp_path / "a.ns5", INPUTS, blocks))
    assert "2 tiny timestamp gap(s), of up to 100 µs" in session.notes
    assert millivolts(session, "TA") == approx(SIZES)
    sweep = session.trials[0].sweeps["TA"]
    assert sweep.times[np.flatnonzero(sweep.samples < 0)[0]] == approx(0.007)


def test_blackrock_pause_is_never_spanned(tmp_path, steps, imported):
    write_nev(tmp_path / "a.nev", CHANGES)
    session = imported(write_nsx(tmp_path / "a.ns5", INPUTS, [(0, steps[:21_100]), (35_900, steps[35_900:])]))
    assert [trial.status for trial in session.trials] == ["ok", "incomplete", "ok", "ok"]
    assert session.trials[1].sweeps["TA"].times[-1] == approx(99 / RATE)
    assert session.trials[2].sweeps["TA"].start == approx(-100 / RATE)


def test_blackrock_events_that_disagree_about_pauses(tmp_path, steps, imported, refused, millivolts):
    write_nev(tmp_path / "a.nev", [(50_000, 0), *CHANGES])
    path = write_nsx(tmp_path / "a.ns5", INPUTS, [(0, steps)])
    session = imported(path)
    assert "disagrees with the signals about pauses" in session.notes
    assert millivolts(session, "TA") == approx(SIZES)
    write_nev(tmp_path / "a.nev", CHANGES)
    write_nsx(path, INPUTS, [(0, steps[:RATE]), (0, steps[RATE:])])
    assert "trigger from a signal" in refused(path)
    assert millivolts(imported(path, "--trigger", "ainp1"), "TA") == approx(SIZES)


def test_blackrock_files_at_two_rates(tmp_path, steps, imported):
    write_nsx(tmp_path / "a.ns5", INPUTS, [(0, steps)])
    write_nsx(tmp_path / "a.ns2", {"TA": FRONT_END}, [(0, steps[::30, :1])], period=30)
    sweeps = imported(write_nev(tmp_path / "a.nev", CHANGES)).trials[0].sweeps
    assert (sweeps["TA"].rate, sweeps["TA ns2"].rate) == (30_000, 1000)


def test_blackrock_2_1_takes_its_scale_from_the_event_file(tmp_path, steps, imported, millivolts):
    head = struct.pack("<8s16sIII", b"NEURALSG", b"", 1, 1, 7)
    (tmp_path / "a.ns5").write_bytes(head + steps[:, 0].astype("<i2").tobytes())
    assert millivolts(imported(write_nev(tmp_path / "a.nev", CHANGES, [7])), "chan7") == approx(SIZES)


def test_blackrock_with_a_timestamp_on_every_sample(tmp_path, steps, imported, millivolts):
    rows = np.ones(len(steps), [("mark", "u1"), ("tick", "<u8"), ("count", "<u4"), ("x", "<i2", 3)])
    rows["tick"], rows["x"] = 1_700_000_000 * 10**9 + np.arange(len(steps)) * 10**9 // RATE, steps
    (tmp_path / "a.ns6").write_bytes(nsx_header(INPUTS, major=3, resolution=10**9) + rows.tobytes())
    session = imported(tmp_path / "a.ns6", "--trigger", "ainp1")
    assert times(session) == approx(TIMES, abs=1e-5)
    assert millivolts(session, "TA") == approx(SIZES)


def test_blackrock_cut_off_is_read_as_far_as_it_goes(tmp_path, steps, imported, millivolts):
    path = write_nsx(tmp_path / "a.ns5", INPUTS, [(0, steps)])
    path.write_bytes(path.read_bytes()[:180_001])
    session = imported(path, "--trigger", "ainp1")
    assert "cut off" in session.notes
    assert millivolts(session, "TA") == approx(SIZES[:2])


def test_blackrock_refusals(tmp_path, steps, refused):
    assert "sample interval of 0 s" in refused(write_nsx(tmp_path / "a.ns5", INPUTS, [(0, steps)], period=0))
    assert "b.ns5" in refused(write_nev(tmp_path / "b.nev", CHANGES))
    message = refused(write_nsx(tmp_path / "c.ns5", INPUTS, [(0, steps)]))
    assert all(text in message for text in ("--trigger", '"TA": uV, 30 kHz, 2 s', '"ainp1": mV'))


@pytest.mark.parametrize("trigger", ["artefact", "Artifact:ta"])
def test_stimuli_from_the_artefact(trigger, tmp_path, imported, millivolts):
    emg = evoked(RATE, 2, TIMES, SIZES, artefact=0.5, noise=0.002)
    session = imported(
        write_nsx(tmp_path / "a.ns5", {"TA": FRONT_END}, [(0, emg[:, None] * 4000)]), "--trigger", trigger
    )
    assert times(session) == approx(TIMES)
    assert millivolts(session, "TA") == approx(SIZES, abs=0.02)


def test_a_sync_line_that_rests_high(tmp_path, steps, imported):
    steps[:, 2] = 30_000 - steps[:, 2] + np.random.default_rng(0).normal(0, 30, len(steps))
    path = write_nsx(tmp_path / "a.ns5", INPUTS, [(0, steps)])
    assert times(imported(path, "--trigger", "ainp1")) == approx(TIMES)


def test_intensities_from_a_log_whose_length_is_checked(tmp_path, steps, imported, refused):
    path, log = write_nsx(tmp_path / "a.ns5", INPUTS, [(0, steps)]), tmp_path / "log.csv"
    log.write_text("Rat 3\n\nTrial;Current (mA);Width (us)\n1;0,5;50\n2;1;50\n3;;100\n4;2;100\n")
    session = imported(path, "--trigger", "ainp1", "--log", log)
    assert [trial.intensity for trial in session.trials] == [0.5, 1, None, 2]
    assert [trial.duration for trial in session.trials] == approx([50e-6, 50e-6, 100e-6, 100e-6])
    assert (session.header.intensity_name, session.header.intensity_unit) == ("Current", "mA")
    log.write_text("1\n2\n3\n")
    message = refused(path, "--trigger", "ainp1", "--log", log)
    assert "4 stimuli" in message and "3 intensities" in message
    assert "--log" in refused(path, "--trigger", "ainp1", "--intensity", "current")


def test_a_window_may_open_before_the_stimulus(tmp_path, steps, imported):
    path = write_nsx(tmp_path / "a.ns5", INPUTS, [(0, steps)])
    session = imported(path, "--trigger", "ainp1", "--window", "-30ms:16ms", "--value", "ta")
    assert (session.header.window[:2], session.header.channels) == ((-0.03, 0.016), ("TA",))
    assert {trial.status for trial in session.trials} == {"ok"}


def test_spike2_mixed_rates_and_pauses(tmp_path, imported):
    pytest.importorskip("neo")
    fast, slow = (evoked(rate, 2, TIMES, SIZES) for rate in (10_000, 2000))
    waves = {
        "TA": (10_000, "mV", [(0, fast[:2010]), (0.201, fast[2010:7040]), (1.1, fast[11_000:])]),
        "SOL": (2000, "uV", [(0, slow)]),
    }
    session = imported(write_smr(tmp_path / "a.smr", waves, {"Stim": TIMES, "Keyboard": [0.1]}))
    assert [trial.amplitudes["SOL"] * 1e6 for trial in session.trials] == approx(SIZES, abs=1e-3)
    assert [trial.amplitudes.get("TA", 0) * 1e3 for trial in session.trials] == approx([1, 0, 4, 8], rel=1e-3)
    assert [each.rate for each in session.trials[0].sweeps.values()] == [10_000, 2000]
    assert session.trials[1].sweeps["TA"].times[-1] < 0.004
    assert "TA: the recording has pauses" in session.notes


def test_spike2_refusals(tmp_path, refused):
    pytest.importorskip("neo")
    path = write_smr(tmp_path / "a.smr", {"TA": (0, "mV", [(0, np.zeros(99))])}, {})
    assert '"TA" has a sample interval of 0 s' in refused(path)
    write_smr(path, {"TA": (2000, "mV", [(0, np.zeros(4000))])}, {"Keyboard": [0.1]})
    assert "say when the stimuli came" in refused(path)
    assert "export it from Spike2" in refused(path.rename(tmp_path / "a.smrx"))


@pytest.mark.parametrize("gap_free", [False, True])
def test_abf_2_agrees_with_neo(gap_free, tmp_path, imported, refused, millivolts):
    rawio = pytest.importorskip("neo.rawio")
    rows = np.stack([evoked(10_000, 2, TIMES, SIZES), pulses(10_000, 2, TIMES)], axis=1)
    sweeps = rows.reshape(1 if gap_free else 4, -1, 2)
    path = write_abf2(tmp_path / "a.abf", {"EMG": "mV", "TTL": "V"}, sweeps, 10_000, gap_free)
    session = imported(path, "--span", "10ms:20ms")
    assert millivolts(session, "EMG") == approx(SIZES, rel=1e-3)
    assert times(session) == approx(TIMES if gap_free else [0.2, 2.2, 4.2, 6.2])
    neo = rawio.AxonRawIO(str(path))
    neo.parse_header()
    expected = neo.rescale_signal_raw_to_float(neo.get_analogsignal_chunk(0, 0, 1900, 2201, 0), "float64", 0)
    assert session.trials[0].sweeps["EMG"].samples == approx(expected[:, 0] / 1e3)
    data = bytearray(path.read_bytes())
    data[116:124] = struct.pack("<q", 2**40)
    path.write_bytes(data)
    assert "is damaged" in refused(path)


SCALED = {
    "NI_Scaling_Status": "unscaled",
    "NI_Number_Of_Scales": 1,
    "NI_Scale[0]_Scale_Type": "Linear",
    "NI_Scale[0]_Linear_Slope": 1e-6,
    "NI_Scale[0]_Linear_Y_Intercept": 0.5,
}


@pytest.mark.parametrize(("pieces", "large"), [(1, 2**23), (1, 100), (7, 100)])
def test_tdms_in_small_and_large_chunks(pieces, large, tmp_path, imported, monkeypatch):
    pytest.importorskip("nptdms")
    monkeypatch.setattr("stimrig.exchange.readers.tdms_chunks.LARGE_CHUNK", large)
    emg = evoked(RATE, 2, TIMES, SIZES, noise=0.05)
    channels = {"Sync": pulses(RATE, 2, TIMES, 5000).astype("i4"), "TA": np.rint(emg * 1e3).astype("i2")}
    path = write_tdms(tmp_path / "a.tdms", {"rig": channels}, 1 / RATE, pieces, **SCALED)
    session = imported(path, "--span", "200ms:200ms")
    assert times(session) == approx(TIMES)
    assert session.trials[1].sweeps["TA"].samples == approx(channels["TA"][15_000:27_001] * 1e-6 + 0.5)


def test_tdms_interleaved_in_one_chunk(tmp_path, imported, monkeypatch, millivolts):
    pytest.importorskip("nptdms")
    monkeypatch.setattr("stimrig.exchange.readers.tdms_chunks.LARGE_CHUNK", 100)
    channels = {"Sync": pulses(RATE, 2, TIMES), "TA": evoked(RATE, 2, TIMES, SIZES) / 1e3}
    path = write_tdms(tmp_path / "a.tdms", {"rig": channels}, 1 / RATE)
    rows, data = np.stack(list(channels.values()), axis=1).tobytes(), bytearray(path.read_bytes())
    data[4] |= 1 << 5
    path.write_bytes(data[: -len(rows)] + rows)
    assert millivolts(imported(path), "TA") == approx(SIZES)


def test_tdms_groups_are_sweeps(tmp_path, imported, refused, millivolts):
    pytest.importorskip("nptdms")
    groups = {f"trial {size}": {"TA": evoked(RATE, 0.05, [0.01], [size]) / 1e3} for size in SIZES}
    path = write_tdms(tmp_path / "a.tdms", groups, 1 / RATE, wf_start_offset=-0.01)
    assert millivolts(imported(path), "TA") == approx(SIZES)
    write_tdms(path, groups, None)
    assert "--rate" in refused(path)
    assert millivolts(imported(path, "--rate", "30kHz", "--stimulus-at", "10ms"), "TA") == approx(SIZES)
    for interval, named in ((0.0, "interval of 0 s"), (1e-30, "1e+30 Hz"), (float("nan"), "interval of nan")):
        assert named in refused(write_tdms(path, groups, interval))
