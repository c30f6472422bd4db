"""Open Ephys, Intan and version 1 of ABF, through the command."""

import numpy as np
import pytest
from pytest import approx
from recorder_files import write_abf1, write_intan, write_open_ephys, write_open_ephys_legacy
from recorder_samples import (
    AT,
    COUNT,
    EMG,
    RATE,
    ROWS,
    SIZES,
    SYNC,
    TIMES,
    board,
    edges,
    recorder_sample,
    stimulation,
)

rawio = pytest.importorskip("neo.rawio")
WINDOW = ("--window", "2ms:16ms")
ELECTRODE = [size * 0.195e-3 for size in SIZES]  # mV
ABF = [size / 3276.8 for size in SIZES]


def times(session):
    return [trial.time for trial in session.trials]


def from_neo(reader, stream):
    """Its first channel around the first stimulus."""
    reader.parse_header()
    raw = reader.get_analogsignal_chunk(0, 0, AT[0] - 40, AT[0] + 101, stream)
    return reader.rescale_signal_raw_to_float(raw, "float64", stream)[:, 0]


@pytest.mark.parametrize(("level", "old"), [(0, False), (1, True), (2, False), (3, True), (4, False)])
def test_open_ephys_at_any_level(level, old, tmp_path, imported, millivolts):
    parts = ["rat", "Record Node 101", "experiment1", "recording1", "structure.oebin"]
    write_open_ephys(tmp_path.joinpath(*parts[:4]), {"Rhythm": board()}, [(5100, "drug on")], old)
    session = imported(tmp_path.joinpath(*parts[: level + 1]), *WINDOW)
    assert times(session) == approx([2.5 + time for time in TIMES])
    assert millivolts(session, "CH1") == approx(ELECTRODE)
    assert millivolts(session, "ADC1") == approx([size / 2 * 0.15258789 for size in SIZES])
    expected = from_neo(rawio.OpenEphysBinaryRawIO(str(tmp_path / "rat")), 0)
    assert session.trials[0].sweeps["CH1"].samples == approx(expected * 1e-6)


def test_open_ephys_recordings_streams_and_messages(tmp_path, imported, millivolts):
    for number, first in ((2, 5000), (10, 25_000)):
        slow = board(77, rows=ROWS[::2], rate=RATE / 2, edges=(), seconds=first / RATE - 0.077)
        streams, messages = {"Rhythm": board(first), "DAQ": slow}, [(first + AT[2], "big one")]
        write_open_ephys(tmp_path / f"rat/experiment1/recording{number}", streams, messages)
    session = imported(tmp_path / "rat", *WINDOW)
    assert times(session) == approx([start + time for start in (2.5, 12.5) for time in TIMES])
    assert millivolts(session, "Rhythm CH1") == millivolts(session, "DAQ CH1") == approx(ELECTRODE * 2)
    assert session.trials[0].sweeps["DAQ CH1"].rate == RATE / 2
    assert times(imported(tmp_path / "rat", "--trigger", "big one", *WINDOW)) == approx([3.1, 13.1])


def test_open_ephys_after_a_gap_and_a_crash(tmp_path, imported, millivolts):
    numbers = np.arange(COUNT) + np.where(np.arange(COUNT) < 1000, 0, 400)
    stream = board(numbers=numbers, edges=[(numbers[at], state) for at, state in edges(0)[:-1]])
    folder = write_open_ephys(tmp_path / "renamed", {"Rhythm": stream})
    for file in folder.rglob("*.npy"):
        file.write_bytes(file.read_bytes().replace(b"(7,)", b"(0,)").replace(b"(2048,)", b"(0,)   "))
    data = next(folder.rglob("continuous.dat"))
    data.write_bytes(data.read_bytes()[:-101])
    session = imported(data, *WINDOW)
    assert times(session) == approx([0.1, 0.3, 0.8, 1.0])
    assert millivolts(session, "CH1") == approx(ELECTRODE)
    assert "cut off" in session.notes


