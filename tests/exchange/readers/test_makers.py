"""Biopac's and CED Signal's own files, and the MATLAB exports of LabChart, AcqKnowledge and Spike2."""

import mmap
import os
from contextlib import ExitStack

import h5py
import numpy as np
import pytest
from lab_files import evoked, pulses, write_mat
from maker_files import CFS_TYPES, acqknowledge_export, labchart_export, text_matrix, write_acq, write_cfs
from pytest import approx

from stimrig.exchange.formats import format_of, open_recording
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers import mat5, mat_file

WINDOW = ("--window", "2ms:16ms")
TIMES, SIZES = [0.1, 0.3, 0.5], [1, 2, 4]
EMG = evoked(2000, 0.6005, TIMES, SIZES)


def sweep(size, rate=2000):
    """With the stimulus at 20 ms."""
    return evoked(rate, 0.08, [0.02], [size])


def samples(path):
    with ExitStack() as stack:
        recording = open_recording(path, format_of(path), ImportOptions(), stack)
        parts = {name: recording.segments(name) for name in recording.units}
        return {name: np.concatenate([p.read(0, p.count) for p in each]) for name, each in parts.items()}


@pytest.fixture
def bioread():
    return pytest.importorskip("bioread")


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("modern", [False, True])
def test_biopac_at_divided_rates(modern, compressed, bioread, tmp_path, imported, millivolts):
    channels = {
        "slow": (
            "Volts",
            64,
            "i2",
            np.linspace(0, 1, len(EMG))[:-64],
        ),  # ends a sample early, as real ones do
        "FDI": ("mV", 1, "i2", EMG),
        "APB": ("mV", 2, "f8", EMG / 2),
    }
    markers = [(0, "Segment 1", "apnd"), *((round(2000 * time), "TMS", "defl") for time in TIMES)]
    path = write_acq(tmp_path / "a.acq", channels, 2000, markers, modern, compressed)
    session = imported(path, *WINDOW)
    assert (millivolts(session, "FDI"), millivolts(session, "APB")) == (approx(SIZES), approx([0.5, 1, 2]))
    assert [sweep.rate for sweep in session.trials[0].sweeps.values()] == [31.25, 2000, 1000]
    for ours, theirs in zip(samples(path).values(), bioread.read(str(path)).channels, strict=True):
        assert np.array_equal(ours, theirs.data)


def test_biopac_segments_of_one_length_are_sweeps(bioread, tmp_path, imported, refused, millivolts):
    channels = {"FDI": ("mV", 1, "i2", np.concatenate([sweep(size) for size in SIZES]))}
    markers = [(160 * n, f"Trial {n}", "apnd") for n in range(3)]
    path = write_acq(tmp_path / "a.acq", channels, 2000, markers, modern=True)
    assert "--stimulus-at" in refused(path)
    assert millivolts(imported(path, "--stimulus-at", "20ms", *WINDOW), "FDI") == approx(SIZES)
    markers += [(160 * n + 40, f"{n} V", "stim") for n in range(3)]
    write_acq(path, channels, 2000, markers, modern=True)
    assert millivolts(imported(path, *WINDOW), "FDI") == approx(SIZES)


def test_no_sweep_spans_a_biopac_pause(bioread, tmp_path, imported):
    markers = [(200, "TMS", ""), (212, "Segment 2", ""), (600, "TMS", "")]
    path = write_acq(tmp_path / "a.acq", {"FDI": ("mV", 1, "i2", EMG)}, 2000, markers)
    assert [trial.status for trial in imported(path, *WINDOW).trials] == ["incomplete", "ok"]


def test_a_cut_off_biopac_file(bioread, tmp_path, imported, millivolts):
    channels = {"FDI": ("mV", 1, "i2", EMG), "Trigger": ("Volts", 1, "i2", pulses(2000, 0.6005, TIMES))}
    path = write_acq(tmp_path / "a.acq", channels, 2000)
    path.write_bytes(path.read_bytes()[:-2101])
    session = imported(path, *WINDOW)
    assert (millivolts(session, "FDI"), "cut off" in session.notes) == (approx([1, 2]), True)


def test_real_biopac_and_signal_files(bioread, shared):
    path = shared / "data/lab-files/real/bioread/r42_test.acq"
    for ours, theirs in zip(samples(path).values(), bioread.read(str(path)).channels, strict=True):
        assert np.array_equal(ours, theirs.data)
    read = samples(shared / "data/lab-files/real/pythonCFS/test_file.cfs")
    assert {name: len(values) for name, values in read.items()} == {"ECG": 768, "Blood Pressure": 768}
    assert read["ECG"][:3] == approx([0, 27.0336, 54.0672])  # as pythonCFS reads them


