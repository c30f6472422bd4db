"""Aplysia under a micro-coil: a pulse that fires an axon (Ye 2022), a train that blocks a cell (Ye and
Barrett 2021). The amplitude K is that of the outside potential K atan(x / distance)."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

import numpy as np

from stimrig.files.schema import Hertz, Metres, Offset, Seconds, Unit
from stimrig.model.nerve.membrane import Membrane, aplysia
from stimrig.model.scenarios.base import OUT_OF_RANGE, Scenario, Threshold, Within, circle
from stimrig.model.solver import cable
from stimrig.model.solver.cable import SITE_FACTOR, UNMYELINATED, Cables, FieldDrive
from stimrig.trace import Floats
from stimrig.units import show

if TYPE_CHECKING:
    from stimrig.model.solver.cable_solver import SolverRun

COIL_RADIUS = 0.25e-3
COIL_TIME_CONSTANT = 50e-9
AXON_LENGTH, AXON_DIAMETER = 0.02, 15e-6
RESISTIVITY = 0.354
CURRENT_ON, TRAIN_ON, JUDGED_FROM, TRAIN_OFF, CURRENT_OFF, END = 0.1, 0.3, 0.4, 0.8, 1.3, 1.5
DISCS = 100
_SOMA_CHANNELS = 0.2
_WEAKEST, _STRONGEST, _SCAN = 0.025, 5.0, 1.1


class MicroCoilScenario(Scenario):
    """The keys that the two micro-coil scenarios share."""

    micro_coil: ClassVar[bool] = True
    ceiling: ClassVar[float] = 1e5

    distance: Annotated[Metres, Within(50e-6, 0.02, "m")] = 300e-6
    """From the coil's axis to the cell's."""
    waveform: Literal["assumed", "physical"] = "assumed"
    """The papers' assumed field, which lasts as long as the drive, or the coil's own 50 ns at each edge."""
    reversed: bool = False
    """The current runs the other way."""
    beta_n: Literal["printed", "classic"]
    grid: Literal["paper", "fine"]

    @property
    def _centre(self) -> float:
        return 0.0

    @property
    def _membrane(self) -> Membrane:
        return aplysia(self.beta_n == "printed")

    def _line_integral(self, x: Floats) -> Floats:
        return np.asarray((1 if self.reversed else -1) * np.arctan((x - self._centre) / self.distance))

    def field(self, x: Floats) -> Floats:
        return (1 if self.reversed else -1) * self.distance / ((x - self._centre) ** 2 + self.distance**2)

    def outline(self) -> tuple[list[Floats], Floats]:
        x = self.cables().x[0, [0, -1]]
        return [circle(COIL_RADIUS, self._centre, -self.distance)], np.column_stack([x, 0 * x])


def _impulses(times: Floats, sizes: Floats, step: float, length: float) -> Floats:
    """Each step's mean of fields that start at `times` and die with the coil's time constant."""
    wave = np.zeros(round(length / step))
    np.add.at(wave, np.floor(times / step + 1e-6).astype(int), sizes * COIL_TIME_CONSTANT / step)
    return wave


class YeAxon(MicroCoilScenario):
    """A straight axon, and a pulse of two opposite phases."""

    name: ClassVar[str] = "ye-axon"
    summary: ClassVar[str] = "an Aplysia axon fired by a micro-coil's biphasic pulse"
    typical_amplitude: ClassVar[float] = 0.04
    timed_between: ClassVar[tuple[float, float]] = (0.004, 0.008)
    middle_part: ClassVar[float] = 0.009

    phase: Annotated[Seconds, Within(1e-9, 0.05, "s")] = 1e-3
    """The length of each phase."""
    pause: Annotated[float, Unit("s", "non-negative"), Within(0.0, 0.05, "s")] = 1.5e-3
    """Between the phases."""
    second_phase: bool = True
    """Without it, the first phase acts alone."""
    beta_n: Literal["printed", "classic"] = "printed"
    """The offset in potassium's closing rate: 85 mV as printed, or Hodgkin and Huxley's 65 mV."""
    grid: Literal["paper", "fine"] = "fine"
    """100 µm and 25 µs as in the paper, or 25 µm and 2.5 µs."""

    def cables(self) -> Cables:
        count = 200 if self.grid == "paper" else 800
        x = ((np.arange(count) + 0.5) / count - 0.5) * AXON_LENGTH
        lengths, diameters = np.full(count, AXON_LENGTH / count), np.full(count, AXON_DIAMETER)
        sites = cable.cylinders(self._membrane, lengths, diameters, RESISTIVITY, self._line_integral(x))
        return cable.unmyelinated(
            self._membrane, self._membrane.rest(), x, sites, cable.nearest(x, -8e-3, 8e-3)
        )

    def drive(self) -> FieldDrive:
        step = 25e-6 if self.grid == "paper" else 2.5e-6
        second = self.phase + self.pause
        length = second + self.phase + 26.5e-3
        if self.waveform == "physical":
            sizes = np.array([1.0, -1.0 if self.second_phase else 0.0])
            return FieldDrive(
                step, _impulses(np.array([0, second]), sizes, step, length), backward_euler=True
            )
        edges = np.arange(round(length / step) + 1) * step
        area = np.clip(edges, 0, self.phase)
        if self.second_phase:
            area -= np.clip(edges - second, 0, self.phase)
        return FieldDrive(step, np.diff(area) / step, backward_euler=True)

    def _start(self, x: Floats, crossed: Floats) -> tuple[float, float]:
        """The vertex of the parabola through the earliest crossing and its neighbours."""
        site, time = super()._start(x, crossed)
        first = int(crossed.argmin())
        around = crossed[max(first - 1, 0) : first + 2]
        if len(around) == 3 and np.isfinite(around).all() and around.max() > time:
            site += float((around[0] - around[2]) / (2 * np.diff(around, 2)[0]) * (x[1] - x[0]))
        return site, time

    def threshold(self) -> Threshold:
        from stimrig.model.solver.cable_solver import run
        from stimrig.model.solver.search import search

        rough = self.model_copy(update={"grid": "paper"})
        found = search(rough.cables(), rough.drive(), UNMYELINATED, ceiling=self.ceiling)
        cables, drive = self.cables(), self.drive()
        if self.grid == "fine":
            guess = self._reported(found).amplitude
            found = search(cables, drive, UNMYELINATED, ceiling=self.ceiling, guess=guess)
        result = self._reported(found)
        if result.amplitude is None or result.site is None:
            return result
        crossed = run(cables, drive, SITE_FACTOR * result.amplitude, until_fired=True).crossed
        return replace(result, site=self._start(cables.x[0], crossed)[0])


class YeSoma(MicroCoilScenario):
    """A soma and its axon, firing under a steady current, and a square wave from 300 to 800 ms."""

    name: ClassVar[str] = "ye-soma"
    summary: ClassVar[str] = "a firing Aplysia cell blocked by a micro-coil's square wave"
    typical_amplitude: ClassVar[float] = 0.5
    timed_between: ClassVar[tuple[float, float]] = (0.008, 0.016)
    frames: ClassVar[int] = 3000

    frequency: Annotated[Hertz, Within(1.0, 10e3, "Hz")] = 400.0
    """Of the square wave."""
    current: Annotated[float, Unit("A", "non-negative"), Within(0.0, 1e-6, "A")] = 20e-9
    """Injected into the soma from 100 to 1300 ms."""
    position: Annotated[Offset, Within(-0.02, 0.02, "m")] = -1e-3
    """Of the coil along the cell. The soma is at 0 and the axon on the positive side."""
    soma_diameter: Annotated[Metres, Within(5e-6, 1e-3, "m")] = 200e-6
    """The soma is a sphere of 100 discs."""
    beta_n: Literal["printed", "classic"] = "classic"
    """The offset in potassium's closing rate: 85 mV as printed, or Hodgkin and Huxley's 65 mV."""
    grid: Literal["paper", "fine"] = "paper"
    """100 µm and 25 µs as in the paper, or 50 µm and 5 µs."""

    @property
    def _centre(self) -> float:
        return self.position

    def cables(self) -> Cables:
        count, soma = 200 if self.grid == "paper" else 400, self.soma_diameter
        discs = soma * np.sqrt(1 - (1 - 2 * np.arange(DISCS) / DISCS) ** 2)
        discs[0] = 1e-6
        lengths = np.append(np.full(DISCS, soma / DISCS), np.full(count, AXON_LENGTH / count))
        diameters = np.append(discs, np.full(count, AXON_DIAMETER))
        x = np.cumsum(lengths) - lengths / 2 - soma / 2
        sites = cable.cylinders(self._membrane, lengths, diameters, RESISTIVITY, self._line_integral(x))
        sites[:DISCS, [cable.SODIUM, cable.POTASSIUM]] *= _SOMA_CHANNELS
        return cable.unmyelinated(self._membrane, -0.065, x, sites, cable.nearest(x, soma / 2 + 19.851e-3))

    def drive(self) -> FieldDrive:
        step, half = 25e-6 if self.grid == "paper" else 5e-6, 0.5 / self.frequency
        edges = np.arange(round(END / step) + 1) * step
        if self.waveform == "physical":
            times = np.append(np.arange(TRAIN_ON, TRAIN_OFF - 1e-9, half), TRAIN_OFF)
            levels = (-1.0) ** np.arange(len(times) - 1)
            wave = _impulses(times, np.diff(levels, prepend=0, append=0), step, END)
        else:
            since = np.clip(edges, TRAIN_ON, TRAIN_OFF) - TRAIN_ON
            wave = np.diff(half - np.abs(since % (2 * half) - half)) / step
        middles = edges[1:] - step / 2
        injected = self.current * ((middles > CURRENT_ON) & (middles < CURRENT_OFF))
        return FieldDrive(step, wave, backward_euler=True, injected=injected, injected_site=DISCS // 2)

    def recording(self, amplitude: float) -> "SolverRun":
        """Every step of the soma's middle (probe 0) and of the axon's far end (probe 1)."""
        from stimrig.model.solver.cable_solver import run

        cables = self.cables()
        return run(cables, self.drive(), amplitude, probes=np.append(DISCS // 2, cables.detectors[0]))

    def threshold(self) -> Threshold:
        """The least K that lets no spike reach the axon's end in the last 400 ms of the train."""
        from stimrig.model.solver.cable_solver import run

        cables, drive = self.cables(), self.drive()
        before = run(cables, drive.between(0.0, TRAIN_ON), 0.0)
        train = drive.between(TRAIN_ON, TRAIN_OFF)

        def tried(amplitude: float) -> "SolverRun":
            delay = JUDGED_FROM - TRAIN_ON
            return run(cables, train, amplitude, until_fired=True, detect_from=delay, state=before.state)

        def none(reason: str) -> Threshold:
            return Threshold(message=reason, micro_coil=True)

        free = tried(0.0)
        if before.out_of_range or free.out_of_range:
            return none(f"under {show(self.current, 'A')} {OUT_OF_RANGE}")
        if not free.fired:
            return none(
                f"the cell does not keep firing under {show(self.current, 'A')} with the {self.beta_n} βn, "
                "so there is nothing to block; the default cell keeps firing from 16.5 nA with the classic βn"
            )
        # A strong train fires the cell by itself, so go up in small steps, sized by the field at the soma.
        weaker = abs(float(YeSoma().field(np.zeros(1))[0] / self.field(np.zeros(1))[0]))
        first, last = _WEAKEST * min(weaker, 1), _STRONGEST * max(weaker, 1)
        low = 0.0
        for high in first * _SCAN ** np.arange(math.ceil(math.log(last / first, _SCAN)) + 1):
            outcome = tried(high)
            if outcome.out_of_range:
                return none(f"the train does not block: from K = {show(high, 'V', 3)} {OUT_OF_RANGE}")
            if not outcome.fired:
                break
            low = high
        else:
            return none(f"{show(self.frequency, 'Hz')} does not block at any K up to {show(low, 'V', 3)}")
        while high - low > 5e-4 * high and high > 1e-6:
            middle = (low + high) / 2
            low, high = (middle, high) if tried(middle).fired else (low, middle)
        return Threshold(float(high), micro_coil=True)
