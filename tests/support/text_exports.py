"""Recorders' text exports as rows of cells, with three stimuli whose responses are 1, 2 and 4 mV."""

import csv
import io

import numpy as np
from lab_files import evoked, pulses

SIZES, TIMES, RATE = [1.0, 2.0, 4.0], [0.03, 0.09, 0.15], 1000
CLOCK = np.arange(200) / RATE
EMG, SYNC = evoked(RATE, 0.2, TIMES, SIZES), pulses(RATE, 0.2, TIMES)
SWEEPS = [EMG[at - 10 : at + 30] for at in (30, 90, 150)]
SWEEP_CLOCK = np.arange(-10, 30) / RATE
#: A Trigno sensor's rate, and the same responses at it.
TRIGNO = 26 / 0.0135
TRIGNO_EMG = evoked(TRIGNO, 0.2, TIMES, SIZES)


def write(path, rows, separator=",", mark=".", line_end="\r\n", encoding="utf-8"):
    """Cells that are floats get the decimal `mark`; None is an empty cell."""
    text = io.StringIO()
    cells = ([f"{c:.7g}".replace(".", mark) if isinstance(c, float) else c for c in row] for row in rows)
    csv.writer(text, delimiter=separator, lineterminator=line_end).writerows(cells)
    path.write_bytes(text.getvalue().encode(encoding))
    return path


def beside(*columns):
    """Rows from columns, of which the shorter are padded."""
    return [
        [each[row] if row < len(each) else None for each in columns] for row in range(max(map(len, columns)))
    ]


def labchart_header(seconds=0, titles=("TA",), ranges=("10.000 mV",)):
    return [
        ["Interval=", "0.001 s"],
        ["ExcelDateTime=", f"{45300.4 + seconds / 86400:.12e}", "1/9/2024 09:36:00.0"],
        ["TimeFormat=", "StartOfBlock"],
        ["DateFormat=", None],
        ["ChannelTitle=", *titles],
        ["Range=", *ranges],
    ]


def labchart():
    rows = beside(CLOCK, EMG)
    for at in (30, 90, 150):
        rows[at].append("#* Stim ")
    return labchart_header() + rows


def labchart_blocks():
    """The last block was recorded in the range of volts."""
    rows = []
    for number, (sweep, unit, gain) in enumerate(zip(SWEEPS, ("mV", "µV", "V"), (1, 1e3, 1e-3), strict=True)):
        rows += labchart_header(6 * number, ranges=[f"10.000 {unit}"]) + beside(SWEEP_CLOCK, sweep * gain)
    return rows


def signal():
    frames = (
        [["a.cfs", f"Frame {n}"], ["s", "TA (mV)"], *beside(SWEEP_CLOCK, s), []]
        for n, s in enumerate(SWEEPS, 1)
    )
    return [row for frame in frames for row in frame]


def spike2():
    rows = [
        ["INFORMATION"],
        ["a.smr"],
        [""],
        [],
        ["SUMMARY"],
        ["1", "Waveform", "TA", " mV", 1000, 1000.0, 1, 0],
    ]
    rows += [
        ["2", "Evt+", "Stim"],
        [],
        ["CHANNEL", "1"],
        ["Waveform"],
        ["No comment"],
        ["TA"],
        [],
        [" mV", 1000],
    ]
    rows += [
        ["START", 0.0, 0.001],
        *beside(EMG[:60]),
        ["GAP", 0.06],
        ["START", 0.07, 0.001],
        *beside(EMG[70:]),
    ]
    return [*rows, [], ["CHANNEL", "2"], ["Evt+"], ["No comment"], ["Stim"], [], *beside(TIMES)]


def emgworks():
    """The slower channel is padded with zeros."""
    label = (
        "Label: {} Sampling frequency: {:e} Number of points: {} start: 0.000000e+000 Unit: V Domain Unit: s"
    )
    rows = [[label.format("Trigger", RATE, 200)], [label.format("TA", TRIGNO, len(TRIGNO_EMG))], []]
    padding = len(TRIGNO_EMG) - 200
    slow = [np.pad(each, (0, padding)) for each in (CLOCK, SYNC)]
    fast = [np.arange(len(TRIGNO_EMG)) / TRIGNO, TRIGNO_EMG / 1e3]
    return [*rows, ["X[s]", "Trigger", "X[s]", "TA"], *beside(*slow, *fast)]


