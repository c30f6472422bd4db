"""The one simulated bench behind every simulated instrument: charger, circuit, coil, animal and amplifier.

It has no thread. `now` brings it up to the clock, and runs what was scheduled on the way.
"""

import heapq
import itertools
import math
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from stimrig.model.arrangement import Arrangement
from stimrig.model.circuit import Discharge
from stimrig.rig.clock import Clock
from stimrig.rig.config import RigFile
from stimrig.sim.clock import SimulatedClock
from stimrig.sim.faults import BenchFault
from stimrig.sim.parts import Parts
from stimrig.sim.power import Discharges, Relaxing, Soakage
from stimrig.sim.switch import conduct
from stimrig.sim.sync_line import SyncLine
from stimrig.trace import Floats
from stimrig.trial import Conditions

if TYPE_CHECKING:
    from stimrig.sim.animal import Animal
    from stimrig.sim.electrodes import Emg

#: Seconds from a command to the contact's move: the solid-state charge relay, and the mechanical dump relay.
_CHARGE_DELAY = {True: 0.5e-3, False: 1e-3}
_DUMP_DELAY = {True: 4e-3, False: 6e-3}
_LEAK_RESISTANCE = 10e6
_HAND_SWITCH_RESISTANCE = 100.0
#: The IGBT's driver cuts the pulse off at this current.
CUT_OFF = 1600.0
#: A stray pulse's width, the voltage that it waits for, and how often it looks.
_STRAY_WIDTH, _STRAY_FROM, _STRAY_LOOK = 50e-6, 20.0, 0.01
_EMPTY = 10.0
_HOT = 41.0
_HOST_SLEEP = 25.0
#: An open input of a myDAQ drifts to about this.
_FLOATING = -2.6
_SYNC_WIDTH = 1e-3
_ROOM = 295.15
_THERMISTOR_LAG = 0.4
#: A volt on the hook electrode leaves the artefact of so many on the capacitor.
_HOOK_ARTEFACT = 125.0


@dataclass(frozen=True)
class Fired:
    """A discharge as the bench saw it. `duration` is the gate's."""

    time: float
    voltage: float
    duration: float
    conditions: Conditions
    pulse: Discharge
    commanded: bool = True
    interlock_closed: bool = True


