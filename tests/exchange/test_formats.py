import sys

import numpy as np
import pytest

from stimrig.exchange import formats
from stimrig.exchange.recording import Episode, Recording, Segment


def read(path, options, stack):
    """This module is the reader of a format: one sweep of bytes, in mV at 1 kHz."""
    samples = np.frombuffer(path.read_bytes()[4:], np.uint8).astype(float)
    episode = Episode({"TA": [Segment.of(samples, -0.01, 1e3)]})
    return Recording(str(path), "Bytes", {"TA": "mV"}, [episode], in_sweeps=True, timed=True)


@pytest.mark.parametrize(("name", "head"), [("a.byt", b"none"), ("a.csv", b"BYTE")])
def test_a_format_is_one_reader_and_one_entry(monkeypatch, tmp_path, imported, millivolts, name, head):
    monkeypatch.setitem(sys.modules, "bytes_reader", sys.modules[__name__])
    added = formats.ImportFormat("Bytes", "bytes_reader", (".byt",), (b"BYTE",))
    monkeypatch.setattr(formats, "FORMATS", [*formats.FORMATS, added])
    (tmp_path / name).write_bytes(head + bytes(15) + b"\x07" + bytes(20))
    assert millivolts(imported(tmp_path / name), "TA") == pytest.approx([7])
    assert "*.byt" in formats.file_filter()
    assert "Bytes" in formats.formats_in_words()
