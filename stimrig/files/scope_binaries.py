"""Oscilloscopes' own binary files, which are not read, and the export to ask for instead."""

import re
from pathlib import Path

_SAVE = "recall it on the oscilloscope, and save the waveform as CSV"
#: How a file begins, or else its suffix; what it is; and what to do.
_KINDS = (
    (rb"RG0\d", "", "a Rigol oscilloscope's binary file", _SAVE),
    (rb"[\xa1\xa5]\xa5(\x00\x00|\xa4\x01|\x38\x00)|\x01\xff\xff\xff", "", "a Rigol .wfm file", _SAVE),
    (rb"AG(01|03|10)", "", "a Keysight oscilloscope's binary file", _SAVE),
    (rb"..:WFM#", "", "a Tektronix .wfm file", f"{_SAVE} or ISF"),
    (rb".{0,20}WAVEDESC", ".trc", "a LeCroy .trc file", _SAVE),
    (b"", ".psdata", "a PicoScope file", "open it in PicoScope, and save it as CSV or text"),
    (b"", ".wfm", "an oscilloscope's .wfm file", _SAVE),
    (b"", ".dav", "a Siglent .dav file", _SAVE),
    (
        None,
        ".bin",
        "a binary file",
        "if a Siglent or another oscilloscope wrote it, save the waveform as CSV",
    ),
)


def scope_advice(path: Path, data: bytes) -> str | None:
    """The message for a file that is no text, if an oscilloscope seems to have written it."""
    by_content = [kind for kind in _KINDS if kind[0] and re.match(kind[0], data, re.DOTALL)]
    by_suffix = [kind for kind in _KINDS if kind[1] == path.suffix.lower()]
    for _, _, name, advice in (*by_content, *by_suffix):
        return f"{path} is {name}, which stimrig does not read; {advice}"
    return None
