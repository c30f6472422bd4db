"""Cutting sweeps from a tap."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from stimrig.rig.config import RigFile
from stimrig.rig.streams import Tap
from stimrig.trace import Floats, SweepSpan, Trace
from stimrig.trial import Labels

#: A sweep reaches this far before and after its stimulus, and further if the analysis window does.
BEFORE, AFTER = 0.02, 0.025
_THERMISTOR_RATE = 500.0
#: A top is flat if it is this long, and this share as wide as it is at nine times the depth.
#: A rounded peak is a third as wide.
_FLAT_TIME, _FLAT_SHARE = 0.2e-3, 0.7
#: The depth at which that is judged: a share of the peak, and at least the recorder's own noise in volts.
_FLAT_DEPTH, _RECORDER_NOISE = 0.005, 2e-3


def has_flat_top(volts: Floats, rate: float) -> bool:
    """Whether something clipped these volts at a recorder's input, at whatever level."""
    for signed in (volts, -volts) if np.isfinite(volts).all() and len(volts) else ():
        top = float(signed.max())
        depth = max(_FLAT_DEPTH * top, _RECORDER_NOISE)
        at_top, near_top = (np.count_nonzero(signed > top - each) for each in (depth, 9 * depth))
        stands_out = top - signed.min() > 40 * depth
        if stands_out and top > 40 * depth and at_top >= max(_FLAT_TIME * rate, 5, _FLAT_SHARE * near_top):
            return True
    return False


@dataclass
class Sweeps:
    """The muscles around one stimulus, in volts at the electrodes."""

    traces: dict[str, Trace] = field(default_factory=dict)
    clipped: list[str] = field(default_factory=list)
    lost: int = 0

    def add(self, tap: Tap, rig: RigFile, index: int, span: SweepSpan, watched: float = 0.0) -> None:
        """The stimulus is at sample `index`. Clipping counts from `watched` after it."""
        lost, start = 0, -round(span.before * tap.rate) / tap.rate
        for name in muscles_in(tap, rig):
            volts = tap.around(name, index, *span)
            top = min(tap.full_scale(name), rig.amplifier.output_range)
            watched_volts = volts[round((watched - start) * tap.rate) :]
            if np.any(np.abs(watched_volts) >= 0.99 * top) or has_flat_top(watched_volts, tap.rate):
                self.clipped.append(name)
            lost = int(np.isnan(volts).sum())
            self.traces[name] = Trace((volts / rig.amplifier.gain).astype(np.float32), tap.rate, start)
        self.lost += lost

    @property
    def labels(self) -> Labels:
        labels = Labels()
        if self.clipped:
            labels["clipped"] = self.clipped
        if self.lost:
            labels["lost_samples"] = self.lost
        return labels

    def in_order(self, muscles: Iterable[str]) -> dict[str, Trace]:
        return {name: self.traces[name] for name in muscles if name in self.traces}


def muscles_in(tap: Tap, rig: RigFile) -> list[str]:
    return [name for name in rig.muscles if name in tap.signals]


def temperature(tap: Tap, rig: RigFile, index: int) -> Trace:
    """The whole tap in °C, at about 500 S/s, with time zero at sample `index`."""
    size = max(int(tap.rate / _THERMISTOR_RATE), 1)
    volts = tap.signal("thermistor")
    means = volts[: len(volts) // size * size].reshape(-1, size).mean(axis=1)
    return Trace(rig.thermistor.celsius(means).astype(np.float32), tap.rate / size, -index / tap.rate, "°C")
