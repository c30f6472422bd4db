"""Peak memory while `stimrig import` reads an hour of five channels. Needs Linux, and 3 GB of disk.

Words on the command line choose the cases whose titles have them.
"""

import re
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
from scipy.io import savemat

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

import long_maker_files as makers
import long_recorder_files as recorders
from lab_files import FRONT_END, evoked, mark_as_matlab, nsx_header, pulses, write_tdms

from stimrig.record.session import open_session

RATE, INTERVAL, TARGET_MB = 30_000, 2, 500
SECONDS = 120 if "--quick" in sys.argv else 3600
STIMULI = SECONDS // INTERVAL
#: One interval of each channel, in steps of 0.25 µV: the muscles answer with 1 to 4 mV.
CYCLE = {
    f"muscle{size}": evoked(RATE, INTERVAL, [1], [4000 * size], artefact=9000, noise=4).astype("<i2")
    for size in (1, 2, 3, 4)
} | {"sync": pulses(RATE, INTERVAL, [1], 30_000).astype("<i2")}
SCALING = {
    "NI_Scaling_Status": "unscaled",
    "NI_Number_Of_Scales": 1,
    "NI_Scale[0]_Scale_Type": "Linear",
    "NI_Scale[0]_Linear_Slope": 0.25e-6,
    "NI_Scale[0]_Linear_Y_Intercept": 0.0,
}
COMMAND = (
    "import sys; from stimrig.cli.main import main; code = main(); "
    "print(open('/proc/self/status').read()); sys.exit(code)"
)


def whole():
    return {name: np.tile(cycle, STIMULI) for name, cycle in CYCLE.items()}


def blackrock(path):
    rows = np.stack(list(CYCLE.values()), axis=1).tobytes()
    with path.open("wb") as file:
        file.write(nsx_header(dict.fromkeys(CYCLE, FRONT_END)) + struct.pack("<BII", 1, 0, SECONDS * RATE))
        for _ in range(STIMULI):
            file.write(rows)


def tdms(pieces):
    return lambda path: write_tdms(path, {"rig": whole()}, 1 / RATE, pieces, **SCALING)


def matlab_7(path):
    savemat(path, whole() | {"fs": RATE})


def matlab_7_3(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["fs"] = [[RATE]]
        for name, cycle in CYCLE.items():
            file[name] = np.tile(cycle, STIMULI)[None, :]
    mark_as_matlab(path)


def repeated(write, **options):
    return lambda path: write(path, CYCLE, STIMULI, RATE, **options)


BY_LABEL = [word for name in CYCLE if name != "sync" for word in ("--value", name)]
#: Title, file name, writer, options, and the volts that a step is read as.
CASES = [
    ("Blackrock NSx, sync channel", "a.ns5", blackrock, [], 0.25e-6),
    ("Blackrock NSx, artefact", "a.ns5", blackrock, ["--trigger", "artefact:muscle1"], 0.25e-6),
    ("TDMS, a segment every 10 s", "a.tdms", tdms(SECONDS // 10), [], 0.25e-6),
    ("TDMS, one segment", "a.tdms", tdms(1), [], 0.25e-6),
    ("MATLAB level 5", "a.mat", matlab_7, ["--unit", "uV"], 1e-6),
    ("MATLAB v7.3", "a.mat", matlab_7_3, ["--unit", "uV"], 1e-6),
    ("Biopac", "a.acq", repeated(makers.biopac), [], makers.STEP),
    ("Biopac, compressed", "a.acq", repeated(makers.biopac, compressed=True), [], makers.STEP),
    ("AcqKnowledge's MATLAB export", "a.mat", repeated(makers.acqknowledge), [], 1e-6),
    ("LabChart's MATLAB export", "a.mat", repeated(makers.labchart), [], makers.STEP),
    (
        "CED Signal, a frame a stimulus",
        "a.cfs",
        repeated(makers.signal),
        ["--span", "20ms:50ms"],
        makers.STEP,
    ),
    ("CED Signal, a frame a minute", "a.cfs", repeated(makers.signal, to_a_frame=30), [], makers.STEP),
    ("NWB, with a rate", "a.nwb", repeated(makers.nwb), BY_LABEL, makers.STEP),
    ("NWB, with timestamps", "a.nwb", repeated(makers.nwb, timestamps=True), BY_LABEL, makers.STEP),
    ("BrainVision", "a.vhdr", repeated(recorders.brainvision), [], recorders.STEP),
    ("EDF+", "a.edf", repeated(recorders.edf), [], recorders.STEP),
    ("BDF+", "a.bdf", repeated(recorders.edf), [], recorders.STEP),
    ("Open Ephys, binary", "a", repeated(recorders.open_ephys), [], recorders.STEP),
    ("Open Ephys, legacy", "a", repeated(recorders.open_ephys_legacy), [], recorders.STEP),
    ("Intan RHD", "a.rhd", repeated(recorders.intan), [], recorders.INTAN_STEP),
    ("Intan RHS", "a.rhs", repeated(recorders.intan), [], recorders.INTAN_STEP),
    ("Intan, a folder", "info.rhd", repeated(recorders.intan, layout="signals"), [], recorders.INTAN_STEP),
    ("XDF, each sample stamped", "a.xdf", repeated(recorders.xdf), [], recorders.STEP),
    ("XDF, one in 100 stamped", "a.xdf", repeated(recorders.xdf, stamped=100), [], recorders.STEP),
    ("ABF, gap-free", "a.abf", repeated(recorders.abf), [], recorders.ABF_STEP),
]


def measure(title, name, write, options, step):
    with tempfile.TemporaryDirectory() as folder:
        source, out = Path(folder, name), Path(folder, "session.h5")
        write(source)
        began = time.perf_counter()
        words = [sys.executable, "-c", COMMAND, "import", source, "--out", out, *options]
        result = subprocess.run(words, capture_output=True, text=True, check=True)
        seconds = time.perf_counter() - began
        sizes = [trial.amplitudes["muscle4"] / step for trial in open_session(out).trials]
    peak = int(re.search(r"VmHWM:\s*(\d+) kB", result.stdout)[1]) * 1024 / 1e6
    reports = result.stderr.count("Importing:")
    right = sum(abs(size / 16_000 - 1) < 0.005 for size in sizes)
    met = peak < TARGET_MB and reports > 1 and right == len(sizes) == STIMULI
    cells = (
        title,
        f"under {TARGET_MB} MB",
        f"{peak:.0f} MB",
        f"{seconds:.0f} s",
        reports,
        f"{right} of {STIMULI}",
    )
    print("|", " | ".join(map(str, cells)), "|", "yes" if met else "no", "|", flush=True)


def main():
    print("## Importing a long recording\n")
    print(
        f"Each file holds {SECONDS} s of four muscles and a sync line at 30 kS/s "
        f"({SECONDS * RATE * 10 / 1e6:.0f} MB), with a stimulus every {INTERVAL} s. `stimrig import` runs in "
        "a process of its own, whose peak resident memory is read from the kernel. A trial is right if its "
        "amplitude is within 0.5 % of the one written.\n"
    )
    print("| File | Target | Peak memory | Time | Progress reports | Trials right | Met |")
    print("|---|---|---|---|---|---|---|")
    words = [word for word in sys.argv[1:] if word != "--quick"]
    for case in CASES:
        if not words or any(word in case[0] for word in words):
            measure(*case)


if __name__ == "__main__":
    main()
