"""Cut-off, damaged and foreign files give a session or a message, never a traceback.

STIMRIG_FUZZ sets the number of cases for each format.
"""

import os
import random

import numpy as np
import pytest
import text_exports
from lab_files import (
    ANALOG,
    FRONT_END,
    evoked,
    pulses,
    signal_export,
    write_abf2,
    write_mat,
    write_nev,
    write_nsx,
    write_smr,
    write_tdms,
)
from maker_files import acqknowledge_export, labchart_export, nwb_file, write_acq, write_cfs, write_nwb
from recorder_samples import recorder_sample

from stimrig.errors import InputError
from stimrig.exchange.exporting import export_session
from stimrig.exchange.importing import import_recording
from stimrig.files.spreadsheet import write_xlsx
from stimrig.files.tables import read_table
from stimrig.record.session import open_session
from stimrig.results.analysis import analyse

CASES = int(os.environ.get("STIMRIG_FUZZ", "15"))
TIMES = [0.03, 0.09]
EMG, SYNC = evoked(1000, 0.15, TIMES, [1, 2], noise=0.01), pulses(1000, 0.15, TIMES)
NAMES = ["sweep", "intensity", "time_ms", "TA_mV"]
ROWS = [[n, n / 2, t - 5, round(EMG[25 + t], 3)] for n in (1, 2) for t in range(25)]
EXPORT = signal_export(EMG.reshape(25, 2, 3), 1000, -0.005, ["TA", "SOL"], [1, 2, 3])
PIECES = [
    b"\0",
    b"\xff" * 4,
    b"\xff\xff\xff\x7f",
    b"\0" * 8,
    b"\n",
    b'"',
    b",",
    b";",
    b"-",
    b"e99",
    b"nan",
    b" ",
]


MAKERS = ["acq", "acq-packed", "cfs", "mat-labchart", "mat-acqknowledge", "nwb-other"]


def makers_sample(kind, path):
    if kind.startswith("acq"):
        pytest.importorskip("bioread")
        channels, packed = {"TA": ("mV", 1, "i2", EMG), "SOL": ("mV", 2, "f8", EMG)}, kind == "acq-packed"
        return write_acq(path, channels, 1000, [(30, "TMS", "defl"), (90, "TMS", "defl")], packed, packed)
    if kind == "cfs":
        frames = [([EMG[at : at + 40] * 100], 0.01, 0, [0.0], [at]) for at in (20, 80)]
        return write_cfs(path, {"TA": ("mV", "<i2")}, frames, 1000, -0.01, {"Power": "%"})
    if kind == "mat-labchart":
        blocks = [[(1000, "V", EMG[at : at + 40] / 1e3), None] for at in (20, 80)]
        return write_mat(path, labchart_export(["TA", "off"], blocks, [(1, 0.01, "a"), (2, 0.01, "a")]), "4")
    if kind == "mat-acqknowledge":
        return write_mat(path, acqknowledge_export({"TA": ("mV", EMG), "Stim": ("V", SYNC)}, 1000), "6")
    pynwb = pytest.importorskip("pynwb")
    file = nwb_file()
    file.add_acquisition(pynwb.TimeSeries(name="TA", data=EMG, unit="mV", rate=1000.0))
    file.add_stimulus(pynwb.TimeSeries(name="coil", data=[1.0, 2.0], unit="mA", timestamps=TIMES))
    return write_nwb(path, file)


RECORDERS = ["vhdr", "vmrk", "edf", "bdf", "rhd", "rhs", "xdf", "abf-1"]
OPEN_EPHYS = ["oebin", "npy", "continuous", "events"]


