"""XDF files, through the command and beside pyxdf."""

import gzip
from contextlib import ExitStack

import numpy as np
import pytest
from pytest import approx
from recorder_files import XDF_START, xdf_header, xdf_offset, xdf_samples
from recorder_samples import RATE, SIZES, TIMES, xdf_chunks

from stimrig.exchange.formats import format_of, open_recording
from stimrig.exchange.options import ImportOptions

WINDOW = ("--window", "2ms:16ms")
MICROVOLTS = [size / 1000 for size in SIZES]


@pytest.fixture
def opened():
    with ExitStack() as stack:
        yield lambda path: open_recording(path, format_of(path), ImportOptions(), stack)


def stream(path, stamps, rate, others=()):
    """A channel whose samples are their own indices."""
    rows = np.arange(len(stamps), dtype="<f4")[:, None]
    chunks = [xdf_samples(1, stamps[at : at + 250], rows[at : at + 250]) for at in range(0, len(rows), 250)]
    path.write_bytes(
        b"".join([XDF_START, xdf_header(1, "EMG", "float32", rate, [("", "mV")]), *chunks, *others])
    )
    return path


@pytest.mark.parametrize(("name", "stamped"), [("a.xdf", 1), ("a.xdfz", 7), ("a.xdf.gz", 512)])
def test_streams_and_markers_meet_on_the_recorders_clock(name, stamped, tmp_path, imported, millivolts):
    path, data = tmp_path / name, b"".join(xdf_chunks(stamped=stamped))
    path.write_bytes(gzip.compress(data) if name.endswith("z") else data)
    session = imported(path, *WINDOW)
    assert [trial.time for trial in session.trials] == approx([50 + time for time in TIMES])
    assert millivolts(session, "FDI") == approx(MICROVOLTS)
    assert millivolts(session, "APB") == approx([size / 2 for size in SIZES])
    assert session.trials[0].sweeps["FDI"].rate == RATE


def test_a_cut_off_or_damaged_file_gives_its_whole_parts(tmp_path, imported, millivolts):
    path, chunks = tmp_path / "a.xdf", xdf_chunks()
    path.write_bytes(b"".join(chunks)[:-5000])
    session = imported(path, *WINDOW)
    assert millivolts(session, "FDI") == approx(MICROVOLTS[:3])
    assert "cut off" in session.notes
    second = [index for index, chunk in enumerate(chunks) if len(chunk) > 5000][1]
    chunks[second] = b"\x07" + chunks[second][1:]
    path.write_bytes(b"".join(chunks))
    session = imported(path, *WINDOW)
    assert [trial.status for trial in session.trials] == ["ok", "incomplete", "ok", "ok"]
    assert session.trials[3].amplitudes["FDI"] * 1e3 == approx(MICROVOLTS[3])
    assert "damaged" in session.notes


def test_jitter_drift_and_a_pause_agree_with_pyxdf(tmp_path, opened):
    pyxdf, rng = pytest.importorskip("pyxdf"), np.random.default_rng(1)
    stamps = 900 + np.arange(20_000) / 500.2 + np.repeat(rng.exponential(0.004, 800), 25)
    stamps[12_000:] += 5
    measured = np.arange(900, 946, 5.0)
    offsets = -800 + 1e-4 * (measured - 900) + rng.normal(0, 3e-5, 10) + 0.02 * (measured == 920)
    others = [xdf_header(2, "port", "int32", 0), xdf_samples(2, [905.5, 930.25], np.array([[3], [3]], "<i4"))]
    others += [xdf_offset(number, *pair) for pair in zip(measured, offsets, strict=True) for number in (1, 2)]
    path = stream(tmp_path / "a.xdf", stamps, 500, others)
    (episode,), (signal, markers) = opened(path).episodes, pyxdf.load_xdf(path)[0]
    parts = episode.signals["EMG"]
    assert [part.count for part in parts] == [12_000, 8000]
    ours = np.concatenate([part.start + np.arange(part.count) / part.rate for part in parts])
    # pyxdf fits a rate to each stretch, and so follows the jitter more. The two meet in each one's middle.
    for stretch in np.split(ours - signal["time_stamps"], [12_000]):
        assert abs(stretch.mean()) < 1e-5
    assert parts[0].rate == approx(signal["info"]["effective_srate"], rel=1e-4)
    assert np.array_equal(parts[1].read(5, 700), signal["time_series"][12_005:12_700, 0])
    assert episode.events["3"] == approx(markers["time_stamps"], abs=1e-5, rel=0)


@pytest.mark.parametrize("jitter", [0, 0.002])
def test_a_short_loss_of_samples_shifts_nothing(jitter, tmp_path, opened):
    true = np.delete(10 + np.arange(20_100) / 1000, slice(7130, 7230))
    stamps = true + np.random.default_rng(1).uniform(-jitter, jitter, len(true))
    parts = opened(stream(tmp_path / "a.xdf", stamps, 1000)).segments("EMG")
    assert [part.count for part in parts] == [7130, 12_870]
    assert [part.start for part in parts] == approx(true[[0, 7130]], abs=1e-4)


def test_a_wrong_stated_rate_is_noted(tmp_path, opened):
    recording = opened(stream(tmp_path / "a.xdf", np.arange(5000) / 900, 1000))
    assert [part.rate for part in recording.segments("EMG")] == approx([900])
    assert "time stamps give 900 Hz" in recording.notes[0]


def test_a_senders_clock_that_is_set_anew(tmp_path, opened):
    chunks = [XDF_START, xdf_header(1, "EMG", "int16", 100)]
    for second in range(20):
        offset = -500 if second < 10 else 95
        own = 100 + second - offset
        chunks += [
            xdf_offset(1, own, offset),
            xdf_samples(1, own + np.arange(100) / 100, np.ones((100, 1), "<i2")),
        ]
    (tmp_path / "a.xdf").write_bytes(b"".join(chunks))
    assert [part.start for part in opened(tmp_path / "a.xdf").segments("EMG")] == approx([100, 110])


def test_the_formats_own_example_agrees_with_pyxdf(shared, opened):
    path = shared / "data/lab-files/real/xdf/minimal.xdf"
    (episode,), (signal, markers) = opened(path).episodes, pytest.importorskip("pyxdf").load_xdf(path)[0]
    assert np.array_equal(
        [part.read(0, part.count) for (part,) in episode.signals.values()], signal["time_series"].T
    )
    (part,) = next(iter(episode.signals.values()))
    assert (part.start, part.rate) == approx((signal["time_stamps"][0], 10))
    assert np.sort(np.concatenate(list(episode.events.values()))) == approx(markers["time_stamps"])


def test_a_ports_return_to_zero_is_no_stimulus(tmp_path, imported):
    codes = xdf_samples(2, [1, 1.5, 3, 3.5], np.array([[5], [0], [5], [0]], "<i4"))
    path = stream(
        tmp_path / "a.xdf", np.arange(5000) / 1000, 1000, [xdf_header(2, "port", "int32", 0), codes]
    )
    assert [trial.time for trial in imported(path, *WINDOW).trials] == approx([1, 3])
    assert [trial.time for trial in imported(path, "--trigger", "0", *WINDOW).trials] == approx([1.5, 3.5])
