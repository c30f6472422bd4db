"""Beginning each planned fault at its phase of its trial."""

from collections.abc import Iterable
from functools import partial

from stimrig.sim.faults import SHAPING, BenchFault, Phase, Planned
from stimrig.sim.hardware import Bench

#: Seconds from the gate: to a fault at the pulse that does not shape it, to a stray pulse, and to `after`.
_JUST_BEGUN, _STRAY, _AFTER = 2e-6, 4e-3, 0.05
#: How often the capacitor is looked at while a fault waits for it to be half charged.
_LOOK = 2e-3
_UNTIL_CHARGED = (Phase.BEFORE, Phase.CHARGING, Phase.CHARGED)


class Schedule:
    """A fault whose trial has gone by begins at its phase of the next one. Hold the bench's lock."""

    def __init__(self, bench: Bench, faults: Iterable[Planned]) -> None:
        self._bench, self._waiting = bench, [Planned(*fault) for fault in faults]
        #: The trial of the next gate, and the last one of its train from one charge.
        self.trial = self._last = 1
        self._period = self._lowest = 0.0
        self._aim: float | None = None
        bench.on_gate.append(lambda width: self.gate())
        bench.on_switch.append(self._switched)

    def before(self, trial: int, voltage: float | None = None, count: int = 1, period: float = 0.0) -> None:
        """The work begins for `count` pulses from one charge to `voltage`."""
        self.trial, self._last, self._period = trial, trial + count - 1, period
        self._aim, self._lowest = voltage, self._bench.voltage
        self._begin(trial, Phase.BEFORE)

    def add(self, fault: BenchFault, phase: Phase) -> None:
        """It begins when this phase next comes."""
        self._waiting.append(Planned(fault, 0, phase))

    def call_off_added(self) -> None:
        self._waiting = [each for each in self._waiting if each.trial]

    def charged(self) -> None:
        self._aim = None
        self._begin(self.trial, *_UNTIL_CHARGED)

    def gate(self) -> None:
        """A stimulus is about to begin."""
        bench, now = self._bench, self._bench.now()
        self.charged()
        for fault in self._take(self.trial, Phase.PULSE):
            if fault in SHAPING:
                bench.faults.add(fault)
            delay = _STRAY if fault == BenchFault.STRAY_PULSE else _JUST_BEGUN
            bench.call_at(now + delay, partial(bench.begin, fault))
        for fault in self._take(self.trial, Phase.AFTER):
            bench.call_at(now + _AFTER, partial(bench.begin, fault))
        self.trial += 1
        if self.trial <= self._last:
            bench.call_at(now + self._period / 2, partial(self._begin, self.trial, *_UNTIL_CHARGED))

    def _switched(self, contact: str, closed: bool) -> None:
        if contact == "charge" and closed and any(each.phase == Phase.CHARGING for each in self._waiting):
            self._look()

    def _look(self) -> None:
        bench = self._bench
        if self._aim is None or not bench.closed["charge"]:
            return
        self._lowest = min(self._lowest, bench.voltage)
        if bench.voltage >= (self._lowest + self._aim) / 2:
            self._aim = None
            self._begin(self.trial, Phase.CHARGING)
        else:
            bench.call_at(bench.now() + _LOOK, self._look)

    def _take(self, trial: int, *phases: Phase) -> list[BenchFault]:
        due = [each for each in self._waiting if each.trial <= trial and each.phase in phases]
        self._waiting = [each for each in self._waiting if each not in due]
        return [BenchFault(each.name) for each in due]

    def _begin(self, trial: int, *phases: Phase) -> None:
        for fault in self._take(trial, *phases):
            self._bench.begin(fault)