@pytest.mark.parametrize("channel", ["CH2", "2"])
def test_open_ephys_legacy(channel, tmp_path, imported, millivolts):
    folder, steps = tmp_path / "rat", {channel: 0.195, "ADC1": 0.00015258789}
    paused = [(at + (4000 if at < 1024 else 6000), state) for at, state in edges(0)]
    write_open_ephys_legacy(
        folder, steps, ROWS, RATE, [4000, 7024], paused, [(4000, "Software time: 1@1Hz"), (4600, "go")]
    )
    session = imported(folder, *WINDOW)
    assert times(session) == approx([2.1, 2.3, 3.6, 3.8])
    assert millivolts(session, channel) == approx(ELECTRODE)
    assert millivolts(imported(folder, "--trigger", "go", *WINDOW), channel) == approx(ELECTRODE[1:2])
    if channel == "CH2":
        write_open_ephys_legacy(tmp_path / "even", steps, ROWS, RATE, [0, 1024], edges(0))
        expected = from_neo(rawio.OpenEphysRawIO(str(tmp_path / "even")), 0)
        assert session.trials[0].sweeps[channel].samples == approx(expected * 1e-6)
    write_open_ephys_legacy(folder, steps, 2 * ROWS, RATE, [0, 1024], edges(0), ending="_2")
    both = imported(folder / f"100_{channel}.continuous", *WINDOW)
    assert millivolts(both, channel) == approx([*ELECTRODE, *(2 * size for size in ELECTRODE)])
    assert times(both) == sorted(times(both))


@pytest.mark.parametrize("layout", ["blocks", "signals", "channels"])
def test_intan_rhd(layout, tmp_path, imported, millivolts):
    signals = {
        "amplifier": {"A-000": EMG, "A-001": EMG / 2},
        "auxiliary": {"A-AUX1": 20_000 + np.repeat(EMG[::4], 4)},
        "analogin": {"ANALOG-IN-1": 32768 + EMG},
        "digitalin": {"DIGITAL-IN-01": 0 * SYNC, "DIGITAL-IN-02": 1 - SYNC if layout == "signals" else SYNC},
    }
    path = write_intan(
        tmp_path / "rat" / ("a.rhd" if layout == "blocks" else "info.rhd"), signals, RATE, layout
    )
    session = imported(path if layout == "blocks" else path.parent, *WINDOW)
    assert times(session) == approx(TIMES)
    assert millivolts(session, "A-001") == approx([size / 2 for size in ELECTRODE])
    assert millivolts(session, "A-AUX1") == approx([size * 0.0374 for size in SIZES], rel=1e-4)
    for stream, name, factor in ((0, "A-000", 1e-6), (2, "ANALOG-IN-1", 1)):
        expected = from_neo(rawio.IntanRawIO(str(path)), stream) * factor
        assert session.trials[0].sweeps[name].samples == approx(expected, abs=1e-7 * factor, rel=1e-6)