class Bench:
    """Hold `lock` while calling it. `elapsed` and `stimuli` carry the animal into a resumed session."""

    def __init__(
        self, rig: RigFile, clock: Clock, seed: int = 0, elapsed: float = 0.0, stimuli: int = 0
    ) -> None:
        self.rig, self.clock, self.seed = rig, clock, seed
        self.lock = threading.RLock()
        self.faults: set[str] = set()
        #: The coil, bank and place as they truly are.
        self.conditions = self.parts.fitted(rig.conditions)
        #: The coil is not on the animal.
        self.away = False
        #: The peak-to-peak volts of a sine wave that a generator feeds to the amplifier's inputs.
        self.test_signal = 0.0
        #: Told of each stimulus's command just before it acts, with its width; and of each contact's move.
        self.on_gate: list[Callable[[float], None]] = []
        self.on_switch: list[Callable[[str, bool], None]] = []
        #: By instrument: what ends its simulator.
        self.disconnect: dict[str, Callable[[], None]] = {}
        #: When each fault began. One that was only added to `faults` acts on all that is still to be read.
        self.began: dict[str, float] = {}
        #: When a relay last moved.
        self.clicked = -math.inf
        self._coil_changed = False
        self._time = clock.now()
        self._origin, self._stimuli = self._time - elapsed, stimuli
        self._pending: list[tuple[float, int, list[Callable[[], None]]]] = []
        self._order = itertools.count()
        self._advancing = False
        self.closed = {"charge": False, "dump": True, "hand": False, "supply": True}
        self._steering: tuple[float, float] | None = None
        self._capacitor, self._discharges = Relaxing(self._time, 1.0), Discharges()
        # The thermistor reads the mounted coil's rise less this lag, and so follows the winding late.
        self._coil_rises = defaultdict[str, Relaxing](lambda: Relaxing(self._time, 1.0))
        self._lag = Relaxing(self._time, _THERMISTOR_LAG)
        self._sync, self._soakage = SyncLine(seed), Soakage()
        self._listeners: list[Callable[[Fired], None]] = []
        rng = np.random.default_rng([seed, 0xBE])
        self._divider_error = rng.uniform(-0.004, 0.004), rng.uniform(-0.4, 0.4)
        self._sensor_error = rng.uniform(-0.003, 0.003), rng.uniform(-3e-3, 3e-3)

    @property
    def rig(self) -> RigFile:
        """The rig file. `parts` holds what is truly there."""
        return self._rig

    @rig.setter
    def rig(self, rig: RigFile) -> None:
        self._rig, self.parts = rig, Parts(rig)

    def arrangement(self, conditions: Conditions) -> Arrangement:
        return self.parts.arrangement(conditions)

    def fit(self, asked: Conditions, new_coil: bool = False) -> None:
        """Do what a prompt asked. A wrong coil stays on until another is asked for."""
        self.now()
        self._coil_changed |= new_coil or asked.coil != self.rig.conditions.coil
        self.conditions = self.parts.fitted(asked, self._coil_changed)

    @cached_property
    def animal(self) -> "Animal":
        from stimrig.sim.animal import Animal

        return Animal(self.seed, self.rig.muscles, self.rig.simulation.animal)

    @cached_property
    def _emg(self) -> "Emg":
        from stimrig.sim.electrodes import Emg

        return Emg(self.rig, np.random.default_rng([self.seed, 0xE3]))

    def now(self) -> float:
        """Inside a scheduled action, this is the action's own time."""
        if not self._advancing:
            self._advancing, end = True, self.clock.now()
            try:
                self._steer()
                while self._pending and self._pending[0][0] <= end:
                    time, _, actions = heapq.heappop(self._pending)
                    self._time = max(self._time, time)
                    for action in actions[:]:
                        action()
                self._time = max(self._time, end)
            finally:
                self._advancing = False
        return self._time

    @property
    def elapsed(self) -> float:
        """The animal's time on the table."""
        return self.now() - self._origin

    @property
    def voltage(self) -> float:
        """The capacitor's true voltage."""
        return self._capacitor.at(self.now())

    @property
    def volts_per_ampere(self) -> float:
        """The current sensor's true sensitivity."""
        return self.parts.volts_per_ampere * (1 + self._sensor_error[0])

    @property
    def _coil_rise(self) -> Relaxing:
        return self._coil_rises[self.conditions.coil]

    @property
    def interlock_closed(self) -> bool:
        self.now()
        return BenchFault.INTERLOCK_OPEN not in self.faults

    def begin(self, fault: BenchFault) -> None:
        now, voltage = self.now(), self.voltage
        self.faults.add(fault)
        self.began.setdefault(fault, now)
        if fault == BenchFault.COIL_SLIP:
            self.animal.slip(self.elapsed)
        elif fault == BenchFault.ANIMAL_DECLINE:
            self.animal.decline(self.elapsed)
        elif fault == BenchFault.STRAY_PULSE:
            self._stray()
        elif fault == BenchFault.SWITCH_SHORTED:
            self._discharge(now, voltage, _STRAY_WIDTH, commanded=False)
        elif fault == BenchFault.HOST_SLEEP and isinstance(self.clock, SimulatedClock):
            self.clock.jump(_HOST_SLEEP)
        self._steer()

    def mend(self, but: Iterable[str] = ()) -> None:
        """Put every other fault right, and switch the supply on. The parts stay what they are."""
        self.now()
        self.faults.intersection_update(but)
        self.began = {fault: time for fault, time in self.began.items() if fault in self.faults}
        self.switch("supply", True)
        self._steer()

    def during(self, fault: BenchFault, times: Floats) -> NDArray[np.bool_]:
        """Whether the fault had begun, at each of `times`."""
        return times >= (self.began.get(fault, -math.inf) if fault in self.faults else math.inf)

    def call_at(self, time: float, action: Callable[[], None]) -> Callable[[], None]:
        """Schedule `action`, and return a function that cancels it."""
        actions = [action]
        heapq.heappush(self._pending, (time, next(self._order), actions))
        return actions.clear

    def on_discharge(self, listener: Callable[[Fired], None]) -> None:
        self._listeners.append(listener)

    def set_charge(self, closed: bool) -> None:
        self.call_at(self.now() + _CHARGE_DELAY[closed], lambda: self.switch("charge", closed))

    def set_dump(self, closed: bool) -> None:
        self.call_at(self.now() + _DUMP_DELAY[closed], lambda: self.switch("dump", closed))

    def switch(self, contact: str, closed: bool) -> None:
        """Move `charge`, `dump`, `hand` (the hand switch) or `supply` (its mains switch) at once."""
        self.now()
        if closed == self.closed[contact]:
            return
        self.closed[contact], voltage = closed, self._capacitor.at(self._time)
        self._soakage.held(voltage)
        if contact in ("charge", "dump"):
            self.clicked = self._time
        drains = contact == "hand" or (contact == "dump" and self.rig.dump_relay)
        if drains and not closed and voltage < _EMPTY:
            self._soakage.emptied()
        self._steer()
        for listener in self.on_switch:
            listener(contact, closed)

    @property
    def filling(self) -> bool:
        """The supply feeds the capacitor."""
        cut_off = not self.faults.isdisjoint((BenchFault.INTERLOCK_OPEN, BenchFault.NO_CHARGE))
        relay = self.closed["charge"] or BenchFault.RELAY_STUCK in self.faults
        return self.closed["supply"] and relay and not cut_off

    @property
    def dumping(self) -> bool:
        return self.closed["dump"] and self.rig.dump_relay and BenchFault.DUMP_FAILED not in self.faults

    def _steer(self) -> None:
        """Set the capacitor's course from the resistors that are across it now."""
        parts, drains = self.parts, [_LEAK_RESISTANCE]
        if self.dumping:
            drains.append(parts.dump_resistance)
        if self.closed["hand"]:
            drains.append(_HAND_SWITCH_RESISTANCE)
        if BenchFault.SWITCH_SHORTED in self.began and BenchFault.COIL_OPEN not in self.faults:
            drains.append(self.arrangement(self.conditions).circuit.loop_resistance)
        filling = 1 / parts.charge_resistance if self.filling else 0.0
        total = filling + sum(1 / ohms for ohms in drains)
        steering = parts.supply * filling / total, self.conditions.capacitance / total
        creeps = BenchFault.CAPACITOR_CREEP in self.faults and not filling and len(drains) == 1
        if creeps and 0 <= self._capacitor.at(self._time) < self._soakage.target:
            steering = self._soakage.target, Soakage.TIME_CONSTANT
        if steering != self._steering:
            self._steering = steering
            self._capacitor.steer(self._time, *steering)

    def sync(self, width: float = _SYNC_WIDTH) -> None:
        self._sync.pulse(self.now(), width)

    def gate(self, width: float) -> None:
        """A gate pulse. A stretched copy of it goes onto the sync line."""
        self.call_at(self.now(), lambda: self._gate(width))
        self.now()

    def _gate(self, width: float) -> None:
        """As a scheduled action, so that a real clock stands still for it."""
        self.sync()
        self._command(width)
        if BenchFault.MISFIRE not in self.faults or BenchFault.SWITCH_SHORTED in self.faults:
            self._discharge(self._time, self.voltage, width, commanded=True)

    def _command(self, width: float) -> None:
        for listener in self.on_gate:
            listener(width)

    def _stray(self) -> None:
        if BenchFault.STRAY_PULSE not in self.faults:
            return
        if (voltage := self.voltage) < _STRAY_FROM:
            self.call_at(self._time + _STRAY_LOOK, self._stray)
        else:
            self.faults.discard(BenchFault.STRAY_PULSE)
            self._discharge(self._time, voltage, _STRAY_WIDTH, commanded=False)

    def _discharge(self, now: float, voltage: float, width: float, commanded: bool) -> None:
        if voltage < 1.0 or BenchFault.COIL_OPEN in self.faults:
            return
        arrangement, cut_off = self.arrangement(self.conditions), max(CUT_OFF, self.rig.limits.peak_current)
        pulse, duration = conduct(arrangement.circuit, self.faults, voltage, width, cut_off)
        self._discharges.add(now, pulse)
        assert self._steering is not None
        self._capacitor.steer(now, *self._steering, value=pulse.final_voltage)
        facts, truth = self.rig.coil_facts(self.conditions.coil), self.rig.simulation
        rise = pulse.coil_heat * (truth.heating or facts.heating or 0.0)
        self._coil_rise.steer(now, 0.0, truth.cooling or facts.cooling, self._coil_rise.at(now) + rise)
        self._lag.steer(now, 0.0, _THERMISTOR_LAG, self._lag.at(now) + rise)
        for listener in self._listeners:
            listener(Fired(now, voltage, width, self.conditions, pulse, commanded, self.interlock_closed))
        self._stimuli += 1
        if self.rig.muscles and not self.away:
            evoked = self.animal.magnetic(arrangement, duration, voltage, self.elapsed, self._stimuli)
            self._emg.stimulate(now, evoked, -voltage if self.conditions.reversed else voltage)

    def shock(self, volts: float) -> None:
        """A pulse of the external stimulator, through the hook electrode."""
        self.sync(self.rig.simulation.trigger_width)
        self._stimuli += 1
        self._emg.stimulate(
            self.now(), self.animal.electrical(volts, self.elapsed, self._stimuli), _HOOK_ARTEFACT * volts
        )

    def prepare(self, durations: Iterable[float | None]) -> None:
        """Compute now what a pulse would otherwise have to wait for."""
        if self.rig.muscles and not self.away:
            rounded = [None if each is None else round(each, 7) for each in durations]
            self.animal.prepare(self.arrangement(self.conditions), rounded)

    def signal(self, name: str, start: float, rate: float, count: int) -> Floats:
        """The volts at the input that `name` is wired to; an unknown name is an open input."""
        self.now()
        times = start + np.arange(count) / rate
        if not count:
            return times
        if name == "capacitor":
            volts = self._discharges.overlay(self._capacitor.course(times), times, "capacitor_voltage")
            volts = (volts * (1 + self._divider_error[0]) + self._divider_error[1]) / self.parts.divider_ratio
            volts[self.during(BenchFault.DIVIDER_ZERO, times)] = 0.0
            volts[self.during(BenchFault.DIVIDER_OPEN, times)] = _FLOATING
            return volts
        if name == "current":
            amperes = self._discharges.overlay(np.zeros(count), times, "current", self.parts.shunt_lead)
            amperes[self.during(BenchFault.CURRENT_ZERO, times)] = 0.0
            return amperes * self.volts_per_ampere + self._sensor_error[1]
        if name == "sync":
            volts = np.where(self.during(BenchFault.NO_SYNC, times), 0.0, self._sync.volts(times))
            if (noisy := self.during(BenchFault.SYNC_NOISE, times)).any():
                volts[noisy] += self._sync.noise(times, rate)[noisy]
            return volts
        if name == "thermistor":
            part = self.rig.thermistor
            kelvins = _ROOM + self._coil_rise.course(times) - self._lag.course(times)
            kelvins[self.during(BenchFault.COIL_HOT, times)] += _HOT
            ohms = part.resistance * np.exp(part.beta * (1 / kelvins - 1 / 298.15))
            return np.asarray(part.supply * ohms / (ohms + part.series))
        if name in self.rig.muscles:
            lost = self.during(BenchFault.EMG_LOST, times)
            volts = self._emg.electrodes(name, times, lost)
            if self.test_signal:
                volts = volts + self.test_signal / 2 * np.sin(2 * np.pi * self.rig.amplifier.mid_band * times)
            return self._amplified(name, volts)
        return np.full(count, _FLOATING)

    def electrodes(self, name: str, times: Floats) -> Floats:
        """The volts that working electrodes in this muscle would pick up."""
        return self._emg.electrodes(name, times, np.zeros(len(times), bool))

    def _amplified(self, name: str, volts: Floats) -> Floats:
        if name in self.rig.simulation.dead:
            return np.zeros(len(volts))
        top = self.parts.amplifier_range
        return np.asarray(np.clip(volts * self.parts.amplifier_gain, -top, top))

    def temperature_rise(self) -> float:
        """The winding's true rise above the room."""
        rise = self._coil_rise.at(self.now())
        return rise + _HOT if BenchFault.COIL_HOT in self.faults else rise

    def settle_time(self) -> float:
        """How long the hand switch must be held."""
        return math.log(1e4) * _HAND_SWITCH_RESISTANCE * self.conditions.capacitance
