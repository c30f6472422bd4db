"""The `data` of the bench blocks' `Result` events, in SI units, for the report and the rig file."""

from typing import Any, TypedDict


class ValidationData(TypedDict):
    coil: str
    #: As `grid.fitted_circuit` gives it.
    circuit: dict[str, float] | None
    overlap: float | None
    proportion: float | None
    #: For `GridPulse.from_data`.
    cells: list[dict[str, Any]]


class AllowedPulses(TypedDict):
    rise: float
    burst: int
    interval: float | None


class HeatData(TypedDict):
    coil: str
    heating: float
    cooling: float
    room: float
    heating_error: float
    cooling_error: float
    #: Each one's time and heat.
    pulses: list[list[float]]
    working_pulse: str
    rise_per_pulse: float
    allowed: list[AllowedPulses]


class CalibrationData(TypedDict, total=False):
    """`part` is `divider`, with a line through (rig, meter) `points`, or `shunt`."""

    part: str
    gain: float
    offset: float
    points: list[list[float]]
    volts_per_ampere: float


class InputLevels(TypedDict):
    """What one input read, in volts. `rms` is about its mean, and it clips at `full_scale`."""

    instrument: str
    signal: str
    mean: float
    rms: float
    lowest: float
    highest: float
    full_scale: float
