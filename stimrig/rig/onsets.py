"""Finding where each stimulus begins in a tap: by its sync pulse, its current, or the capacitor's drop."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from stimrig.rig.config import RigFile
from stimrig.rig.streams import Tap
from stimrig.trace import Floats

Flags = NDArray[np.bool_]

SYNC_LEVEL = 1.5
#: The rig's own sync pulse lasts 1 ms, and an external stimulator's trigger 100 µs or more.
SYNC_WIDTH, TRIGGER_WIDTH = 1e-3, 100e-6
#: A pulse on the sync line counts from this share of its width.
_NARROWEST = 0.7
#: So many times the noise mark a current, and a drop, which for the weakest pulses is a fraction of a volt.
_SIGMAS, _DROP_SIGMAS = 8.0, 6.5
_BASELINE_SAMPLES = 2000


def _baseline(samples: Floats) -> tuple[float, float]:
    """The level and the noise, whatever a few glitches do."""
    known = samples[np.isfinite(samples)]
    if not len(known):
        return 0.0, 0.0
    level = float(np.median(known))
    return level, float(np.quantile(np.abs(known - level), 0.95)) / 2


class Onsets(ABC):
    """The onsets from sample `first` on. Each has `lasting` active samples after `quiet` seconds of none."""

    def __init__(self, tap: Tap, first: int, quiet: float, lasting: int = 1) -> None:
        self.tap = tap
        self._scanned, self._lasting, self._quiet = first, lasting, max(quiet * tap.rate, 1.0)
        self._last_active = -math.inf
        self._found: list[int] = []

    @abstractmethod
    def _active(self, first: int, end: int) -> Flags:
        """For each of these samples, whether it shows a stimulus."""

    def found(self) -> list[int]:
        """Those in the samples that have come."""
        first, end = self._scanned, self.tap.count - self._lasting + 1
        if end > first:
            counts = np.append(0, np.cumsum(self._active(first, self.tap.count)))
            active = first + np.flatnonzero(
                counts[self._lasting :] - counts[: -self._lasting] == self._lasting
            )
            if len(active):
                self._found += active[np.diff(active, prepend=self._last_active) > self._quiet].tolist()
                self._last_active = float(active[-1])
            self._scanned = end
        return self._found


class SyncOnsets(Onsets):
    """Rising edges that stand above the line's noise for most of `width`."""

    def __init__(self, tap: Tap, first: int, width: float) -> None:
        super().__init__(tap, first, width, max(int(_NARROWEST * width * tap.rate), 1))
        before = tap.signal("sync", first - _BASELINE_SAMPLES, first)
        level, noise = _baseline(before[before < 2 * SYNC_LEVEL])
        # Noise passes the usual level now and then, though never for as long as the rig's own pulse.
        self._level = SYNC_LEVEL if self._lasting > 5 else max(SYNC_LEVEL, level + 5 * noise)
        if first and before[-1] > self._level:
            self._last_active = first - 1

    def _active(self, first: int, end: int) -> Flags:
        return self.tap.signal("sync", first, end) > self._level


class CurrentOnsets(Onsets):
    """Where the current passes `amperes`, or its own noise."""

    def __init__(self, tap: Tap, first: int, rig: RigFile, amperes: float, length: float) -> None:
        super().__init__(tap, first, length)
        self._zero, noise = _baseline(tap.signal("current", first - _BASELINE_SAMPLES, first))
        self._level = max(amperes * rig.volts_per_ampere, _SIGMAS * noise)

    def _active(self, first: int, end: int) -> Flags:
        return np.asarray(np.abs(self.tap.signal("current", first, end) - self._zero) > self._level)


class DropOnsets(Onsets):
    """Where a capacitor at about `voltage` suddenly falls."""

    def __init__(self, tap: Tap, first: int, rig: RigFile, voltage: float, length: float) -> None:
        super().__init__(tap, first, length)
        self._divider, self._lag = rig.divider, math.ceil(1e-4 * tap.rate)
        noise = _baseline(self._drops(first - _BASELINE_SAMPLES, first))[1]
        self._level = max(0.004 * voltage, _DROP_SIGMAS * noise)

    def _drops(self, first: int, end: int) -> Floats:
        """How far each sample lies under the mean of those that came a little earlier."""
        lag = self._lag
        volts = self._divider.volts(self.tap.signal("capacitor", first - 3 * lag + 1, end))
        earlier = np.convolve(volts[:-lag], np.ones(2 * lag) / (2 * lag), "valid")
        return np.asarray(earlier - volts[3 * lag - 1 :])

    def _active(self, first: int, end: int) -> Flags:
        return self._drops(first, end) > self._level