def signal_file(path, start=-0.02, markers=(), deleted=()):
    """Each frame has a gain of its own."""
    frames = [
        ([sweep(8), sweep(4)], size / 8, 0.5, markers, [n, 5.0 * n, 30 + 10 * n])
        for n, size in enumerate([1, 2, 4], 1)
    ]
    variables = {"State": "", "Start": "s", "Magstim power": "%"}
    return write_cfs(
        path, {"FDI": ("mV", "<i2"), "APB": ("µV", "<i4")}, frames, 2000, start, variables, deleted
    )


def test_signal_frames(tmp_path, imported, refused, millivolts):
    path = signal_file(tmp_path / "a.cfs")
    session = imported(path, *WINDOW)
    assert (millivolts(session, "FDI"), millivolts(session, "APB")) == (
        approx(SIZES),
        approx([5e-4, 1e-3, 2e-3]),
    )
    assert [(trial.time, trial.intensity) for trial in session.trials] == [(5, 40), (10, 50), (15, 60)]
    first = session.trials[0].sweeps["FDI"]
    assert (first.rate, first.start, first.samples[0]) == (2000, approx(-0.02), approx(0.5e-3))
    assert session.trials[1].labels == {"sweep": "state 2"}
    assert "Magstim power" in refused(path, "--intensity", "current")
    assert [trial.intensity for trial in imported(path, "--intensity", "state", *WINDOW).trials] == [1, 2, 3]


def test_signal_markers_and_deleted_frames(tmp_path, imported, millivolts):
    path = signal_file(tmp_path / "a.cfs", 0.0, [0.02], deleted=[1])
    assert millivolts(imported(path, "--trigger", "Keyboard", *WINDOW), "FDI") == approx([1, 4])


@pytest.mark.parametrize(("lost", "kept"), [(12, 3), (40, 2)])
def test_a_cut_off_signal_file(lost, kept, tmp_path, imported, millivolts):
    path = signal_file(tmp_path / "a.cfs")
    path.write_bytes(path.read_bytes()[:-lost])
    session = imported(path, *WINDOW)
    assert millivolts(session, "FDI") == approx(SIZES[:kept])
    assert ("cut off" in session.notes) == (kept < 3)


def test_signal_data_types(tmp_path):
    steps = [np.array([0, 100, 200 if "u" in dtype else -100]) for dtype in CFS_TYPES]
    channels = {dtype: ("V", dtype) for dtype in CFS_TYPES}
    read = samples(write_cfs(tmp_path / "a.cfs", channels, [(steps, 0.5, 1, (), ())], 1000))
    assert [list(values) for values in read.values()] == [list(each * 0.5 + 1) for each in steps]


@pytest.mark.parametrize("version", ["4", "7"])
def test_labchart_with_a_block_for_each_stimulus(version, tmp_path, imported, millivolts):
    blocks = [
        [(2000, "V", sweep(size) / 1e3), None, (1000, "V", sweep(size / 2, 1000) / 1e3)] for size in SIZES
    ]
    blocks[1][0] = (2000, "mV", sweep(2))
    export = labchart_export(["FDI", "Channel 2", "APB"], blocks, [(n, 0.02, "TMS") for n in (1, 2, 3)])
    path = write_mat(tmp_path / "a.mat", export, version)
    for options in ((), ("--value", "data")):
        session = imported(path, *WINDOW, *options)
        assert (millivolts(session, "FDI"), millivolts(session, "APB")) == (
            approx(SIZES),
            approx([0.5, 1, 2]),
        )
    assert [trial.time for trial in session.trials] == approx([0.02, 6.02, 12.02])
    assert {name: each.rate for name, each in session.trials[0].sweeps.items()} == {"FDI": 2000, "APB": 1000}


def test_labchart_with_one_block_of_16_bits_left_on_disk(tmp_path, imported, millivolts, monkeypatch):
    monkeypatch.setattr(mat5, "IN_MEMORY", 100)
    export = labchart_export(["FDI"], [[(2000, "V", (EMG * 100).astype("i2"))]], [(1, t, "x") for t in TIMES])
    path = write_mat(tmp_path / "a.mat", export | {"scaleunits": 1e-5, "scaleoffset": 50.0}, "4")
    session = imported(path, *WINDOW)
    assert millivolts(session, "FDI") == approx(SIZES)
    assert session.trials[0].sweeps["FDI"].samples[0] == approx(50e-5)


def test_a_labchart_channel_that_changes_its_quantity_is_two(tmp_path):
    export = labchart_export(["grip"], [[(2000, "V", sweep(1))], [(2000, "N", sweep(2))]])
    read = samples(write_mat(tmp_path / "a.mat", export))
    assert {name: np.ptp(values) for name, values in read.items()} == {"grip": 1, "grip (N)": 2}


