"""The checks of a micro-coil's stimulus."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stimrig.analysis.artefact import StimulusTrain
from stimrig.errors import Fault, FaultName, Refusal
from stimrig.rig.config import RigFile
from stimrig.rig.micro_coil import LONGEST_RECORDING, MicroCoil
from stimrig.rig.safety.check import Check, Checklist
from stimrig.rig.sources import Waveform
from stimrig.rig.wiring import settings_of
from stimrig.trace import Trace
from stimrig.trial import Trial
from stimrig.units import show

_SHORTEST_RECORDING = 0.05
#: What the current's measurement may be out by, before a stimulus at the limit is cut off.
_SENSOR_ERROR = 1.03
#: The share of the current limit that may flow, or seem to, with the generator at rest.
_STRAY = 0.1
#: With less than this share of the expected current, none flowed.
_ABSENT = 0.1
#: An electrode that is in a cell rests at least this many volts from zero, and one that is out under a
#: quarter of what it had.
_RESTING_POTENTIAL, _LOST = 0.02, 0.25
#: Noise stays under this many times its median swing, which is 6.7 standard deviations.
_NOISE_CREST = 10.0


@dataclass(frozen=True)
class DriveRequest:
    waveform: Waveform
    #: The seconds that are recorded before and after it.
    span: tuple[float, float]
    #: The amperes that flow just before it.
    resting_current: float = 0.0


@dataclass(frozen=True)
class DriveOutcome:
    amplitude: float
    current: float
    asked: StimulusTrain
    #: None if the current had no clear edges.
    found: StimulusTrain | None
    rate: float
    #: It was played to its end, and no sample was lost.
    whole: bool
    #: By channel, the cell's potential around it.
    cells: Mapping[str, Trace]


DriveCheck = Check[DriveRequest, DriveOutcome]


def impedance(coil: MicroCoil, amplitude: float, current: float) -> float | None:
    """The loop's ohms as the amplifier's gain implies them; None if no current flowed."""
    return None if current < _ABSENT * coil.current(amplitude) else coil.gain * amplitude / current


def over_current(coil: MicroCoil, current: float) -> Fault | None:
    if not current > _SENSOR_ERROR * coil.current_limit:
        return None
    return Fault(
        FaultName.OVER_CURRENT,
        f"The micro-coil carried {show(current, 'A', 3)}, over its current_limit of "
        f"{show(coil.current_limit, 'A')}, and was switched off.",
        "Look for a short across the coil, and check the amplifier's volume against micro_coil.gain.",
    )


def expect_no_current(coil: MicroCoil, current: float, when: str) -> None:
    if current > _STRAY * coil.current_limit:
        raise Fault(
            FaultName.STRAY_CURRENT,
            f"The micro-coil carries {show(current, 'A', 2)} {when} its stimulus.",
            "Check the amplifier's offset, that the generator rests at 0 V, and the sensor's zero.",
        )


class DriveLimits(DriveCheck):
    """The generator, the supply and the sensor can take it, and its recording is of a sound length."""

    def __init__(self, rig: RigFile, coil: MicroCoil) -> None:
        self._rig, self._coil = rig, coil
        self._generator, self._supply = (
            settings_of(rig.instruments[str(name)])[1] for name in (rig.wiring.generator, rig.wiring.supply)
        )

    def review(self, stimulus: DriveRequest) -> None:
        coil, amplitude, most_sensed = (
            self._coil,
            stimulus.waveform.amplitude,
            self._rig.limits.sensor_voltage,
        )
        self._generator.check_waveform(stimulus.waveform)
        self._supply.check_output(coil.supply_voltage, coil.supply_current)
        if coil.current(amplitude) > coil.supply_current:
            raise Refusal(
                f"{show(amplitude, 'V')} needs {show(coil.current(amplitude), 'A')}, and "
                f"micro_coil.supply_current allows {show(coil.supply_current, 'A')}"
            )
        if (sensed := _SENSOR_ERROR * coil.current_limit * self._rig.volts_per_ampere) >= most_sensed:
            raise Refusal(
                f"at micro_coil.current_limit the current sensor would give {show(sensed, 'V')}, and "
                f"limits.sensor_voltage allows {show(most_sensed, 'V')}"
            )
        if not all(_SHORTEST_RECORDING <= each <= LONGEST_RECORDING for each in stimulus.span):
            raise Refusal(
                f"before and after must each be {show(_SHORTEST_RECORDING, 's')} to {LONGEST_RECORDING:g} s"
            )


class CoilRested(DriveCheck):
    """The coil rests between stimuli, and carries no current meanwhile."""

    def __init__(self, coil: MicroCoil) -> None:
        self._coil = coil
        self.until = -math.inf

    def played(self, time: float, length: float) -> None:
        """Count a stimulus that was played or may have been."""
        self.until = max(self.until, time + length + self._coil.rest_after(length))

    def before_fire(self, stimulus: DriveRequest, now: float) -> None:
        expect_no_current(self._coil, stimulus.resting_current, "before")
        if now < self.until:
            raise Refusal("the micro-coil has not rested since the last stimulus")

    def restore(self, trials: list[Trial]) -> None:
        for trial in trials:
            self.played(trial.time, trial.duration or 0.0)


class CurrentAsPredicted(DriveCheck):
    """The current had the level, the length and the cycles that were asked for."""

    def __init__(self, coil: MicroCoil) -> None:
        self._coil = coil

    def after_pulse(self, outcome: DriveOutcome) -> Fault | None:
        coil = self._coil
        if (ohms := impedance(coil, outcome.amplitude, outcome.current)) is None:
            if any(_shows_artefact(trace, outcome.asked.length) for trace in outcome.cells.values()):
                finding = "The cell recorded the stimulus's artefact, but no current was read."
                return Fault(FaultName.NO_CURRENT, finding, "Check the current sensor's leads.")
            if outcome.cells and all(map(_only_noise, outcome.cells.values())):
                finding = "No current was read, and the cell's recording cannot show whether any flowed."
                return Fault(FaultName.NO_CURRENT, finding, "Check the coil, its sensor and the electrode.")
            advice = "Check the coil and its leads, that the amplifier is on, and the current sensor."
            return Fault(FaultName.COIL_OPEN, "No current flowed in the micro-coil.", advice)
        if fault := over_current(coil, outcome.current):
            return fault
        if abs(ohms / coil.resistance - 1) > coil.tolerance:
            cause = "a short across the coil" if ohms < coil.resistance else "a corroded coil or a loose lead"
            return Fault(
                FaultName.COIL_IMPEDANCE,
                f"The coil's impedance measures {show(ohms, 'Ohm', 3)}, not {show(coil.resistance, 'Ohm')}.",
                f"Look for {cause}, and check the amplifier's volume against micro_coil.gain.",
            )
        return _wrong_train(outcome.found, outcome.asked, outcome.rate) if outcome.whole else None


def _shows_artefact(cell: Trace, length: float) -> bool:
    """Whether the potential has edges from the command on that are far steeper than any before it."""
    steps = np.nan_to_num(np.abs(np.diff(cell.samples)))
    before, during = steps[cell.times[1:] < 0], steps[(cell.times[1:] >= 0) & (cell.times[1:] < length + 0.1)]
    return bool(len(before) and len(during) and during.max() > 3 * before.max())


class CellHeld(DriveCheck):
    """An electrode that has left its cell records no spikes, which would pass for a block."""

    waivable = FaultName.EMG_LOST

    def __init__(self) -> None:
        self._resting: dict[str, float] = {}

    def after_pulse(self, outcome: DriveOutcome) -> Fault | None:
        for name, trace in outcome.cells.items():
            count = round(_SHORTEST_RECORDING * trace.rate)
            for part in (trace.samples[:count], trace.samples[-count:]):
                potential, usual = float(np.median(part)), self._resting.get(name, 0.0)
                if abs(potential) > _RESTING_POTENTIAL:
                    self._resting[name] = potential
                elif abs(potential) < _LOST * abs(usual):
                    finding = (
                        f"{name} rested at {usual * 1e3:.0f} mV, and now reads {potential * 1e3:z.0f} mV."
                    )
                    return Fault(FaultName.EMG_LOST, finding, "The electrode seems to have left the cell.")
            if name not in self._resting and _only_noise(trace):
                finding = f"{name} shows no resting potential, no spike and no stimulus artefact."
                return Fault(FaultName.EMG_LOST, finding, "Check that the electrode is in the cell.")
        return None


def _only_noise(cell: Trace) -> bool:
    """An AC-coupled recording also rests at zero, but its spikes or the artefact stand out of its noise."""
    level = np.nanmedian(cell.samples)
    swings = np.abs(cell.samples - level)
    crest = _NOISE_CREST * np.nanmedian(swings[cell.times < 0])
    return bool(abs(level) < _RESTING_POTENTIAL and np.nanmax(swings) <= crest)


def _wrong_train(found: StimulusTrain | None, asked: StimulusTrain, rate: float) -> Fault | None:
    slack = 0.005 * asked.length + 3 / rate
    if found and found.cycles == asked.cycles and abs(found.length - asked.length) <= slack:
        return None
    what = (
        f"lasted {show(found.length, 's')} in {found.cycles or 1} cycles" if found else "had no clear edges"
    )
    return Fault(
        FaultName.WRONG_STIMULUS,
        f"The micro-coil's current {what}, not {show(asked.length, 's')} in {asked.cycles or 1}.",
        "Check for a loose lead. An audio amplifier may not pass a slow wave.",
    )


class MicroCoilGuard:
    """The guard's checklist for a micro-coil."""

    def __init__(self, rig: RigFile) -> None:
        assert rig.micro_coil is not None
        self.coil = rig.micro_coil
        self.rest = CoilRested(self.coil)
        self.checklist = Checklist(
            [DriveLimits(rig, self.coil), self.rest, CurrentAsPredicted(self.coil), CellHeld()]
        )

    def review(
        self, amplitude: float, frequency: float, length: float, span: tuple[float, float]
    ) -> DriveRequest:
        """Refuse a stimulus that no wait would make safe."""
        request = DriveRequest(self.coil.waveform(amplitude, frequency, length), span)
        self.checklist.review(request)
        return request
