"""Long recordings for the memory benchmark. `cycle` is each channel's steps, with a stimulus after 1 s."""

import numpy as np
import recorder_files as files

#: The volts of a step, where the format leaves that free, and in Intan's and in the ABF writer's files.
STEP, INTAN_STEP, ABF_STEP = 0.25e-6, 0.195e-6, 1e-3 / 3276.8


def _rows(cycle):
    return np.stack(list(cycle.values()), axis=1)


def _onsets(cycle, repeats, rate):
    return rate + len(cycle["sync"]) * np.arange(repeats)


def _edges(cycle, repeats, rate):
    return [
        (at + delay, state) for at in _onsets(cycle, repeats, rate) for delay, state in ((0, 1), (30, -1))
    ]


def brainvision(path, cycle, repeats, rate, **header):
    markers = [f"Stimulus,S  1,{at + 1},1,0" for at in _onsets(cycle, repeats, rate)]
    channels = [f"{name},,0.25,µV" for name in cycle]
    files.write_brainvision(path, channels, _rows(cycle), rate, markers, repeats=repeats, **header)


def edf(path, cycle, repeats, rate):
    signals = {name: ("uV", 0.25, steps.reshape(-1, rate // 10)) for name, steps in cycle.items()}
    starts = np.arange(repeats * len(signals["sync"][2])) / 10
    annotations = [(at / rate, "TMS") for at in _onsets(cycle, repeats, rate)]
    files.write_edf(path, signals, 0.1, starts, annotations, repeats=repeats)


def open_ephys(path, cycle, repeats, rate):
    stream = {"channels": [(name, 0.25, "uV") for name in cycle], "rows": _rows(cycle), "rate": rate}
    stream |= {"numbers": 0, "edges": _edges(cycle, repeats, rate)}
    files.write_open_ephys(path, {"Rhythm": stream}, repeats=repeats)


def open_ephys_legacy(path, cycle, repeats, rate):
    numbers, edges = np.arange(0, repeats * len(cycle["sync"]), 1024), _edges(cycle, repeats, rate)
    files.write_open_ephys_legacy(path, dict.fromkeys(cycle, 0.25), _rows(cycle), rate, numbers, edges)


def intan(path, cycle, repeats, rate, layout="blocks"):
    together = 4  # cycles, which fill whole blocks
    signals = {"amplifier": {name: np.tile(steps, together) for name, steps in cycle.items()}}
    pulse = (signals["amplifier"]["sync"] > 0).astype(int)
    if path.suffix == ".rhs":
        signals["stim"] = {name: pulse * (50 if name == "sync" else 0) for name in cycle}
    else:
        signals["digitalin"] = {"DIGITAL-IN-01": pulse}
    files.write_intan(path, signals, rate, layout, repeats=repeats // together)


def xdf(path, cycle, repeats, rate, stamped=1):
    rows, channels = _rows(cycle), [(name, "0.25 uV") for name in cycle]
    with path.open("wb") as file:
        file.write(files.XDF_START + files.xdf_header(1, "EMG", "int16", rate, channels))
        file.write(files.xdf_header(2, "markers", "string", 0))
        for first in range(0, repeats * len(rows), len(rows)):
            for part in np.split(np.arange(len(rows)), 4):
                file.write(files.xdf_samples(1, (first + part) / rate, rows[part], stamped))
            file.write(files.xdf_samples(2, [first / rate + 1], ["TMS"]))


def abf(path, cycle, repeats, rate):
    files.write_abf1(path, dict.fromkeys(cycle, "mV"), _rows(cycle)[None], rate, mode=3, repeats=repeats)
