"""The muscles between pulses: for the window's monitor, and for the continuous recording."""

from contextlib import ExitStack, suppress

import numpy as np

from stimrig.engine.messages import Monitor
from stimrig.engine.publisher import EventPublisher
from stimrig.errors import Fault
from stimrig.record.events import Samples
from stimrig.rig.config import RigFile
from stimrig.rig.streams import Streams, Tap
from stimrig.rig.sweeps import muscles_in
from stimrig.trace import Trace


class LiveSignals:
    def __init__(self, rig: RigFile, streams: Streams, publisher: EventPublisher) -> None:
        self._rig, self._streams, self._publisher = rig, streams, publisher
        self._gain, self._continuous = rig.amplifier.gain, rig.recording.continuous
        self._stacks = {"monitor": ExitStack(), "continuous": ExitStack()}
        self._taps: dict[str, list[Tap]] = {}

    def collect(self, monitor: bool) -> Monitor | None:
        """Empty the samplers' buffers, keep the continuous recording, and return the monitor's samples."""
        for name, wanted in (("monitor", monitor), ("continuous", self._continuous)):
            if wanted and name not in self._taps:
                self._taps[name] = self._stacks[name].enter_context(self._streams.taps(self._rig.muscles))
            elif not wanted and self._taps.pop(name, None) is not None:
                self._stacks[name].close()
        self._streams.pump()
        self._keep_continuous()
        traces = {}
        for tap in self._taps.get("monitor", ()):
            for name in muscles_in(tap, self._rig) if tap.count else ():
                volts = (tap.signal(name) / self._gain).astype(np.float32)
                traces[name] = Trace(volts, tap.rate, self._publisher.at(tap.time))
            tap.take()
        return Monitor(traces) if traces else None

    def _keep_continuous(self) -> None:
        for tap in self._taps.get("continuous", ()):
            signals = [name for name in tap.signals if name in (*self._rig.muscles, "sync")]
            rows = [tap.signals.index(name) for name in signals]
            gains = np.array([[1.0 if name == "sync" else self._gain] for name in signals])
            time = self._publisher.at(tap.time)
            for chunk in tap.take():
                time += chunk.lost / tap.rate
                volts = (chunk.samples[rows] / gains).astype(np.float32)
                self._publisher.emit(Samples(time, tuple(signals), tap.rate, volts, chunk.lost))
                time += volts.shape[1] / tap.rate

    def stop(self) -> None:
        if "continuous" in self._taps:
            with suppress(Fault):
                self._streams.flush()
        with suppress(Fault):
            self._keep_continuous()
        self._taps.clear()
        for stack in self._stacks.values():
            stack.close()
