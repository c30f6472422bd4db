"""What every scenario has: keys, a threshold, and the course of one stimulus.

The solver is imported only when something is computed, so that reading a scenario stays quick.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import CoreSchema, core_schema

from stimrig.errors import InputError
from stimrig.files.schema import ConfigModel, validate
from stimrig.files.toml import overridden
from stimrig.model.solver.cable import Cables, FibreThresholds, FieldDrive
from stimrig.trace import Floats
from stimrig.units import show

if TYPE_CHECKING:
    from stimrig.model.solver.cable_solver import SolverRun

OUT_OF_RANGE = "the membrane is driven more than 500 mV from rest, which is outside the model's range"
AT_THE_END = (
    "the spike starts near the sealed end of the model's fibre, not under the coil, so this threshold "
    "depends on where the fibre is cut and is outside the model's range"
)


@dataclass(frozen=True)
class Within:
    """Marks a quantity with the range in which the model holds. Its JSON schema carries that as `"range"`."""

    low: float
    high: float
    unit: str

    def _check(self, value: float) -> float:
        if not self.low - 1e-9 * abs(self.low) <= value <= self.high + 1e-9 * abs(self.high):
            found, low, high = (show(each, self.unit) for each in (value, self.low, self.high))
            raise InputError(f"{found} is outside the model's range; use {low} to {high}")
        return value

    def __get_pydantic_core_schema__(self, kind: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_after_validator_function(self._check, handler(kind))

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return {**handler(schema), "range": [self.low, self.high]}


def scaled(value: float | None, factor: float) -> float | None:
    """A value in another unit, without the noise of the conversion."""
    return None if value is None else float(f"{value * factor:.10g}")


@dataclass(frozen=True)
class Threshold:
    """The least amplitude that works, in SI units. Where none does, `message` says why and the rest is None.

    The amplitude is the capacitor's voltage, or a micro-coil's K. Site and latency are those of the first
    spike at 1.02 times the threshold. A message beside an amplitude is a caution.
    """

    amplitude: float | None = None
    energy: float | None = None
    site: float | None = None
    latency: float | None = None
    message: str | None = None
    micro_coil: bool = False

    def as_json(self) -> dict[str, Any]:
        """The values under names that carry their units."""
        amplitudes = {"threshold_v": scaled(self.amplitude, 1)}
        if self.micro_coil:
            amplitudes = {"threshold_v": None, "threshold_mv": scaled(self.amplitude, 1e3)}
        return {
            **amplitudes,
            "energy_j": scaled(self.energy, 1),
            "site_mm": scaled(self.site, 1e3),
            "latency_ms": scaled(self.latency, 1e3),
            "message": self.message,
        }


@dataclass(frozen=True, eq=False)
class Course:
    """One stimulus, in SI units. The potential and gates have a row for each time and a column for each x.

    `field` and `gradient` lie along the fibre when `drive`, the field's course in time, is 1.
    `crossed` is when each place first rose through the firing level, and infinite where it did not.
    """

    x: Floats
    times: Floats
    potential: Floats
    m: Floats
    h: Floats
    n: Floats
    field: Floats
    gradient: Floats
    drive: Floats
    crossed: Floats
    fired: bool
    site: float | None
    latency: float | None
    velocity: float | None
    message: str | None


def circle(radius: float, x: float, y: float) -> Floats:
    angle = np.linspace(0, 2 * np.pi, 65)
    return np.column_stack([x + radius * np.cos(angle), y + radius * np.sin(angle)])


class Scenario(ConfigModel):
    """A fibre in a field with a waveform. Its fields are the keys that a file or `--set` may give."""

    name: ClassVar[str]
    summary: ClassVar[str]
    typical_amplitude: ClassVar[float]
    """A little above the threshold with the default keys."""
    micro_coil: ClassVar[bool] = False
    ceiling: ClassVar[float] = 1e6
    """No higher amplitude is tried."""
    timed_between: ClassVar[tuple[float, float]]
    """The velocity is taken between these distances from x = 0."""
    middle_part: ClassVar[float]
    """A spike that starts further than this from x = 0 owes its start to the fibre's sealed end."""
    frames: ClassVar[int] = 600

    def cables(self) -> Cables:
        """The fibre, in the field of a unit drive."""
        raise NotImplementedError

    def drive(self) -> FieldDrive:
        """The drive for a unit amplitude."""
        raise NotImplementedError

    def field(self, x: Floats) -> Floats:
        """The field along the fibre for a unit drive."""
        raise NotImplementedError

    def outline(self) -> tuple[list[Floats], Floats]:
        """Seen from above: the coil's turns and the fibre, each as rows of x and y."""
        raise NotImplementedError

    def threshold(self) -> Threshold:
        """The least amplitude that fires the fibre, with the site and latency just above it."""
        raise NotImplementedError

    def energy(self, amplitude: float) -> float | None:
        """What a stimulus of this amplitude takes from the capacitor, where there is one."""
        return None

    def changed(self, overrides: Mapping[str, Any]) -> Self:
        """A copy with some keys set, written as in a file: `{"gap": "1 mm"}`."""
        checked = validate(type(self), overridden(self.to_table(), overrides), self.name)
        return self.model_copy(update=dict(checked))

    @property
    def family(self) -> "Scenario":
        """Equal for scenarios that `family_thresholds` can solve together."""
        return self

    def family_thresholds(self, members: Sequence[Self], threads: int | None) -> list[Threshold]:
        """The thresholds of scenarios of this one's family."""
        return [self.threshold()] * len(members)

    def _reported(
        self, found: FibreThresholds, index: int = 0, joules_per_square_volt: float = 0.0
    ) -> Threshold:
        amplitude, latency = float(found.threshold[index]), float(found.latency[index])
        if math.isinf(amplitude):
            too_weak = f"the field along it is too weak even at {show(self.ceiling, 'V', 7)}"
            reason = f"before it does, {OUT_OF_RANGE}" if found.out_of_range[index] else too_weak
            return Threshold(message=f"the fibre never fires: {reason}", micro_coil=self.micro_coil)
        site = float(found.site[index])
        energy = joules_per_square_volt * amplitude**2 or None
        if not math.isfinite(latency):
            return Threshold(amplitude, energy, micro_coil=self.micro_coil)
        caution = AT_THE_END if abs(site) > self.middle_part else None
        return Threshold(amplitude, energy, site, latency, caution, self.micro_coil)

    def _start(self, x: Floats, crossed: Floats) -> tuple[float, float]:
        """Where and when the first spike began."""
        return float(x[crossed.argmin()]), float(crossed.min())

    def _velocity(self, x: Floats, crossed: Floats, site: float) -> float | None:
        for side in (1, -1) if site >= 0 else (-1, 1):
            near, far = (int(np.abs(x - side * distance).argmin()) for distance in self.timed_between)
            if side * site <= side * x[near] and crossed[near] < crossed[far] < np.inf:
                return float(abs(x[far] - x[near]) / (crossed[far] - crossed[near]))
        return None

    def _record(self, cables: Cables, drive: FieldDrive, amplitude: float, every: int) -> "SolverRun":
        from stimrig.model.solver.cable_solver import record

        return record(cables, drive, amplitude, every)

    def simulate(self, amplitude: float) -> Course:
        """The fibre's course under one stimulus: `amplitude` volts on the capacitor, or a micro-coil's K."""
        if not abs(amplitude) <= self.ceiling:
            raise InputError(f"an amplitude of {amplitude:g} V is more than {show(self.ceiling, 'V', 7)}")
        cables, drive = self.cables(), self.drive()
        x = cables.x[0]
        every = math.ceil(len(drive.wave) / self.frames)
        ran = self._record(cables, drive, amplitude, every)
        kept = int(np.isfinite(ran.frames[:, 0, 0]).sum())
        peak = float(np.abs(drive.wave).max()) or 1.0
        tiny = 0.02 * float(np.diff(x).max())
        before, field, after = amplitude * peak * self.field(np.stack([x - tiny, x, x + tiny]))
        site = latency = velocity = None
        if ran.fired:
            site, latency = self._start(x, ran.crossed)
            velocity = self._velocity(x, ran.crossed, site)
            latency += drive.start
        potential, m, h, n = np.moveaxis(ran.frames[:kept], -1, 0)
        return Course(
            x, drive.start + ran.times[:kept], potential, m, h, n, field, (after - before) / (2 * tiny),
            np.append(drive.wave, 0.0)[::every][:kept] / peak, drive.start + ran.crossed, ran.fired, site,
            latency, velocity, f"the run was ended: {OUT_OF_RANGE}" if ran.out_of_range else None,
        )  # fmt: skip