@pytest.mark.parametrize("layout", ["blocks", "signals", "channels"])
def test_intan_stimulation_gives_the_intensities(layout, tmp_path, imported, millivolts):
    words = stimulation([2, 4, 6, 8])
    words[AT[3]] |= 0x8000
    signals = {
        "amplifier": {"A-000": EMG, "A-001": 0 * EMG},
        "dcamplifier": {"A-000": np.full(COUNT, 612), "A-001": np.full(COUNT, 512)},
        "stim": {"A-000": words & 0x2000, "A-001": words},
        "digitalin": {"DIGITAL-IN-01": np.arange(COUNT) // 100 % 2},
    }
    path = write_intan(
        tmp_path / "rat" / ("a.rhs" if layout == "blocks" else "info.rhs"), signals, RATE, layout
    )
    session = imported(path, *WINDOW)
    assert times(session) == approx(TIMES)
    assert [(trial.intensity, trial.duration) for trial in session.trials] == [
        (n, 0.001) for n in (20, 40, 60, 80)
    ]
    assert session.header.intensity_unit == "µA"
    assert millivolts(session, "A-000") == approx(ELECTRODE)
    assert session.trials[0].sweeps["A-000_DC"].samples[0] == approx(-1.923)
    assert "compliance" in session.notes
    assert len(imported(path, "--trigger", "DIGITAL-IN-01", *WINDOW).trials) == 10


def test_intan_with_a_gap_and_cut_off(tmp_path, imported, millivolts):
    stamps = np.arange(COUNT) + np.where(np.arange(COUNT) < 1024, 0, 2000)
    path = write_intan(
        tmp_path / "a.rhd", {"amplifier": {"A-000": EMG}, "digitalin": {"DIN-00": SYNC}}, RATE, stamps=stamps
    )
    path.write_bytes(path.read_bytes()[:-100])
    session = imported(path, *WINDOW)
    assert times(session) == approx([0.1, 0.3, 1.6, 1.8])
    assert millivolts(session, "A-000") == approx(ELECTRODE)
    assert "cut off" in session.notes


@pytest.mark.parametrize("starts", [None, [0, 200_000, 400_000, 600_000]])
def test_abf_1_has_its_sweeps_apart(starts, tmp_path, imported, millivolts):
    sweeps = np.stack([ROWS[at - 20 : at + 108] for at in AT])
    path = write_abf1(tmp_path / "a.abf", {"FDI": "mV", "APB": "mV"}, sweeps, RATE, starts=starts)
    session = imported(path, "--stimulus-at", "10ms", *WINDOW)
    assert millivolts(session, "FDI") == approx(ABF)
    assert np.diff(times(session)) == approx([2 if starts else 0.064] * 3)
    path.write_bytes(path.read_bytes()[: 6144 + 3 * 512])
    session = imported(path, "--stimulus-at", "10ms", *WINDOW)
    assert millivolts(session, "FDI") == approx(ABF[:3])
    assert "cut off" in session.notes


def test_abf_tags_are_events_and_comments_only_when_named(tmp_path, imported, refused, millivolts):
    path = recorder_sample("abf-1", tmp_path / "a.abf")
    assert millivolts(imported(path, *WINDOW), "FDI") == approx(ABF)
    write_abf1(path, {"FDI": "mV"}, ROWS[None, :, :1], RATE, mode=3, tags=[(30_000, "drug on", 1)])
    assert 'events "drug on": 1' in refused(path)
    assert millivolts(imported(path, "--trigger", "drug on", *WINDOW), "FDI") == approx(ABF[1:2])


def test_a_real_abf_1_without_a_list_of_sweeps(shared, imported):
    path = shared / "data/lab-files/real/pyABF/130618-1-12.abf"
    session = imported(path, "--stimulus-at", "10ms", *WINDOW)
    assert [trial.amplitudes["ch0"] for trial in session.trials] == approx([14.391, 13.765, 13.452], abs=1e-3)


def test_a_clock_that_runs_backwards_is_noted(tmp_path, imported):
    folder = write_open_ephys_legacy(tmp_path / "rat", {"CH1": 0.195}, ROWS[:, :1], RATE, [0, 0], edges(0))
    assert "runs backwards" in imported(folder, *WINDOW).notes


def test_a_folder_of_them_gives_a_session_for_each_recording(tmp_path, cli):
    lab = tmp_path / "lab"
    for number in (1, 2):
        write_open_ephys(
            lab / f"rat/Record Node 101/experiment1/recording{number}", {"Rhythm": board(5000 * number)}
        )
    signals = {"amplifier": {"A-000": EMG}, "digitalin": {"DIN-00": SYNC}}
    write_intan(lab / "mouse/info.rhd", signals, RATE, "channels")
    for kind in ("vhdr", "bdf", "xdf"):
        recorder_sample(kind, lab / f"{kind}.{kind}")
    result = cli("import", lab, "--out", tmp_path / "sessions", *WINDOW)
    assert result.code == 0, result.err
    assert {path.stem for path in (tmp_path / "sessions").rglob("*.h5")} == {
        "rat",
        "mouse",
        "vhdr",
        "bdf",
        "xdf",
    }
