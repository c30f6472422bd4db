"""Designing a coil for a rig."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stimrig.errors import InputError
from stimrig.files.schema import validate
from stimrig.model.design import Designs, search_designs
from stimrig.model.design.requirements import Bounds, DesignRequirements
from stimrig.model.tissue.progress import Report, unreported
from stimrig.rig.config import load_rig


def design(
    brief: Mapping[str, Any] | None = None,
    rig: str | Path = "simulated",
    settings: Mapping[str, Any] | None = None,
    *,
    progress: Report = unreported,
) -> Designs:
    """Search for the coil, capacitor and duration that need least energy or heat, within a rig's limits.

    `brief` is written like a file: `{"minimise": "heat", "max_diameter": "12 mm"}`. `settings` override
    keys of the rig.
    """
    wanted, loaded = validate(DesignRequirements, brief or {}, "design"), load_rig(rig, settings)
    if loaded.stimulator == "micro-coil":
        raise InputError(f"{rig} drives a micro-coil; a design needs a rig with an IGBT or a thyristor")
    limits = loaded.limits
    current = min(limits.peak_current, limits.sensor_voltage / loaded.volts_per_ampere)
    bounds = Bounds(
        limits.voltage,
        current,
        limits.switch_voltage,
        loaded.temperature_limit,
        limits.shortest,
        limits.longest,
    )
    return search_designs(loaded.arrangement(loaded.conditions), bounds, wanted, progress)
