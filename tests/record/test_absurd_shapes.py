"""A small file that declares a huge array is refused before anything is allocated."""

import json
import struct
import tracemalloc
import zlib

import h5py
import numpy as np
import pytest
from torn_writes import some_trial

from stimrig.errors import InputError
from stimrig.record import codec
from stimrig.record.events import Samples, Started
from stimrig.record.session import open_session, write_session

HUGE = 10**11


@pytest.fixture
def path(tmp_path):
    piece = Samples(0.0, ("LG",), 30e3, np.zeros((1, 10), np.float32))
    write_session(tmp_path / "s.h5", [Started("s", ("LG",)), some_trial(1), piece])
    return tmp_path / "s.h5"


def declare(path, name, shape):
    with h5py.File(path, "r+") as file:
        dtype = file[name].dtype
        del file[name]
        file.create_dataset(name, shape, dtype, chunks=(1,) * len(shape) if all(shape) else None)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("rig", (HUGE,)),
        ("header", (HUGE,)),
        ("events/json", (HUGE,)),
        ("events/after_trials", (HUGE,)),
        ("trials/status", (HUGE,)),
        ("trials/energy_j", (HUGE,)),
        ("trials/energy_j", (HUGE, 0)),
        ("trials/amplitude_v", (1, HUGE)),
        ("sweeps/LG/length", (HUGE,)),
        ("sweeps/LG/samples", (1, 12, HUGE)),
    ],
)
def test_any_dataset(path, cli, name, shape):
    declare(path, name, shape)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="damaged"):
            open_session(path)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()
    assert cli("trials", path).code == 2


@pytest.mark.parametrize("length", [HUGE, -1])
def test_a_sweeps_length(path, length):
    declare(path, "sweeps/LG/samples", (1, HUGE))
    with h5py.File(path, "r+") as file:
        file["sweeps/LG/length"][0] = length
    with pytest.raises(InputError, match="sweeps/LG"):
        open_session(path)


def test_the_continuous_recording(path):
    declare(path, "continuous/samples", (HUGE, 1))
    with pytest.raises(InputError, match="declares the shape"):
        list(open_session(path).continuous())


@pytest.mark.parametrize(
    "array", [["<f4", [HUGE]], ["<f4", [HUGE, 0]], ["<f4", [-1]], ["V999999999", [0]], 7]
)
def test_a_journals_frame(tmp_path, cli, array):
    text, _, raw = codec.encode(some_trial(1)).split(b"\n", 2)
    payloads = codec.encode(Started("s", ("LG",))), b"\n".join([text, json.dumps([array]).encode(), raw])
    frames = (struct.pack("<4sII", b"\xa7EVT", len(p), zlib.crc32(p, len(p))) + p for p in payloads)
    (tmp_path / "s.h5.journal").write_bytes(b"stimrig journal 1 " + b"0" * 32 + b"\n" + b"".join(frames))
    outcome = cli("trials", tmp_path / "s.h5")
    assert outcome.code == 2
    assert "damaged" in outcome.err
