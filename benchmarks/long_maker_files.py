"""Long files of Biopac, CED Signal, LabChart and NWB for import_memory.py: one cycle, repeated.

A cycle maps each channel to its 16-bit steps, and a step is `STEP` volts.
"""

import struct

import numpy as np
from maker_files import (
    acq_header,
    acq_markers,
    acq_packed,
    labchart_export,
    nwb_file,
    text_matrix,
    write_cfs,
    write_nwb,
)
from scipy.io import savemat

STEP = 2.0**-11 * 1e-3


def _rows(cycle):
    return np.stack(list(cycle.values()), axis=1)


def biopac(path, cycle, repeats, rate, compressed=False):
    channels, rows = dict.fromkeys(cycle, ("mV", 1, "i2")), _rows(cycle)
    with path.open("wb") as file:
        file.write(acq_header(channels, rate, lambda _: repeats * len(rows), compressed=compressed))
        file.writelines(rows.tobytes() for _ in range(0 if compressed else repeats))
        file.write(acq_markers([]))
        if compressed:
            file.writelines(acq_packed(steps.tobytes() * repeats for steps in cycle.values()))


def signal(path, cycle, repeats, rate, to_a_frame=1):
    frame = ([np.tile(steps, to_a_frame) for steps in cycle.values()], STEP, 0, (), ())
    write_cfs(path, dict.fromkeys(cycle, ("V", "<i2")), [frame] * (repeats // to_a_frame), rate)


def labchart(path, cycle, repeats, rate):
    export = labchart_export(list(cycle), [[(rate, "V", steps) for steps in cycle.values()]])
    total = len(export.pop("data")) * repeats
    export["datastart"], export["dataend"] = (
        (export["datastart"] - 1) * repeats + 1,
        export["dataend"] * repeats,
    )
    savemat(path, export | {"scaleunits": np.full((len(cycle), 1), STEP)}, format="4")
    with path.open("ab") as file:
        file.write(struct.pack("<5i", 30, 1, total, 0, 5) + b"data\0")
        file.writelines(steps.tobytes() for steps in cycle.values() for _ in range(repeats))


def acqknowledge(path, cycle, repeats, rate):
    """The steps are written as they are, in µV."""
    names = {"labels": text_matrix(list(cycle)), "units": text_matrix(["uV"] * len(cycle))}
    savemat(path, names | {"data": np.tile(_rows(cycle), (repeats, 1)), "isi": 1e3 / rate, "isi_units": "ms"})


def nwb(path, cycle, repeats, rate, timestamps=False):
    from pynwb.ecephys import ElectricalSeries

    file, data = nwb_file(list(cycle)), np.tile(_rows(cycle), (repeats, 1))
    timing = {"timestamps": np.arange(len(data), dtype=float) / rate} if timestamps else {"rate": float(rate)}
    region = file.create_electrode_table_region(list(range(len(cycle))), "all")
    file.add_acquisition(
        ElectricalSeries(name="EMG", data=data, electrodes=region, conversion=STEP, **timing)
    )
    write_nwb(path, file)
