"""Putting an engine together: the rig's lock, its instruments, the session file and the station."""

import queue
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import astuple, dataclass, replace

from stimrig.engine.block_queue import Script
from stimrig.engine.command_loop import Desk, Lost
from stimrig.engine.controllers.base import Hands, Station
from stimrig.engine.controllers.capacitor import Stimulator
from stimrig.engine.controllers.micro_coil import MicroCoilStation
from stimrig.engine.core import Engine
from stimrig.engine.messages import Command, Message
from stimrig.engine.publisher import Ledger, time_on_resuming
from stimrig.engine.watchdog import StopSignal
from stimrig.launch.engine_config import Order
from stimrig.record.events import Event, Resumed, Started
from stimrig.record.store import SessionWriter, check_unused
from stimrig.rig.clock import Clock
from stimrig.rig.instruments import Instruments
from stimrig.rig.locks import device_key, holding
from stimrig.rig.safety.guard import Guard
from stimrig.rig.safety.heat import HeatLog
from stimrig.rig.wiring import settings_of
from stimrig.trial import Trial

STATIONS: dict[str, type[Station]] = {
    "igbt": Stimulator,
    "thyristor": Stimulator,
    "micro-coil": MicroCoilStation,
}


@dataclass(frozen=True)
class Connected:
    """A rig's instruments, not yet open, with their clock and the hands around them."""

    instruments: Instruments
    clock: Clock
    hands: Hands


@contextmanager
def connected(order: Order, elapsed: float = 0.0, trials: int = 0) -> Iterator[Connected]:
    if not order.rig.simulated:
        yield Connected(Instruments(order.rig, clock := Clock(), {}), clock, Hands())
        return
    from stimrig.launch.simulation import SimulatedHands, simulators
    from stimrig.sim.clock import FastClock, SimulatedClock
    from stimrig.sim.hardware import Bench
    from stimrig.sim.micro_coil import MicroCoilBench

    clock = FastClock() if order.fast else SimulatedClock()
    bench = (MicroCoilBench if order.rig.micro_coil else Bench)(order.rig, clock, order.seed, elapsed, trials)
    with simulators(bench) as overrides:
        yield Connected(Instruments(order.rig, clock, overrides), clock, SimulatedHands(bench, order))


def _header(order: Order, instruments: Instruments) -> Started:
    return Started(
        order.protocol.name,
        order.rig.muscles,
        astuple(order.protocol.analysis_window),
        order.rig.to_table(),
        order.protocol.to_table(),
        instruments.snapshot(),
        order.rig.simulated,
        order.seed,
        intensity_name="generator's amplitude" if order.rig.micro_coil else "electrical stimulus",
        intensity_unit="V",
    )


def _heat_log(order: Order) -> HeatLog | None:
    """A real rig is known by its relays' device, a simulated one by its file. A built-in one starts cold."""
    rig = order.rig
    if rig.wiring.relays is None:
        return None
    if rig.simulated:
        return HeatLog(f"simulated {order.rig_file.resolve()}") if order.rig_file else None
    devices = settings_of(rig.instruments[rig.wiring.relays])[1].resources()
    return HeatLog(" ".join(sorted(map(device_key, devices))) or rig.name)


def serve(
    order: Order,
    commands: "queue.SimpleQueue[Command | Lost]",
    send: Callable[[Message], None],
    stop_signal: StopSignal | None = None,
) -> None:
    """Run one session to its end. Raises if the rig or the file cannot be had."""
    with ExitStack() as stack:
        stack.enter_context(holding(order.rig, order.rig_file))
        writer = stack.enter_context(closing(SessionWriter(order.out)))
        earlier: list[Event] = writer.recover() if order.resume else []
        if not order.resume:
            check_unused(order.out, order.overwrite)
        trials = [event for event in earlier if isinstance(event, Trial)]
        start = time_on_resuming(earlier)
        rig = stack.enter_context(connected(order, start, len(trials)))
        stack.enter_context(closing(rig.instruments)).open()

        guard = Guard(order.rig)
        ledger, script = Ledger(writer, send, rig.clock, start), Script(guard, order.protocol, order.seed)
        ledger.observers.append(script.observe)
        if log := _heat_log(order):
            guard.heat.keep_in(log, start)
        if stop_signal and rig.clock.real_time:
            stop_signal.connect(rig.instruments.rest_outputs)
        window, rest_outputs = order.protocol.analysis_window, rig.instruments.rest_outputs
        desk = Desk(
            commands,
            send,
            ledger,
            rig.clock,
            script,
            rig.hands,
            window,
            stop_signal or StopSignal(),
            rest_outputs,
        )
        stack.callback(desk.watchdog.close)
        desk.station = stack.enter_context(
            closing(STATIONS[order.rig.stimulator](guard, rig.instruments, desk))
        )
        if order.resume:
            writer.reopen()
            for event in earlier:
                ledger.announce(event)
            ledger.emit(Resumed(start, rig.instruments.snapshot()))
            # The wall clock may be wrong, so the checks take it that no time has passed since the last event.
            away = start - max(event.time for event in earlier)
            desk.station.restore([replace(trial, time=trial.time + away) for trial in trials])
            # The time of the last pulse is known only to within the delay of its command.
            if trials:
                guard.spacing.last_pulse = max(guard.spacing.last_pulse, start)
            if order.repeat_unknown:
                script.forget_unknown()
        else:
            writer.start(header := _header(order, rig.instruments), order.overwrite)
            ledger.announce(header)
        del earlier, trials
        script.estimate()
        Engine(desk, order.protocol.interval).run()
