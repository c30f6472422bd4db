"""Names in the HDF5 session file. `docs/session-file.md` describes them for users."""

FORMAT = "stimrig-session"
FORMAT_VERSION = 1

#: Only in an unfinished file: its journal's identity, the bytes synced to it, and the resumptions it holds.
AWAITS = "awaits"

#: Header fields that are datasets of JSON text. The rest of the header is the dataset `header`.
HEADER_PARTS = ("rig", "protocol", "instruments", "versions")

#: Trial field -> column of `/trials`. A number that is not known is NaN.
INTEGERS = {"number": "trial", "run": "run", "step": "step"}
TEXTS = {"status": "status", "block": "block", "kind": "kind"}
NUMBERS = {
    "time": "time_s",
    "set_voltage": "set_voltage_v",
    "initial_voltage": "initial_voltage_v",
    "final_voltage": "final_voltage_v",
    "duration": "duration_s",
    "energy": "energy_j",
    "peak_current": "peak_current_a",
    "intensity": "intensity",
    "coil_heat": "coil_heat_j",
    "temperature_rise": "temperature_rise_k",
}
#: Fields of a trial's conditions, beside the columns `coil` and `reversed`.
CONDITIONS = {"capacitance": "capacitance_f", "gap": "gap_m", "offset": "offset_m"}
#: Trial field -> (column, shape of one channel's value). The second axis follows `/channels`.
BY_CHANNEL: dict[str, tuple[str, tuple[int, ...]]] = {
    "amplitudes": ("amplitude_v", ()),
    "predicted": ("predicted_v", ()),
    "calibrated": ("calibrated_v", (3,)),
}
SIGNAL_GROUPS = ("sweeps", "traces")
