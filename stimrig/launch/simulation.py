"""A simulated rig: the bench, the simulators under the drivers, and an operator who does what prompts ask."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from stimrig.engine.controllers.base import SimulationHooks
from stimrig.engine.messages import Inject, Mend
from stimrig.errors import InputError
from stimrig.launch.engine_config import EngineConfig
from stimrig.launch.truth import TruthLog
from stimrig.protocol.blocks.first_contact import PULL_CABLE
from stimrig.protocol.steps import STOP, Ask, Burst, Listen, Reply, Step
from stimrig.rig.wiring import plugins, settings_of
from stimrig.sim.faults import FAULTS, PHASE_WORDS, BenchFault, read_injection
from stimrig.sim.hardware import Bench
from stimrig.sim.micro_coil import MicroCoilBench
from stimrig.sim.schedule import Schedule
from stimrig.trial import Conditions
from stimrig.units import parse, show

#: How long the simulated operator takes to set and fire the external stimulator.
_EXTERNAL_DELAY = 1.0
_DISK_STALL = 12.0
_PROVOKED = {"open-interlock": BenchFault.INTERLOCK_OPEN, "press-stop": BenchFault.EMERGENCY_STOP}
_UNPLUGGED = {
    "nidaqmx": BenchFault.DAQ_UNPLUGGED,
    "gate-board": BenchFault.BOARD_UNPLUGGED,
    "cerebus": BenchFault.RECORDER_UNPLUGGED,
    "lsl": BenchFault.RECORDER_UNPLUGGED,
}
_SUBJECT = {"strain": "Sprague Dawley", "sex": "M", "age": "90 days", "weight": "350 g"}


@contextmanager
def simulators(bench: Bench) -> Iterator[dict[str, dict[str, Any]]]:
    """Start each instrument's simulator, and yield the settings that point its driver there."""
    with ExitStack() as stack:
        overrides = {}
        for name, table in bench.rig.instruments.items():
            driver, settings = settings_of(table)
            if driver not in plugins("simulators"):
                raise InputError(f'instruments.{name}: the driver "{driver}" has no simulator')
            own = stack.enter_context(ExitStack())
            overrides[name] = own.enter_context(plugins("simulators")[driver].load()(bench, settings))
            bench.disconnect[name] = own.close
        yield overrides


class SimulatedOperator(SimulationHooks):
    def __init__(self, bench: Bench, config: EngineConfig) -> None:
        self._bench, self._config = bench, config
        self._schedule = Schedule(bench, config.faults)
        self._truth = TruthLog(bench, config.truth) if config.truth else None
        #: Arming does not mend these, so that the operator can practise it.
        self._injected: set[BenchFault] = set()

    def rehearse(self, command: Inject | Mend, record: Callable[[str], None]) -> None:
        bench = self._bench
        if isinstance(command, Mend):
            record("the bench was mended")
            with bench.lock:
                self._mend()
            return
        fault, phase = read_injection(command.fault, command.phase, bench.rig)
        record(f"{fault} ({FAULTS[fault][1]}), injected {PHASE_WORDS[phase] if phase else 'now'}")
        self._injected.add(fault)
        with bench.lock:
            if phase:
                self._schedule.add(fault, phase)
            else:
                bench.begin(fault)

    def _mend(self) -> None:
        self._schedule.call_off_added()
        self._bench.mend()
        if BenchFault.COIL_SLIP in self._injected:
            self._bench.animal.slip(math.inf)
        if BenchFault.ANIMAL_DECLINE in self._injected:
            self._bench.animal.decline(math.inf)
        self._injected.clear()

    def before(self, trial: int, step: Step) -> None:
        bench = self._bench
        time.sleep(self._config.pace)
        if isinstance(step, Burst):
            bench.away = step.pulse.away
            bench.prepare([step.pulse.duration])
        with bench.lock:
            if isinstance(step, Burst):
                count = 1 if step.recharge else step.count
                self._schedule.before(trial, step.pulse.voltage, count, step.period)
            else:
                self._schedule.before(trial)
            if isinstance(step, Listen):
                self._listen(step)

    def _listen(self, step: Listen) -> None:
        """The external stimulator's pulse stands for the gate; with none, the recording's middle does."""
        bench, now = self._bench, self._bench.now()
        delay = _EXTERNAL_DELAY if step.triggered else step.seconds / 2
        bench.call_at(now + delay / 2, self._schedule.charged)
        bench.call_at(now + delay, self._schedule.gate)
        if step.triggered:
            bench.call_at(now + delay, lambda: bench.shock(step.intensity or 0.0))

    def charged(self) -> None:
        with self._bench.lock:
            self._bench.now()
            self._schedule.charged()

    def writing(self) -> None:
        bench = self._bench
        with bench.lock:
            bench.now()
            stalled = BenchFault.DISK_STALL in bench.faults
            bench.faults.discard(BenchFault.DISK_STALL)
        if stalled:
            bench.clock.sleep(_DISK_STALL)

    def called_safe(self) -> None:
        if self._truth:
            with self._bench.lock:
                self._truth.safe()

    def get_ready(self, durations: Iterable[float | None]) -> None:
        bench, durations = self._bench, tuple(durations)
        bench.away = False
        bench.prepare(durations)
        if self._truth and bench.rig.muscles:
            for duration in durations:
                self._truth.criteria(duration)

    def answered(self, ask: Ask, reply: Reply, conditions: Conditions) -> Reply:
        bench, values = self._bench, dict(reply.values)
        with bench.lock:
            bench.fit(conditions, new_coil="coil" in ask.change and reply.choice == ask.choices[0])
            if ask.topic == "arm" or (ask.topic == "fault" and reply.choice != STOP):
                bench.mend(but=self._injected)  # whoever arms again has mended the rig first
            elif ask.topic in ("meter", "meter-empty") and values and not next(iter(values.values())):
                values[next(iter(values))] = f"{bench.voltage:.2f} V"
            elif ask.topic == "coil-leak" and isinstance(bench, MicroCoilBench) and not any(values.values()):
                self._schedule.before(self._schedule.trial)
                values = dict.fromkeys(ask.fields, f"{bench.leak / 1e6:g} MOhm")
            elif ask.topic == "shunt-meter" and not values.get("voltage"):
                values["voltage"] = show(parse(values["current"], "A") * bench.volts_per_ampere, "V")
            elif ask.topic == "test-signal":
                bench.test_signal = parse(values["amplitude"], "V") if values else 0.0
            elif ask.topic in _PROVOKED:
                bench.begin(_PROVOKED[ask.topic])
            elif ask.topic == "subject" and not values.get("id"):
                made_up = {"id": f"simulated-{bench.seed}", **_SUBJECT}
                values = {key: text or made_up.get(key, "") for key, text in values.items()}
        if ask.topic == "bleed":
            self._bleed(supply_off="supply" in ask.text)
        elif ask.topic.startswith(PULL_CABLE):
            self._pull_cable(ask.topic.removeprefix(PULL_CABLE))
        return Reply(reply.choice, values)

    def _pull_cable(self, instrument: str) -> None:
        """A simulator with no such fault is a server, and ceases to listen."""
        bench = self._bench
        if fault := _UNPLUGGED.get(bench.rig.instruments[instrument]["driver"]):
            with bench.lock:
                bench.begin(fault)
        else:
            bench.disconnect[instrument]()

    def _bleed(self, supply_off: bool) -> None:
        bench = self._bench
        with bench.lock:
            if supply_off:
                bench.switch("supply", False)
            bench.switch("hand", True)
        bench.clock.sleep(bench.settle_time())
        with bench.lock:
            bench.switch("hand", False)
