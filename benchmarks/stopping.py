"""The time from Stop to outputs at rest: a real engine process, on the real clock, timed at the bench."""

import json
import math
import queue
import random
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from rig_in_process import pulses

from stimrig.engine import messages as m
from stimrig.launch.client import EngineClient
from stimrig.launch.prepare import prepare

#: Name -> the faults, the reading that is waited for, the seconds from then to the Stop, and how many
#: cores are kept busy. Charging from 200 V to the pulse's 240 V takes under a second.
SITUATIONS = {
    "in mid-charge": ((), 60, 0.0, 0),
    "with both cores busy": ((), 60, 0.0, 2),
    "with the disk stalled": (("disk-stall@1:charged",), 200, 1.2, 0),
    "with the scope silent": (("scope-no-trigger@1",), None, 0.2, 0),
}
#: The relays of one are on the gate board, and of the other on the myDAQ. Both have a scope.
RIGS = ("simulated-bench", "simulated-generator")
_PATIENCE = 30.0


def times(situation, count):
    faults, voltage, delay, busy = SITUATIONS[situation]
    rng = random.Random(0)
    with ExitStack() as stack:
        for _ in range(busy):
            spinner = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(spinner.kill)
        return [
            _time(RIGS[i % len(RIGS)], faults, voltage, delay + rng.uniform(0, 0.25)) for i in range(count)
        ]


def _time(rig, faults, voltage, delay):
    """Stop `delay` after the capacitor has passed `voltage`, or with None after the pulse.

    NaN if the outputs were at rest already.
    """
    with tempfile.TemporaryDirectory() as folder:
        truth = Path(folder) / "truth"
        client = EngineClient(
            prepare(pulses(240, 240), Path(folder) / "s.h5", rig, seed=1, faults=faults, truth=truth)
        )
        try:
            _run_until(client, lambda volts: volts > voltage if voltage else _lines(truth, "pulse"))
            time.sleep(delay)
            stopped = time.time()
            client.send(m.Stop())
            if _at_rest([line for line in _lines(truth, "relays") if line["unix_time_s"] <= stopped][-1]):
                return math.nan
            while (rested := _rested(truth, stopped)) is None and time.time() < stopped + _PATIENCE:
                time.sleep(0.2)
        finally:
            client.close()
    return math.inf if rested is None else rested - stopped


def _run_until(client, reached):
    deadline, started, volts = time.monotonic() + 2 * _PATIENCE, False, 0.0
    while not (started and reached(volts)):
        assert time.monotonic() < deadline, "the engine never came to the moment of the stop"
        try:
            message = client.messages.get(timeout=0.02)
        except queue.Empty:
            continue
        assert not isinstance(message, m.Exited | m.Halted | m.Prompt), message
        if isinstance(message, m.Status):
            volts = message.voltage or 0.0
            if message.state == m.State.DISARMED and not started:
                started = True
                client.send(m.Arm(message.conditions.coil))
                client.send(m.Run())


def _lines(truth, event):
    whole = truth.read_text(encoding="utf-8").split("\n")[:-1]
    return [line for line in map(json.loads, whole) if line["event"] == event]


def _rested(truth, since):
    moves = [line for line in _lines(truth, "relays") if line["unix_time_s"] > since]
    return next((line["unix_time_s"] for line in moves if _at_rest(line)), None)


def _at_rest(line):
    return line["dump"] and not line["charge"]