@pytest.mark.parametrize("marked", [False, True])
def test_labchart_in_its_simple_form(marked, tmp_path, imported, millivolts):
    export = {}
    for n, size in enumerate(SIZES, 1):
        block = {"data": np.stack([sweep(size), sweep(1)]), "ticktimes": np.arange(-40, 120) / 2000}
        block |= {"titles": text_matrix(["FDI", "biceps"]), "units": text_matrix(["mV", "V"])}
        if marked:
            block |= {"ticktimes": np.arange(160) / 2000, "comtick": 41.0, "comtext": "TMS"}
        export |= {f"{name}_block{n}": value for name, value in block.items()}
    session = imported(write_mat(tmp_path / "a.mat", export, "4"), *WINDOW)
    assert (millivolts(session, "FDI"), millivolts(session, "biceps")) == (approx(SIZES), approx([1e3] * 3))
    assert session.trials[0].sweeps["FDI"].start == approx(-0.02)


def test_an_acqknowledge_export(tmp_path, imported, refused, millivolts):
    export = acqknowledge_export({"FDI": ("mV", EMG), "Stim": ("Volts", pulses(2000, 0.6005, TIMES))}, 2000)
    path = write_mat(tmp_path / "a.mat", export | {"start_sample": 1000.0}, "6")
    session = imported(path, *WINDOW)
    assert millivolts(session, "FDI") == approx(SIZES)
    assert [trial.time for trial in session.trials] == approx([1.1, 1.3, 1.5])
    described = ("--axes", "samples,channels", "--rate", "2kHz", "--unit", "mV", "--trigger", "data 2")
    assert millivolts(imported(path, *described, *WINDOW), "data 1") == approx(SIZES)
    assert "not against time" in refused(write_mat(path, export | {"isi_units": "kHz"}))


@pytest.mark.parametrize("values", [EMG + 0.5, (EMG * 100).astype("i2")])
def test_a_spike2_export_is_scaled_only_as_integers(values, tmp_path, imported, millivolts):
    wave = {"title": "FDI", "interval": 5e-4, "scale": 0.01, "offset": 0.5, "units": "mV", "values": values}
    path = write_mat(tmp_path / "a.mat", {"Ch1": wave, "Ch2": {"title": "Stim", "times": np.array(TIMES)}})
    session = imported(path, *WINDOW)
    assert millivolts(session, "FDI") == approx(SIZES)
    assert session.trials[0].sweeps["FDI"].samples[0] == approx(0.5e-3)


@pytest.mark.parametrize(("variable", "channel"), [("soleus_m", "soleus_m"), ("soleus_A", "soleus")])
def test_a_stated_unit_beats_the_end_of_a_name(variable, channel, tmp_path, imported, refused, millivolts):
    path = write_mat(tmp_path / "a.mat", {variable: np.stack([sweep(size) for size in SIZES], axis=1)})
    options = ("--rate", "2kHz", "--stimulus-at", "20ms", "--axes", "samples,sweeps", *WINDOW)
    assert millivolts(imported(path, *options, "--unit", "mV"), channel) == approx(SIZES)
    assert millivolts(imported(path, *options, "--value", f"{variable}:mV"), "soleus") == approx(SIZES)
    assert variable == "soleus_A" or "--unit mV" in refused(path, *options)


def test_rows_of_text_in_a_v73_file(tmp_path):
    path = write_mat(tmp_path / "a.mat", {}, "7.3")
    with h5py.File(path, "r+") as file:
        file["titles"] = np.array([list(b"FDI"), list(b"TA ")], "u2").T
        file["titles"].attrs["MATLAB_class"] = np.bytes_("char")
    with ExitStack() as stack:
        assert mat_file.texts(mat_file.load(path, stack)["titles"]) == ["FDI", "TA"]


def test_mapping_an_array_leaves_the_file_where_it_was(tmp_path, monkeypatch):
    def as_on_windows(descriptor, *arguments, real=mmap.mmap, **keywords):
        os.lseek(descriptor, 0, os.SEEK_SET)
        return real(descriptor, *arguments, **keywords)

    monkeypatch.setattr(mmap, "mmap", as_on_windows)
    (tmp_path / "bytes").write_bytes(bytes(range(100)))
    with (tmp_path / "bytes").open("rb", buffering=16) as file:
        array = mat5.DiskArray(file, 0, np.dtype("u1"), np.dtype("u1"), (100,))
        assert (file.read(1), list(array[(slice(2),)]), file.read()) == (b"\0", [0, 1], bytes(range(1, 100)))