def discover():
    rows = [["Application:", "Trigno Discover (1.7.0)"], ["Collection Length (seconds):", 0.2]]
    rows += [["Analog (1)", "TA (2)"], ["sensor mode: 41", "sensor mode: 40"], ["Sync (V)", "EMG 1 (mV)"]]
    return [*rows, ["1000 Hz", "1925.9259 Hz"], *beside(SYNC, TRIGNO_EMG)]


def noraxon():
    rows = [
        ["type", "name", "time_units", "begin_time", "frequency", "count"],
        ["record", "a", "s", 0.0, RATE, 200],
    ]
    marks = ["Stim" if at in (30, 90, 150) else None for at in range(200)]
    return [
        *rows,
        [],
        ["time", "Activity", "Marker", "TA (uV)"],
        *beside(CLOCK, ["Rest"] * 200, marks, EMG * 1e3),
    ]


def myoresearch():
    rows = [["Name", "a"], ["Frequency", RATE], ["Date", "09.01.2024"], [], ["Time,s", "TA,uV", "Sync,On"]]
    return rows + beside(CLOCK, EMG * 1e3, SYNC)


def vicon():
    """Cropped to begin at frame 11, with the events on the whole trial's clock."""
    rows = [["Events"], [100], ["Subject", "Context", "Name", "Time (s)", "Description"]]
    rows += [*(["P1", "General", "Stim", time + 0.1, None] for time in TIMES), []]
    rows += [
        ["Devices"],
        [RATE],
        [None, None, "EMG - Voltage"],
        ["Frame", "Sub Frame", "TA"],
        [None, None, "V"],
    ]
    rows += [*([11 + at // 10, at % 10, value / 1e3] for at, value in enumerate(EMG)), []]
    rows += [["Trajectories"], [100], [None, None, "P1:TOE"], ["Frame", "Sub Frame", "X", "Y", "Z"]]
    return [*rows, [None, None, "mm", "mm", "mm"], *([11 + at, 0, 1.5, 2.5, float(at)] for at in range(20))]


def lvm(x_columns="One", pieces=2, apart=0.0):
    """In segments with a header each, whose times start again. The computer's clock says that they join."""
    rows = [["LabVIEW Measurement", None], ["X_Columns", x_columns], ["***End_of_Header***"]]
    size, gap = 200 // pieces, [None] if x_columns == "Multi" else []
    for first in range(0, 200, size):
        began = f"09:51:{40 + first / RATE + apart * first / size:.6f}"
        settings = {"Samples": size, "Date": "2024/01/09", "Time": began, "X0": 0.0, "Delta_X": 0.001}
        rows += [[], ["Channels", 2], *([key, value, *gap, value] for key, value in settings.items())]
        rows += [["Y_Unit_Label", "mV", *gap, "Volts"], ["***End_of_Header***"]]
        rows += [["X_Value", "TA", *(["X_Value"] if gap else []), "Sync", "Comment"]]
        clock = [None] * size if x_columns == "No" else CLOCK[:size]
        rows += beside(
            clock, EMG[first : first + size], *([clock] if gap else []), SYNC[first : first + size]
        )
    return rows


def acqknowledge():
    rows = [["a.acq"], ["1 msec/sample"], ["2 channels"], ["TA"], ["mV"], ["Stim"], ["Volts"]]
    return [*rows, ["min", "CH1", "CH16", None], [None, 200, 200], *beside(CLOCK / 60, EMG, SYNC)]


def clinical():
    labels = [f"Tr {n} : {10 * size:g} mA : 200 µs" for n, size in enumerate(SIZES, 1)]
    rows = [["Test Item", "TA"], ["Trace Label", *labels], ["Sensitivity (µV/Div)", *[1000.0] * 3]]
    rows += [["Hicut", *[10000.0] * 3], ["ms/Sample", *[1.0] * 3], ["Samples", *[30] * 3]]
    return rows + beside(["Trace Data (µV)"], *(sweep[10:] * 1e3 for sweep in SWEEPS))


EXPORTS = {
    each.__name__: each
    for each in (
        *(labchart, labchart_blocks, signal, spike2, emgworks, discover),
        *(noraxon, myoresearch, vicon, lvm, acqknowledge, clinical),
    )
}
