"""Putting an engine together: the rig's lock, its instruments, the session file and the controller."""

import queue
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial

from stimrig.engine.block_queue import BlockQueue
from stimrig.engine.command_loop import CommandLoop
from stimrig.engine.controllers.base import RigController, SimulationHooks
from stimrig.engine.controllers.capacitor import CapacitorController
from stimrig.engine.controllers.micro_coil import MicroCoilController
from stimrig.engine.core import Engine
from stimrig.engine.inbox import ClientLost, CommandInbox
from stimrig.engine.messages import Command, Message
from stimrig.engine.publisher import EventPublisher, time_on_resuming
from stimrig.engine.watchdog import StopSignal
from stimrig.launch.engine_config import EngineConfig
from stimrig.record.events import Event, Resumed, Started
from stimrig.record.store import SessionWriter, check_unused
from stimrig.rig.addresses import device_key
from stimrig.rig.clock import Clock
from stimrig.rig.instruments import Instruments
from stimrig.rig.locks import holding
from stimrig.rig.safety.guard import Guard
from stimrig.rig.safety.heat import HeatLog
from stimrig.rig.wiring import settings_of
from stimrig.trial import Trial

CONTROLLERS: dict[str, type[RigController]] = {
    "igbt": CapacitorController,
    "thyristor": CapacitorController,
    "micro-coil": MicroCoilController,
}


@dataclass(frozen=True)
class ConnectedRig:
    """A rig's instruments, not yet open, with their clock and the hooks of a simulation."""

    instruments: Instruments
    clock: Clock
    hooks: SimulationHooks
    #: What a new session should record of the simulation.
    opening: tuple[Event, ...] = ()


@contextmanager
def connected(config: EngineConfig, elapsed: float = 0.0, trials: int = 0) -> Iterator[ConnectedRig]:
    if not config.rig.simulated:
        yield ConnectedRig(Instruments(config.rig, clock := Clock(), {}), clock, SimulationHooks())
        return
    from stimrig.launch.simulation import SimulatedOperator, simulators
    from stimrig.sim.clock import FastClock, SimulatedClock
    from stimrig.sim.hardware import Bench
    from stimrig.sim.micro_coil import MicroCoilBench

    clock = FastClock() if config.fast else SimulatedClock()
    bench = (MicroCoilBench if config.rig.micro_coil else Bench)(
        config.rig, clock, config.seed, elapsed, trials
    )
    opening: tuple[Event, ...] = ()
    if config.rig.simulation.responses:
        from stimrig.launch.rehearsal import load_rehearsal
        from stimrig.sim.recorded_animal import RecordedAnimal

        rehearsal = load_rehearsal(config.rig)
        bench.animal = RecordedAnimal(config.seed, rehearsal.muscles, config.rig)
        opening = (rehearsal.event(),)
    with simulators(bench) as overrides:
        instruments = Instruments(config.rig, clock, overrides)
        yield ConnectedRig(instruments, clock, SimulatedOperator(bench, config), opening)


def _header(config: EngineConfig, instruments: Instruments) -> Started:
    window, windows = config.protocol.windows(config.rig.muscles).stored()
    return Started(
        config.protocol.name,
        config.rig.muscles,
        window,
        config.rig.to_table(),
        config.protocol.to_table(),
        instruments.snapshot(),
        config.rig.simulated,
        config.seed,
        intensity_name="generator's amplitude" if config.rig.micro_coil else "electrical stimulus",
        intensity_unit="V",
        windows=windows,
    )


def _heat_log(config: EngineConfig) -> HeatLog | None:
    """A real rig is known by its relays' device, a simulated one by its file. A built-in one starts cold."""
    rig = config.rig
    if rig.wiring.relays is None:
        return None
    if rig.simulated:
        return HeatLog(f"simulated {config.rig_file.resolve()}") if config.rig_file else None
    devices = settings_of(rig.instruments[rig.wiring.relays])[1].resources()
    return HeatLog(" ".join(sorted(map(device_key, devices))) or rig.name)


def serve(
    config: EngineConfig,
    commands: "queue.SimpleQueue[Command | ClientLost]",
    send: Callable[[Message], None],
    stop_signal: StopSignal | None = None,
) -> None:
    """Run one session to its end. Raises if the rig or the file cannot be had."""
    with ExitStack() as stack:
        stack.enter_context(holding(config.rig, config.rig_file))
        writer = stack.enter_context(closing(SessionWriter(config.out)))
        earlier: list[Event] = writer.recover() if config.resume else []
        if not config.resume:
            check_unused(config.out, config.overwrite)
        trials = [event for event in earlier if isinstance(event, Trial)]
        start = time_on_resuming(earlier)
        rig = stack.enter_context(connected(config, start, len(trials)))
        stack.enter_context(closing(rig.instruments)).open()

        guard = Guard(config.rig)
        publisher = EventPublisher(writer, send, rig.clock, start)
        block_queue = BlockQueue(guard, config.protocol, config.seed)
        publisher.observers.append(block_queue.observe)
        if log := _heat_log(config):
            guard.heat.keep_in(log, start)
        if stop_signal and rig.clock.real_time:
            stop_signal.connect(rig.instruments.rest_outputs)
        inbox = CommandInbox(commands, stop_signal or StopSignal())
        windows = config.protocol.windows(config.rig.muscles)
        make_controller = partial(CONTROLLERS[guard.stimulator], guard, rig.instruments)
        loop = CommandLoop(inbox, publisher, block_queue, rig.hooks, windows, make_controller)
        stack.callback(loop.close)
        if config.resume:
            writer.reopen()
            for event in earlier:
                publisher.announce(event)
            publisher.emit(Resumed(start, rig.instruments.snapshot()))
            # The wall clock may be wrong, so the checks take it that no time has passed since the last event.
            away = start - max(event.time for event in earlier)
            loop.controller.restore([replace(trial, time=trial.time + away) for trial in trials])
            # The time of the last pulse is known only to within the delay of its command.
            if trials:
                guard.spacing.pulsed(start)
            if config.repeat_unknown:
                block_queue.forget_unknown()
        else:
            writer.start(header := _header(config, rig.instruments), config.overwrite)
            publisher.announce(header)
            for event in rig.opening:
                publisher.emit(event)
        del earlier, trials
        for instrument in rig.instruments.by_name.values():
            for warning in instrument.warnings():
                loop.controller.warn(warning)
        block_queue.estimate()
        Engine(loop, config.protocol.interval).run()
