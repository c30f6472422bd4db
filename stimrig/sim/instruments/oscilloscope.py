"""Chooses the simulated oscilloscope that a rig file's `model` names."""

import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from stimrig.errors import InputError
from stimrig.sim.instruments.keysight import SimulatedInfiniiVision
from stimrig.sim.instruments.rigol import SimulatedRigol
from stimrig.sim.instruments.scope import SimulatedScope
from stimrig.sim.instruments.tds3014b import SimulatedTds3014b
from stimrig.sim.instruments.tektronix_series import SimulatedDpo2000, SimulatedMdo3, SimulatedMso
from stimrig.sim.instruments.visa_server import over_vxi11

if TYPE_CHECKING:
    from stimrig.sim.hardware import Bench

DEFAULT_MODEL = "MSO44"
#: By the start of the model's name. Each is given the bench, the wired input, its gain and the model.
SIMULATED_SCOPES: dict[str, Callable[["Bench", str, float, str], SimulatedScope]] = {
    r"TDS": SimulatedTds3014b,
    r"MDO3": SimulatedMdo3,
    r"(DPO|MSO)20\d\d": SimulatedDpo2000,
    r"MSO[24]\dB?$": SimulatedMso,
    r"(DSO|MSO|EDU)-?X": SimulatedInfiniiVision,
    r"(DS|MSO)1\d+Z|DHO": SimulatedRigol,
}


def simulated_scope(bench: "Bench", model: str, channel: int = 1, gain: float = 1.0) -> SimulatedScope:
    for pattern, simulator in SIMULATED_SCOPES.items():
        if re.match(pattern, model.upper()):
            return simulator(bench, f"CH{channel}", gain, model.upper())
    raise InputError(f'the oscilloscope "{model}" has no simulator')


def attach(bench: "Bench", settings: Any) -> AbstractContextManager[dict[str, Any]]:
    model = settings.model or DEFAULT_MODEL
    if settings.channel > int(re.findall(r"\d", model)[-1]):
        raise InputError(f"the simulated {model} has no input {settings.channel}; check its `channel` key")
    gain = (1 if settings.polarity == "positive" else -1) / settings.probe
    return over_vxi11(simulated_scope(bench, model, settings.channel, gain), bench.lock)
