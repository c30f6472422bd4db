"""The micro-coil rig's live model: Ye and Barrett's cell under a train, with two readings of the field."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stimrig.model.scenarios.ye import COIL_RADIUS, JUDGED_FROM, TRAIN_OFF, YeAxon, YeSoma
from stimrig.trace import Floats

TURNS, LENGTH, INDUCTANCE = 20, 0.5e-3, 100e-9
COIL_VOLTAGE = 2.16
K_PER_VOLT = 4e-7 * math.pi * TURNS * COIL_RADIUS**2 / (2 * INDUCTANCE * LENGTH)
"""The papers' long-solenoid formula, for each volt across the coil."""
LABELS = {"assumed": "the papers' assumed waveform", "physical": "the coil's physical waveform"}


@dataclass(frozen=True)
class BlockCase:
    """The spikes per second that reach the axon's end during the train; None outside the model's range."""

    label: str
    amplitude: float
    rate: float | None
    blocked: bool


@dataclass(frozen=True)
class BlockPrediction:
    resting_rate: float
    assumed: BlockCase
    physical: BlockCase


def rises(times: Floats, potential: Floats, level: float = 0.0) -> Floats:
    """The times at which `potential` rises through `level`."""
    before = np.flatnonzero((potential[:-1] < level) & (potential[1:] >= level))
    part = (level - potential[before]) / (potential[before + 1] - potential[before])
    return np.asarray(times[before] + part * (times[before + 1] - times[before]))


@lru_cache(maxsize=256)
def _rate(cell: YeSoma, amplitude: float) -> float | None:
    from stimrig.model.solver.cable_solver import run

    cables = cell.cables()
    ran = run(cables, cell.drive().between(0.0, TRAIN_OFF), amplitude, probes=cables.detectors[0])
    if ran.out_of_range:
        return None
    spikes = rises(ran.times, ran.frames[:, 0, 0])
    spikes = spikes[spikes > JUDGED_FROM]
    counted = len(spikes) / (TRAIN_OFF - JUDGED_FROM)
    if len(spikes) < 3:
        return counted
    # Intervals give a steady rate more finely than a count does, but would overstate a burst.
    steady = float(1 / np.diff(spikes).mean())
    return steady if abs(steady - counted) <= 1 / (TRAIN_OFF - JUDGED_FROM) else counted


def _cell(frequency: float, distance: float, waveform: str) -> YeSoma:
    return YeSoma().changed(
        {"frequency": f"{frequency} Hz", "distance": f"{distance} m", "waveform": waveform}
    )


def predict_block(coil_voltage: float, frequency: float, distance: float = 300e-6) -> BlockPrediction:
    """The model cell under a square wave of ± `coil_voltage` across the coil."""
    amplitude = K_PER_VOLT * coil_voltage
    cases = []
    for waveform, label in LABELS.items():
        rate = _rate(_cell(frequency, distance, waveform), amplitude)
        cases.append(BlockCase(label, amplitude, rate, rate == 0))
    return BlockPrediction(_rate(YeSoma(), 0.0) or 0.0, *cases)


@lru_cache(maxsize=32)
def block_voltage(frequency: float, distance: float = 300e-6) -> float | None:
    """The least voltage across the coil at which the papers' assumed waveform blocks; None if none does."""
    amplitude = _cell(frequency, distance, "assumed").threshold().amplitude
    return None if amplitude is None else amplitude / K_PER_VOLT


@lru_cache(maxsize=256)
def pulse_fires(coil_voltage: float, duration: float, distance: float, waveform: str) -> bool:
    """Whether one pulse fires Ye's axon. The papers assume 1 ms of field after each of its edges."""
    phase = min(1e-3, duration)
    keys = {"phase": f"{phase} s", "pause": f"{duration - phase} s", "distance": f"{distance} m"}
    return bool(YeAxon().changed(keys | {"waveform": waveform}).simulate(K_PER_VOLT * coil_voltage).fired)
