"""An engine inside the test's own process, on the simulated bench, with a client made of two functions."""

import queue
from contextlib import contextmanager
from unittest import mock

from stimrig.engine import messages as m
from stimrig.files.toml import overridden
from stimrig.launch import assembly, simulation
from stimrig.launch.headless import default_answer
from stimrig.launch.prepare import prepare
from stimrig.protocol.file import protocol_from
from stimrig.record.events import Faulted
from stimrig.record.session import open_session
from stimrig.rig.config import load_rig, rig_from
from stimrig.trial import Trial

PROMPT = {"kind": "prompt", "text": "Move the coil."}
SERIES = {"kind": "recruitment", "voltages": ["200 V"], "durations": "50 us", "repeats": 2}


def pulses(*voltages, duration="100 us", **keys):
    """A protocol with one block of these voltages."""
    block = {"kind": "recruitment", "voltages": [f"{v} V" for v in voltages], "durations": duration} | keys
    return protocol_from({"interval": "1 s", "block": [{k: v for k, v in block.items() if v is not None}]})


def blocks(*tables, interval="1 s"):
    return protocol_from({"interval": interval, "block": list(tables)})


@contextmanager
def watching(client, on_discharge):
    """Give `client.bench` the bench that the engine's simulators stand on."""
    simulators = simulation.simulators

    def watched(bench):
        client.bench = bench
        bench.on_discharge(on_discharge)
        return simulators(bench)

    with mock.patch.object(simulation, "simulators", watched):
        yield


class Played:
    """Runs an order. By default it arms, runs, takes default answers and closes at the first halt.

    `react(played, message)` may return True to take a message over.
    """

    def __init__(self, protocol, out, rig=None, settings=None, react=None, seed=1, **options):
        self.commands = queue.SimpleQueue()
        self.messages, self.fired, self.prompts = [], [], []
        self.status, self.started, self._react = None, False, react
        self.order = prepare(protocol, out, rig, settings, seed, **{"fast": True, **options})
        with watching(self, self.fired.append):
            assembly.serve(self.order, self.commands, self.receive)

    def send(self, *commands):
        for command in commands:
            self.commands.put(command)

    def receive(self, message):
        self.messages.append(message)
        if isinstance(message, m.Status):
            self.status = message
        elif isinstance(message, m.Prompt):
            self.prompts.append((message.ask, self.status, self.bench.voltage))
        if self._react and self._react(self, message):
            return
        if isinstance(message, m.Status) and message.state == m.State.DISARMED and not self.started:
            self.started = True
            self.send(m.Arm(message.conditions.coil), m.Run())
        elif isinstance(message, m.Prompt):
            self.send(m.Respond(message.number, default_answer(message.ask)))
        elif isinstance(message, m.Halted):
            self.send(m.Close())

    def of(self, kind):
        return [message for message in self.messages if isinstance(message, kind)]

    @property
    def trials(self):
        return self.of(Trial)

    @property
    def faults(self):
        return [fault.name for fault in self.of(Faulted)]

    @property
    def session(self):
        return open_session(self.order.out)


def statuses(run):
    return [trial.status for trial in run.trials]


def bare(name="simulated", **settings):
    """A built-in rig without its muscles, so that no fibre model has to run."""
    table = load_rig(name).to_table()
    del table["instruments"]["emg"]
    table["wiring"]["muscles"] = []
    return rig_from(overridden(table, {key.replace("__", "."): value for key, value in settings.items()}))
