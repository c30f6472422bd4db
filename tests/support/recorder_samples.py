"""One small experiment as each recorder would save it."""

import numpy as np
from lab_files import evoked, pulses
from recorder_files import (
    XDF_BOUNDARY,
    XDF_START,
    write_abf1,
    write_brainvision,
    write_edf,
    write_intan,
    write_open_ephys,
    write_open_ephys_legacy,
    xdf_header,
    xdf_offset,
    xdf_samples,
)

RATE, COUNT = 2000, 2048
TIMES, SIZES = [0.1, 0.3, 0.6, 0.8], [400, 800, 1600, 3200]  # s, steps
AT = [round(time * RATE) for time in TIMES]
EMG = np.rint(evoked(RATE, COUNT / RATE, TIMES, SIZES))
SYNC = pulses(RATE, COUNT / RATE, TIMES, 1).astype(int)
ROWS = np.stack([EMG, EMG / 2], axis=1)
MARKERS = ["New Segment,,1,1,0,20210304103000000000", *(f"Stimulus,S  1,{at + 1},1,0" for at in AT)]


def edges(first, line=1):
    """The pulses as Open Ephys lists them, in a recording that begins at sample number `first`."""
    return [(first + at + delay, state) for at in AT for delay, state in ((0, line), (2, -line))]


def board(first=5000, **changes):
    channels = [("CH1", 0.195, "uV"), ("ADC1", 0.00015258789, "")]
    return {
        "channels": channels,
        "rows": ROWS,
        "rate": RATE,
        "numbers": first,
        "edges": edges(first),
    } | changes


def stimulation(sizes):
    """Intan's words for a cathodic phase of 1 ms, a gap, and an anodic phase twice as long."""
    words = np.zeros(COUNT, int)
    for at, size in zip(AT, sizes, strict=True):
        words[at - 2 : at + 12] = 0x2000  # the amplifier is held
        words[at : at + 2] |= 0x100 | size
        words[at + 3 : at + 7] |= size // 2
    return words


def xdf_chunks(stamps=None, stamped=1):
    """The samples' computer is 100 s ahead of the recorder, and the markers' 40 s behind."""
    stamps = 150 + np.arange(COUNT) / RATE if stamps is None else stamps
    chunks = [
        XDF_START,
        xdf_header(1, "amplifier", "int16", RATE, [("FDI", "microvolts"), ("APB", "millivolts")]),
        xdf_header(2, "events", "string", 0),
    ]
    for first in range(0, COUNT, 512):
        part, now = slice(first, first + 512), first / RATE
        chunks += [xdf_offset(1, 150 + now, -100), xdf_offset(2, 10 + now, 40)]
        chunks += [xdf_samples(1, stamps[part], ROWS[part].astype("<i2"), stamped), XDF_BOUNDARY]
        chunks += [xdf_samples(2, [10 + at / RATE], ["TMS"]) for at in AT if first <= at < first + 512]
    return chunks


def recorder_sample(kind, path):
    """The file of this kind, to import. Any others of the recording are written beside it."""
    if kind in ("vhdr", "vmrk"):
        write_brainvision(path, ["FDI,,0.5,µV", "APB,,0.5,µV"], ROWS, RATE, MARKERS)
    elif kind == "edf":
        signals = {"FDI": ("uV", 0.5, EMG.reshape(8, -1))}
        write_edf(path, signals, 0.128, np.arange(8) * 0.128, [(time, "TMS") for time in TIMES], paused=True)
    elif kind == "bdf":
        write_edf(
            path, {"FDI": ("uV", 1, EMG.reshape(8, -1)), "Status": ("Boolean", 1, SYNC.reshape(8, -1))}, 0.128
        )
    elif kind == "rhd":
        write_intan(path, {"amplifier": {"A-000": EMG}, "digitalin": {"DIN-00": SYNC}}, RATE)
    elif kind == "rhs":
        write_intan(path, {"amplifier": {"A-000": EMG}, "stim": {"A-000": stimulation([2, 4, 6, 8])}}, RATE)
    elif kind == "xdf":
        path.write_bytes(b"".join(xdf_chunks(stamped=7)))
    elif kind == "abf-1":
        tags = [(round(time * 1e5), "", 2) for time in TIMES]
        write_abf1(path, {"FDI": "mV", "APB": "mV"}, ROWS[None], RATE, mode=3, tags=tags)
    elif kind in ("oebin", "npy"):
        folder = write_open_ephys(path.with_suffix(".rec"), {"Rhythm": board()}, [(5100, "begin")])
        return folder / (
            "structure.oebin" if kind == "oebin" else "events/Board-100.Rhythm/TTL/sample_numbers.npy"
        )
    else:
        folder = write_open_ephys_legacy(
            path.with_suffix(".rec"), {"CH1": 0.195}, ROWS[:, :1], RATE, [0, 1024], edges(0)
        )
        return folder / ("100_CH1.continuous" if kind == "continuous" else "all_channels.events")
    return path
