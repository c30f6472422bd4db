from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from lab_files import evoked, pulses, signal_export, write_mat
from pytest import approx

from stimrig.exchange.readers import mat_file

SIZES = [1.0, 2.0, 4.0]
SWEEPS = np.stack([evoked(10_000, 0.05, [0.01], [size], noise=1e-9) for size in SIZES], axis=1)
VERSIONS = ["6", "7", "7.3"]


@pytest.fixture(params=[2**18, 100], ids=["in memory", "on disk"])
def _storage(request, monkeypatch):
    monkeypatch.setattr("stimrig.exchange.readers.mat5.IN_MEMORY", request.param)


@pytest.mark.usefixtures("_storage")
@pytest.mark.parametrize("version", ["4", *VERSIONS])
@pytest.mark.parametrize("sweeps", [SWEEPS, SWEEPS.T], ids=["columns", "rows"])
def test_an_array_of_sweeps(version, sweeps, tmp_path, imported, millivolts):
    variables = {"emg": sweeps, "Fs": 10_000.0, "units": "mV", "intensity_mA": np.array([5.0, 6, 7])}
    session = imported(write_mat(tmp_path / "a.mat", variables, version), "--stimulus-at", "10ms")
    assert millivolts(session, "emg") == approx(SIZES)
    assert [trial.intensity for trial in session.trials] == [5, 6, 7]
    assert session.header.intensity_unit == "mA"


@pytest.mark.usefixtures("_storage")
@pytest.mark.parametrize("version", VERSIONS)
def test_a_signal_export(version, tmp_path, imported, millivolts):
    export = signal_export(
        np.stack([SWEEPS, 3 * SWEEPS], axis=1), 10_000, -0.01, ["FDI", "APB"], [30, 40, 50]
    )
    session = imported(write_mat(tmp_path / "a.mat", export, version), "--intensity", "state")
    assert millivolts(session, "FDI") == approx(SIZES)
    assert millivolts(session, "APB") == approx([3, 6, 12])
    assert [(trial.time, trial.intensity) for trial in session.trials] == [(4, 30), (8, 40), (12, 50)]


@pytest.mark.usefixtures("_storage")
@pytest.mark.parametrize("version", VERSIONS)
def test_continuous_channels(version, tmp_path, imported, millivolts):
    times = [0.2, 0.5, 0.8]
    emg = evoked(10_000, 1, times, SIZES)
    spike2 = {
        "a_Ch1": {"title": "TA", "interval": 1e-4, "start": 0.0, "units": "mV", "values": emg},
        "a_Ch2": {"title": "Stim", "times": np.array(times)},
    }
    vectors = {"rec": {"TA_mV": emg, "trigger": pulses(10_000, 1, times), "sample_rate": 1e4}}
    assert millivolts(imported(write_mat(tmp_path / "a.mat", spike2, version)), "TA") == approx(SIZES)
    assert millivolts(imported(write_mat(tmp_path / "b.mat", vectors, version)), "rec.TA") == approx(SIZES)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_struct_for_each_trial(version, tmp_path, imported, millivolts):
    trials = [{"emg": sweep, "intensity": 10 * size} for sweep, size in zip(SWEEPS.T, SIZES, strict=True)]
    path = write_mat(tmp_path / "a.mat", {"trials": trials, "time": np.arange(500) / 10 - 10}, version)
    session = imported(path, "--unit", "mV")
    assert millivolts(session, "trials.emg") == approx(SIZES)
    assert [trial.intensity for trial in session.trials] == [10, 20, 40]


def test_each_ambiguity_names_its_option(tmp_path, imported, refused, millivolts):
    path = write_mat(tmp_path / "a.mat", {"raw": np.stack([SWEEPS, 2 * SWEEPS]), "other": SWEEPS})
    assert "raw (2 × 500 × 3), other (500 × 3)" in refused(path)
    options = []
    answers = {
        "--value": "raw",
        "--axes": "channels,samples,sweeps",
        "--rate": "10kHz",
        "--stimulus-at": "10ms",
    }
    for option, answer in (answers | {"--unit": "mV"}).items():
        assert option in refused(path, *options)
        options += [option, answer]
    assert millivolts(imported(path, *options), "raw 2") == approx([2, 4, 8])


def test_refusals(tmp_path, refused):
    path, options = tmp_path / "a.mat", ("--stimulus-at", "10ms", "--unit", "mV")
    assert "sample rate is 0 Hz" in refused(write_mat(path, {"emg": SWEEPS, "fs": 0.0}), *options)
    assert "1e+15 Hz" in refused(write_mat(path, {"emg": SWEEPS, "fs": 1e15}), *options)
    short = {"emg": SWEEPS, "fs": 1e4, "intensity": np.ones(2)}
    assert "has 2 intensities" in refused(write_mat(path, short), *options)
    nested = {"emg": SWEEPS}
    for _ in range(20):
        nested = {"inner": nested}
    for version in VERSIONS:
        assert "nested 16 deep" in refused(write_mat(path, nested, version))


def _same(ours, theirs):
    if isinstance(ours, dict):
        return all(_same(item, getattr(theirs, key)) for key, item in ours.items())
    if isinstance(ours, list):
        return all(_same(*pair) for pair in zip(ours, np.ravel(theirs, order="F"), strict=True))
    if ours is None or not np.size(theirs):  # complex, sparse or empty
        return True
    return np.array_equal(ours, theirs)


def test_files_that_matlab_wrote_agree_with_scipy():
    folder = Path(scipy.io.matlab.__file__).parent / "tests/data"
    kinds = ("3dmatrix", "cell", "cellnest", "double", "matrix", "multi", "string", "stringarray", "struct")
    kinds += ("structarr", "structnest", "unicode", "emptycell", "minus")
    paths = [path for kind in kinds for path in folder.glob(f"test{kind}_[67]*.mat")]
    if not paths:
        pytest.skip("this scipy was installed without its test data")
    for path in paths:
        theirs = scipy.io.loadmat(path, squeeze_me=True, struct_as_record=False)
        with ExitStack() as stack:
            ours = mat_file.load(path, stack)
        assert set(ours) == {name for name in theirs if not name.startswith("__")}, path.name
        assert all(_same(value, theirs[name]) for name, value in ours.items()), path.name
    with ExitStack() as stack:
        new = mat_file.load(folder / "testhdf5_7.4_GLNX86.mat", stack)
    assert new["testdouble"] == approx(np.pi / 4 * np.arange(9))
