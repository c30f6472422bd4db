"""What a file is that is no text, and what to do with it instead."""

import re
from pathlib import Path

_EXPORTS = {
    ".smrx": ("a 64-bit Spike2 file", "export it from Spike2 as a 32-bit .smr or as .mat (File > Export As)"),
    ".s2rx .s2r": ("a Spike2 resource file, which holds no samples", "import the .smr of the same name"),
    ".sgrx .sgr": ("a Signal resource file, which holds no samples", "import the .cfs of the same name"),
    ".adicht .adidat": ("a LabChart document", "in LabChart, use File > Export, as MATLAB or LabChart text"),
    ".hpf .shpf .delsys": (
        "a Delsys recording",
        "export it as CSV, with Delsys File Utility or Trigno Discover",
    ),
    ".c3d": ("a C3D motion capture", "export its analog devices as CSV, with Vicon Nexus or Mokka"),
    ".otb .otb+ .otb4": ("an OT Bioelettronica recording", "export it from OTBioLab as MATLAB or CSV"),
    ".dxd .d7d .dxz": ("a Dewesoft recording", "export it from DewesoftX as MATLAB or text"),
    ".wdq .wdh": ("a WinDaq recording", "save it from WinDaq as CSV"),
    ".iwxdata": ("a LabScribe recording", "export it from LabScribe as MATLAB or text"),
    ".pxp .ibw": ("an Igor Pro file", "save its waves from Igor as delimited text"),
    ".qzd": ("a QTRAC data file", "make a .MEM file of it in QtracP, and give that to `stimrig fit`"),
    ".pzf .pzfx .prism": ("a GraphPad Prism project", "in Prism, export the data table as CSV"),
    ".opj .opju": ("an Origin project", "in Origin, export the worksheet as CSV"),
    ".sav": ("an SPSS data file", "in SPSS, save it as CSV or .xlsx"),
    ".fig": ("a MATLAB figure", "in MATLAB, save the arrays themselves as a .mat file"),
}
#: Suffix -> what such a file is, and the export that can be read.
NEEDS_EXPORT = {suffix: about for suffixes, about in _EXPORTS.items() for suffix in suffixes.split()}
#: Those of them that a folder of recordings may hold without being one.
NO_RECORDINGS = (".s2rx", ".s2r", ".sgrx", ".sgr", ".pzf", ".pzfx", ".prism", ".opj", ".opju", ".sav", ".fig")

_RECORDING = re.compile(
    r"\.(smr|cfs|acq|abf|tdms|mat|nwb|nev|ns\d|isf|vhdr|vmrk|eeg|edf|bdf|xdf|xdfz|rhd|rhs|oebin|continuous)",
    re.IGNORECASE,
)


def export_advice(path: Path) -> str:
    """For a file that only its maker's software reads: what it is, and what to do. Else empty."""
    if path.suffix.lower() not in NEEDS_EXPORT:
        return ""
    kind, advice = NEEDS_EXPORT[path.suffix.lower()]
    return f"{path} is {kind}, and cannot be read as it is; {advice}"


def no_table_advice(path: Path) -> str:
    """For a file that could not be read as a table: what its suffix says to do. Else empty."""
    if _RECORDING.fullmatch(path.suffix):
        return f"{path} is no table; `stimrig import` makes a session of a recording"
    return export_advice(path)