def sample(kind, folder, request):
    path = folder / f"a.{kind.split('-')[0]}"
    if kind.startswith("txt"):
        return text_exports.write(path, text_exports.EXPORTS[kind[4:]](), "\t")
    if kind in MAKERS:
        return makers_sample(kind, path)
    if kind in (*RECORDERS, *OPEN_EPHYS):
        pytest.importorskip("neo")
        return recorder_sample(kind, path)
    if kind in ("smr", "abf", "abf-2", "tdms", "nwb"):
        pytest.importorskip({"tdms": "nptdms", "nwb": "pynwb"}.get(kind, "neo"))
    if kind in ("ns5", "nev"):
        steps = np.stack([EMG * 4000, SYNC * 6000], axis=1)
        names = {"TA": FRONT_END, "sync" if kind == "ns5" else "force": ANALOG}
        write_nsx(folder / "a.ns5", names, [(0, steps[:70]), (2100, steps[70:])], period=30)
        if kind == "nev":
            write_nev(path, [(900, 1), (930, 0), (2700, 1), (2730, 0)], [1])
    elif kind == "smr":
        write_smr(path, {"TA": (1000, "mV", [(0, EMG[:70]), (0.07, EMG[70:])])}, {"Stim": TIMES})
    elif kind == "abf":
        path.write_bytes((request.getfixturevalue("shared") / "data/abf/File_axon_3.abf").read_bytes())
    elif kind == "abf-2":
        write_abf2(path, {"TA": "mV", "sync": "V"}, np.stack([EMG, SYNC], axis=1).reshape(2, 75, 2), 1000)
    elif kind == "tdms":
        write_tdms(path, {"rig": {"TA": EMG, "sync": SYNC}}, 1e-3, pieces=2)
    elif kind.startswith("mat"):
        write_mat(path, EXPORT, kind[4:])
    elif kind == "csv":
        path.write_text("\n".join(",".join(map(str, row)) for row in [NAMES, *ROWS]))
    elif kind == "xlsx":
        write_xlsx(path, {"EMG": (NAMES, ROWS)})
    else:
        import_recording(sample("csv", folder, request), folder / "own.h5")
        export_session(folder / "own.h5", path)
    return path


def damaged(data, rng):
    if rng.random() < 0.25:
        return data[: rng.randrange(len(data))]
    if rng.random() < 0.05:
        return data[: rng.randrange(20)] + rng.randbytes(rng.randrange(3000))
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(min(len(data), rng.choice([400, 1000, 6000, len(data)])))
        piece = rng.choice([rng.randbytes(1), rng.choice(PIECES)])
        data[at : at + len(piece)] = piece
    return bytes(data)


@pytest.mark.timeout(300 + CASES)
@pytest.mark.parametrize(
    "kind",
    [
        "ns5",
        "nev",
        "smr",
        "abf",
        "abf-2",
        "tdms",
        "mat-6",
        "mat-7",
        "mat-7.3",
        "csv",
        "xlsx",
        "nwb",
        *MAKERS,
        *RECORDERS,
        *OPEN_EPHYS,
        *(f"txt-{name}" for name in text_exports.EXPORTS),
    ],
)
def test_a_damaged_file_gives_a_session_or_a_message(kind, tmp_path, request):
    path, out, rng = sample(kind, tmp_path, request), tmp_path / "out.h5", random.Random(kind)
    source = tmp_path / "a.rec" if kind in OPEN_EPHYS else path
    import_recording(source, out)
    assert len(open_session(out).trials) >= 2
    whole = path.read_bytes()
    for _ in range(CASES // 3 if kind.startswith("txt") else CASES):  # these share one parser
        out.unlink(missing_ok=True)
        path.write_bytes(damaged(whole, rng))
        try:
            import_recording(source, out)
        except InputError as error:
            assert source.stem + "." in str(error)
            assert not out.exists()
        else:
            assert analyse(out).results()["settings"]
    assert not list(tmp_path.glob(".*partial*"))


def test_damaged_text_never_trips_the_table_reader(tmp_path, request):
    """`fit` and `stats` call it with nothing around it to catch a slip."""
    path, rng = sample("csv", tmp_path, request), random.Random(0)
    whole, read = path.read_bytes()[:120], 0
    for _ in range(20 * CASES):
        path.write_bytes(damaged(whole.replace(b",", rng.choice([b",", b";", b" ", b"\t"])), rng))
        try:
            table = read_table(path)
            assert all(len(column.numbers()) == len(table) for column in table.columns if column.is_numeric())
            read += 1
        except InputError as error:
            assert "a.csv" in str(error)
    assert read > CASES


@pytest.mark.parametrize(
    "suffix",
    [
        "ns5",
        "nev",
        "smr",
        "cfs",
        "acq",
        "abf",
        "tdms",
        "mat",
        "nwb",
        "csv",
        "xlsx",
        "isf",
        "pdf",
        "vhdr",
        "edf",
        "rhd",
        "xdf",
        "oebin",
        "continuous",
    ],
)
def test_a_foreign_file_is_refused_by_name(suffix, tmp_path, refused):
    path = tmp_path / f"foreign.{suffix}"
    for content in (
        b"",
        b"<html><p>Not found</p></html>\n" * 40,
        bytes(4096),
        random.Random(1).randbytes(9000),
    ):
        path.write_bytes(content)
        assert path.name in refused(path)
