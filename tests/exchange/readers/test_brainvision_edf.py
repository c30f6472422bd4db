"""BrainVision, EDF and BDF files, through the command."""

from contextlib import ExitStack

import numpy as np
import pytest
from pytest import approx
from recorder_files import write_brainvision, write_edf
from recorder_samples import AT, EMG, MARKERS, RATE, ROWS, SIZES, SYNC, TIMES, recorder_sample

from stimrig.exchange.formats import format_of, open_recording
from stimrig.exchange.options import ImportOptions

WINDOW = ("--window", "2ms:16ms")
HALF_MICROVOLTS = [size * 0.5e-3 for size in SIZES]
CHANNELS = ["FDI,,0.5,µV", "APB,,0.5,µV"]


def times(session):
    return [trial.time for trial in session.trials]


def opened(path):
    with ExitStack() as stack:
        return open_recording(path, format_of(path), ImportOptions(), stack)


@pytest.mark.parametrize(
    ("kind", "orientation", "encoding", "given"),
    [
        ("INT_16", "MULTIPLEXED", "utf-8", ".vhdr"),
        ("INT_32", "VECTORIZED", "cp1252", ".eeg"),
        ("IEEE_FLOAT_32", "MULTIPLEXED", "utf-8-sig", ".vmrk"),
    ],
)
def test_brainvision_needs_no_option(kind, orientation, encoding, given, tmp_path, imported, millivolts):
    channels, markers = ["FDI\\1 left,,0.5,µV", "APB,,,"], [*MARKERS, "SyncStatus,Sync On,9,1,0"]
    path = write_brainvision(
        tmp_path / "a.vhdr", channels, ROWS, RATE, markers, kind, encoding, DataOrientation=orientation
    )
    session = imported(path.with_suffix(given), *WINDOW)
    assert times(session) == approx(TIMES)
    assert millivolts(session, "FDI, left") == approx(HALF_MICROVOLTS)
    assert millivolts(session, "APB") == approx(HALF_MICROVOLTS)
    assert session.header.created.startswith("2021-03-04T10:30")


def test_brainvision_as_text(tmp_path, imported, millivolts):
    path = write_brainvision(
        tmp_path / "a.vhdr", CHANNELS, ROWS, RATE, MARKERS, DataFormat="ASCII", DataOrientation="VECTORIZED"
    )
    path.write_bytes(path.read_bytes() + b"[ASCII Infos]\nDecimalSymbol=,\nSkipLines=0\nSkipColumns=1\n")
    lines = ("name " + " ".join(f"{value:.1f}" for value in column).replace(".", ",") for column in ROWS.T)
    path.with_suffix(".eeg").write_text("\n".join(lines))
    assert millivolts(imported(path, *WINDOW), "FDI") == approx(HALF_MICROVOLTS)


def test_a_new_segment_follows_a_pause(tmp_path, imported, millivolts):
    markers = [*MARKERS, "New Segment,,1001,1,0,20210304103100500000"]
    session = imported(write_brainvision(tmp_path / "a.vhdr", CHANNELS, ROWS, RATE, markers), *WINDOW)
    assert times(session) == approx([0.1, 0.3, 60.6, 60.8])
    assert millivolts(session, "FDI") == approx(HALF_MICROVOLTS)
    assert "pauses" in session.notes


def test_segments_count_from_time_zero(tmp_path, imported, millivolts):
    rows = np.concatenate([ROWS[at - 20 : at + 80] for at in AT])
    markers = [
        text for n in range(4) for text in (f"New Segment,,{n * 100 + 1},1,0", f"Time 0,,{n * 100 + 21},1,0")
    ]
    path = write_brainvision(
        tmp_path / "a.vhdr", CHANNELS, rows, RATE, markers, SegmentationType="MARKERBASED"
    )
    session = imported(path, *WINDOW)
    assert millivolts(session, "FDI") == approx(HALF_MICROVOLTS)
    assert [trial.sweeps["FDI"].start for trial in session.trials] == approx([-0.01] * 4)


def test_brainvision_files_renamed_cut_off_or_missing(tmp_path, imported, refused, millivolts):
    recorder_sample("vhdr", tmp_path / "a.vhdr")
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_stem("rat"))
    path, data = tmp_path / "rat.vhdr", tmp_path / "rat.eeg"
    data.write_bytes(data.read_bytes()[:5601])
    session = imported(path, *WINDOW)
    assert millivolts(session, "FDI") == approx(HALF_MICROVOLTS[:3])
    assert "rat.eeg is read instead" in session.notes and "cut off" in session.notes
    (tmp_path / "a.eeg").write_bytes(bytes(400))
    assert "names a.eeg, but rat.eeg" in refused(path)
    (tmp_path / "a.eeg").unlink()
    (tmp_path / "rat.vmrk").unlink()
    assert "no marker file" in refused(path)
    assert millivolts(imported(path, "--stimulus-at", "100ms", *WINDOW), "FDI") == approx(HALF_MICROVOLTS[:1])
    data.unlink()
    assert "must lie beside it" in refused(path)


