"""The micro-coil rig's bench: the amplifier behind the generator and supply, the coil, and the cell."""

from collections.abc import Callable, Iterable

import numpy as np

from stimrig.rig.clock import Clock
from stimrig.rig.config import RigFile
from stimrig.rig.micro_coil import SimulatedCell
from stimrig.sim.cell import Cell, CoilStimulus
from stimrig.sim.faults import BenchFault
from stimrig.sim.hardware import Bench
from stimrig.sim.outputs import Played, outputs_of
from stimrig.trace import Floats

#: What each fault makes of the loop's resistance.
_RESISTANCE: dict[str, float] = {
    BenchFault.COIL_OPEN: 1e9,
    BenchFault.MISFIRE: 1e9,
    BenchFault.COIL_SHORT: 0.1,
    BenchFault.COIL_CORRODED: 1.5,
}
_SOUND_LEAK, _BAD_LEAK = 40e6, 80e3
#: The amplifier's output stays this far within its supply, and it draws this with no signal.
_HEADROOM, _IDLE = 1.5, 0.04
#: At the electrode: volts per ampere of an edge, how quickly they die, and volts per ampere of a leak.
_ARTEFACT, _ARTEFACT_DECAY, _LEAKED = 0.06, 120e-6, 0.03
_NOISE, _HUM = 3e-4, 2e-4


class MicroCoilBench(Bench):
    """The amplifier is a voltage source, until it meets its supply's voltage or current limit."""

    def __init__(
        self, rig: RigFile, clock: Clock, seed: int = 0, elapsed: float = 0.0, stimuli: int = 0
    ) -> None:
        super().__init__(rig, clock, seed, elapsed, stimuli)
        assert rig.micro_coil is not None
        self._coil, cell = rig.micro_coil, rig.simulation.cell or SimulatedCell()
        #: All that the coil has carried, and who is told of each as it starts.
        self.stimuli: list[CoilStimulus] = []
        self.on_stimulus: list[Callable[[CoilStimulus], None]] = []
        self.cells = {
            name: Cell(cell, self.stimuli, np.random.default_rng([seed, 0xCE, index]), clock.now())
            for index, name in enumerate(rig.muscles)
        }
        self._rng = np.random.default_rng([seed, 0xC0])
        self._resistance = self.parts.coil_resistance * self._rng.uniform(0.98, 1.02)
        self._outputs = outputs_of(self)
        self._outputs.listeners.append(self._play)
        self._outputs.on_supply_off.append(self._lose_power)
        self._outputs.demand = lambda time: _IDLE + abs(float(self.current(np.array([time]))[0]))

    @property
    def leak(self) -> float:
        """Ohms from the coil to the bath."""
        return _BAD_LEAK if BenchFault.COIL_LEAK in self.faults else _SOUND_LEAK

    @property
    def resistance(self) -> float:
        """The loop's true ohms."""
        return self._resistance * float(np.prod([_RESISTANCE.get(fault, 1.0) for fault in self.faults]))

    def prepare(self, durations: Iterable[float | None]) -> None:
        """There is no animal to get ready."""

    def _play(self, played: Played) -> None:
        self._command(played.end - played.start)
        outputs, ohms = self._outputs, self.resistance
        volts = min(self._coil.gain * played.amplitude, outputs.supply_at(played.start) - _HEADROOM)
        amperes = max(min(volts / ohms, outputs.supply_limit - _IDLE), 0.0)
        self.stimuli.append(CoilStimulus(played, amperes / played.amplitude))
        for listener in self.on_stimulus:
            listener(self.stimuli[-1])

    def _lose_power(self) -> None:
        """The coil's stimulus ends with the amplifier's power."""
        for stimulus in self.stimuli[-1:]:
            stimulus.played.end = min(stimulus.played.end, self.now())

    def _during(self, times: Floats) -> list[CoilStimulus]:
        return [
            s for s in self.stimuli[-8:] if s.played.start <= times[-1] and times[0] < s.played.end + 0.01
        ]

    def current(self, times: Floats) -> Floats:
        """The coil's amperes at `times`, which rise. Its 50 ns rise is too quick for any input to see."""
        amperes = np.zeros(len(times))
        for stimulus in self._during(times):
            run = stimulus.played
            own = slice(*np.searchsorted(times, (run.start, run.end)))
            phase = (times[own] - run.start) * run.frequency % 1
            amperes[own] = run.levels[(phase * len(run.levels)).astype(int)] * stimulus.amperes_per_volt
        return amperes

    def _artefact(self, times: Floats) -> Floats:
        """Each edge couples into the electrode, and dies away."""
        volts = np.where(self.during(BenchFault.COIL_LEAK, times), _LEAKED * self.current(times), 0.0)
        for stimulus in self._during(times):
            run, half = stimulus.played, 0.5 / stimulus.played.frequency
            phases = np.ceil((run.end - run.start) / half - 1e-6)
            low = -1.0 if stimulus.is_train else 0.0
            latest = np.minimum((times - run.start) // half, phases - 1)
            latest[times >= run.end] += 1
            for edge in (latest, latest - 1, latest - 2):
                after, before = (
                    np.where((k >= 0) & (k < phases), np.where(k % 2, low, 1.0), 0.0)
                    for k in (edge, edge - 1)
                )
                since = np.maximum(times - np.minimum(run.start + edge * half, run.end), 0)
                volts += _ARTEFACT * stimulus.current * (after - before) * np.exp(-since / _ARTEFACT_DECAY)
        return volts

    def electrodes(self, name: str, times: Floats) -> Floats:
        return self.cells[name].potential(times) + self._artefact(times)

    def signal(self, name: str, start: float, rate: float, count: int) -> Floats:
        if not count or (name != "current" and name not in self.cells):
            return super().signal(name, start, rate, count)
        self.now()
        times = start + np.arange(count) / rate
        if name == "current":
            volts = self.current(times) * self.parts.volts_per_ampere
            return np.where(self.during(BenchFault.CURRENT_ZERO, times), 0.0, volts)
        volts = self.electrodes(name, times)
        volts[self.during(BenchFault.EMG_LOST, times)] = 0.0
        volts += self._rng.normal(0, _NOISE, count)
        return self._amplified(name, volts + _HUM * np.sin(2 * np.pi * self.rig.simulation.mains * times))
