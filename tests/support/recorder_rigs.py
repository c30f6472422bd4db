"""Each sampler's real driver over its simulator, on a bench whose signals are known at every instant."""

import contextlib
import threading

import numpy as np

from stimrig.drivers.cerebus import Cerebus
from stimrig.drivers.lsl import Lsl
from stimrig.drivers.ni_daq import NiDaq
from stimrig.files.schema import validate
from stimrig.rig.config import load_rig
from stimrig.sim.clock import FastClock
from stimrig.sim.instruments import cerebus, lsl, ni_daq

#: LG is a ramp, so each sample tells the time at which it was taken. It wraps after `TURN` seconds.
SLOPE, TURN = 20.0, 0.2
LSL_INPUTS = {"LG": {"channel": "EMG1", "range": "5 V"}, "sync": {"channel": 3, "range": "5 V"}}
SAMPLERS = {
    "ni": (NiDaq, ni_daq.attach, {"device": "Dev1", "inputs": {"LG": "ai0", "sync": "ai4"}}),
    "cerebus": (Cerebus, cerebus.attach, {"inputs": {"LG": 260, "sync": 257}}),
    "lsl": (Lsl, lsl.attach, {"stream": "EMG", "inputs": LSL_INPUTS, "jitter": "0 s"}),
    "lsl-jittery": (Lsl, lsl.attach, {"stream": "EMG", "inputs": LSL_INPUTS}),
}


class KnownBench:
    def __init__(self):
        self.clock, self.lock, self.faults = FastClock(), threading.RLock(), set()
        self.now = self.clock.now
        self.seed, self.rig = 0, load_rig()
        self.sync_at = np.inf
        self.constant = None

    def signal(self, name, start, rate, count):
        times = start + np.arange(count) / rate
        if name == "sync":
            return 4.0 * ((times >= self.sync_at) & (times < self.sync_at + 1e-3))
        return SLOPE * (times % TURN) if self.constant is None else np.full(count, self.constant)


@contextlib.contextmanager
def opened(driver_class, bench, table):
    driver = driver_class(validate(driver_class.Settings, table, "test"), bench.clock)
    try:
        driver.open()
        yield driver
    finally:
        driver.close()


@contextlib.contextmanager
def sampling(name, bench, **keys):
    driver_class, attach, table = SAMPLERS[name]
    settings = validate(driver_class.Settings, table | keys, "test")
    with attach(bench, settings) as reach, opened(driver_class, bench, table | keys | reach) as driver:
        yield driver


def drain(sampler):
    chunks = []
    while (chunk := sampler.read()).samples.size:
        chunks.append(chunk)
    return chunks


def record(sampler, seconds, step=0.037):
    """The chunks of `seconds`, read at a pace that fits no packet."""
    chunks = []
    for _ in range(round(seconds / step)):
        for pause in (step - 1e-3, 1e-3):  # a USB card sends its samples only once it has been asked
            sampler.clock.sleep(pause)
            chunks += drain(sampler)
    return chunks


def joined(chunks):
    return np.hstack([chunk.samples for chunk in chunks])


def apart(ramp, earlier):
    """The seconds from one value of LG to another, within half a turn either way."""
    return ((ramp - earlier) / SLOPE + TURN / 2) % TURN - TURN / 2
