"""A bench with a known signal, behind one simulated VISA instrument and its real driver."""

import os
import threading
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import numpy as np

from stimrig.files.schema import validate
from stimrig.sim.clock import FastClock
from stimrig.sim.outputs import outputs_of

HALF_SINE = 200e-6


def generator_volts(bench, times):
    """The generator's volts at each of `times`, which rise."""
    volts = np.zeros(len(times))
    for run in outputs_of(bench).played:
        first, last = np.searchsorted(times, (run.start, run.end))
        if first < last:
            phase = (times[first:last] - run.start) * run.frequency % 1
            volts[first:last] = run.levels[(phase * len(run.levels)).astype(int)]
    return volts


class PlainBench:
    """Each gate pulse puts a half sine of 4 V on the current sensor."""

    def __init__(self):
        self.clock, self.lock, self.faults = FastClock(), threading.RLock(), set()
        self.now = self.clock.now
        self.gated, self.callbacks, self.scheduled = [], [], []

    def on_discharge(self, callback):
        self.callbacks.append(callback)

    def call_at(self, time, action):
        self.scheduled.append(action)

    def gate(self, width):
        self.gated.append((self.now(), width))
        self.clock.sleep(0.003)  # on a real clock, computing the discharge takes time
        for callback in self.callbacks:
            callback(SimpleNamespace(time=self.gated[-1][0]))

    def signal(self, name, start, rate, count):
        times = start - self.gated[-1][0] + np.arange(count) / rate
        return 4 * np.sin(np.pi * np.clip(times / HALF_SINE, 0, 1))


@contextmanager
def driving(driver_class, device, serve, **keys):
    with serve(device, device.bench.lock) as reach:
        driver = driver_class(validate(driver_class.Settings, reach | keys, "test"), device.bench.clock)
        try:
            driver.open()
            yield driver
        finally:
            driver.close()


@contextmanager
def over_terminal(device, lock):
    """Serve a device on a pseudo-terminal, which pyvisa takes for a serial port."""
    far, near = os.openpty()

    def serve():
        with suppress(OSError), os.fdopen(far, "rb") as port:
            for line in port:
                reply = device.answer(line.strip())
                left = b"" if reply is None else reply + b"\n"
                while left:
                    left = left[os.write(far, left) :]

    threading.Thread(target=serve, daemon=True).start()
    try:
        yield {"address": f"ASRL{os.ttyname(near)}::INSTR", "visa": "pyvisa-py"}
    finally:
        os.close(near)