@pytest.mark.parametrize("suffix", ["edf", "bdf"])
def test_each_edf_signal_has_its_own_rate_and_range(suffix, tmp_path, imported, millivolts):
    pyedflib = pytest.importorskip("pyedflib")
    path, limit = tmp_path / f"a.{suffix}", 2**23 if suffix == "bdf" else 2**15
    digital = {"digital_min": -limit, "digital_max": limit - 1}
    with pyedflib.EdfWriter(
        str(path), 2, pyedflib.FILETYPE_BDFPLUS if suffix == "bdf" else pyedflib.FILETYPE_EDFPLUS
    ) as file:
        file.setSignalHeaders(
            [
                {
                    "label": "FDI",
                    "dimension": "mV",
                    "sample_frequency": RATE,
                    "physical_min": -2,
                    "physical_max": 5,
                }
                | digital,
                {
                    "label": "force",
                    "dimension": "N",
                    "sample_frequency": 500,
                    "physical_min": 9,
                    "physical_max": -9,
                }
                | digital,
            ]
        )
        file.set_number_of_annotation_signals(5)
        file.writeSamples([EMG[:2000] / 1000, np.linspace(-8, 8, 500)])
        for time, text in [(0, "Recording starts"), *((time, "TMS") for time in TIMES)]:
            file.writeAnnotation(time, -1, text)
    session = imported(path, *WINDOW)
    assert times(session) == approx(TIMES)
    assert millivolts(session, "FDI") == approx([size / 1000 for size in SIZES], abs=2e-4)
    with pyedflib.EdfReader(str(path)) as file:
        for number, (part,) in enumerate(opened(path).episodes[0].signals.values()):
            assert part.rate == file.getSampleFrequency(number)
            assert part.read(3, part.count) == approx(file.readSignal(number)[3:], abs=1e-12)


def test_edf_with_pauses_never_closed_and_cut_off(tmp_path, imported, millivolts):
    starts = 0.25 + np.arange(8) * 0.128 + np.repeat([0, 30], 4)
    onsets = [0.35, 0.55, 30.85, 31.05]
    signals, marks = {"FDI": ("µV", 0.5, EMG.reshape(8, -1))}, [(time, "TMS") for time in onsets]
    path = write_edf(tmp_path / "a.edf", signals, 0.128, starts, marks, paused=True, stated=-1)
    path.write_bytes(path.read_bytes()[:-100])
    session = imported(path, *WINDOW)
    assert times(session) == approx(onsets)
    assert millivolts(session, "FDI") == approx(HALF_MICROVOLTS)
    assert "cut off" in session.notes and "pauses" in session.notes


@pytest.mark.parametrize(("rest", "code", "name"), [(0, 7, "7"), (0xFF00, 0xFF07, "7"), (255, 254, "254")])
def test_biosemi_status_gives_trigger_codes(rest, code, name, tmp_path, imported, millivolts):
    flags = np.where(np.arange(len(SYNC)) < 900, 0x980000, 0x1C0000)
    signals = {
        "EXG1": ("uV", 1, 100 * EMG),
        "Status": ("Boolean", 1 / 32, np.where(SYNC, code, rest) | flags),
    }
    path = write_edf(
        tmp_path / "a.bdf", {k: (*v[:2], v[2].reshape(8, -1)) for k, v in signals.items()}, 0.128
    )
    session = imported(path, *WINDOW)
    assert opened(path).event_counts() == {name: 4}
    assert times(session) == approx(TIMES)
    assert session.header.channels == ("EXG1",)
    assert millivolts(session, "EXG1") == approx([size / 10 for size in SIZES])


@pytest.mark.parametrize("name", ["brainvision.vhdr", "emg.edf"])
def test_the_continuous_emg(name, shared, imported, millivolts):
    session = imported(shared / "data/lab-files/made" / name, "--window", "15ms:50ms")
    assert millivolts(session, "FDI") == approx(
        [0.030, 0.106, 0.436, 1.418, 2.838, 3.665, 3.917, 3.986], abs=1e-3
    )


def test_real_files_agree_with_neo_and_pyedflib(shared):
    rawio, pyedflib = pytest.importorskip("neo.rawio"), pytest.importorskip("pyedflib")
    path = shared / "data/lab-files/real/mne/test.vhdr"
    neo, (episode,) = rawio.BrainVisionRawIO(str(path)), opened(path).episodes
    neo.parse_header()
    expected = neo.rescale_signal_raw_to_float(neo.get_analogsignal_chunk(), "float64")
    assert np.array_equal([part.read(0, part.count) for (part,) in episode.signals.values()], expected.T)
    assert episode.events["S253"] == approx([0.486, 4.935])
    path = shared / "data/lab-files/real/pyedflib/test_generator.bdf"
    with pyedflib.EdfReader(str(path)) as file:
        signals = opened(path).episodes[0].signals
        assert list(signals) == file.getSignalLabels()
        for number, (part,) in enumerate(signals.values()):
            assert part.rate == approx(file.getSampleFrequency(number))
            assert np.allclose(part.read(0, part.count), file.readSignal(number), rtol=0, atol=1e-9)
