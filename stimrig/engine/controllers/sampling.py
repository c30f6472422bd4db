"""Running every sampler at once at its real rate, to see that it keeps up and what its inputs read."""

import math
from dataclasses import dataclass

import numpy as np

from stimrig.engine.controllers.base import RigController
from stimrig.protocol.steps import Report
from stimrig.rig.streams import Tap
from stimrig.rig.wiring import sampled_signals
from stimrig.trace import Floats
from stimrig.units import counted, show
from stimrig.validation.records import InputLevels

_LOOK = 0.05
#: A sampler keeps its rate if it delivers within this share of what is due, give or take so many seconds.
_RATE_ERROR, _DELIVERY = 0.01, 0.25


@dataclass
class _Moments:
    count: int = 0
    total: float = 0.0
    squares: float = 0.0
    lowest: float = math.inf
    highest: float = -math.inf

    def add(self, volts: Floats) -> None:
        if len(volts):
            self.count += len(volts)
            self.total += float(np.sum(volts, dtype=float))
            self.squares += float(np.sum(np.square(volts, dtype=float)))
            self.lowest, self.highest = min(self.lowest, volts.min()), max(self.highest, volts.max())


class _Tally:
    """What one sampler has delivered. The samples themselves are not kept."""

    def __init__(self, tap: Tap) -> None:
        self.tap, self.began = tap, tap.clock.now()
        self.lost = self.delivered = 0
        self.moments = [_Moments() for _ in tap.signals]

    def collect(self) -> None:
        self.tap.check_flowing()
        for chunk in self.tap.take():
            self.lost += chunk.lost
            self.delivered += chunk.samples.shape[1]
            for moments, volts in zip(self.moments, chunk.samples, strict=True):
                moments.add(volts[np.isfinite(volts)])

    def problem(self) -> str:
        seconds, covered = self.tap.clock.now() - self.began, self.delivered / self.tap.rate
        if self.lost:
            return f"lost {counted(self.lost, 'sample')}"
        if not self.delivered or abs(covered - seconds) > _RATE_ERROR * seconds + _DELIVERY:
            return f"delivered {covered:.1f} s of samples in {seconds:.1f} s"
        return ""

    def levels(self) -> list[InputLevels]:
        return [
            InputLevels(
                instrument=self.tap.name,
                signal=signal,
                mean=(mean := each.total / each.count),
                rms=math.sqrt(max(each.squares / each.count - mean**2, 0.0)),
                lowest=float(each.lowest),
                highest=float(each.highest),
                full_scale=self.tap.full_scale(signal),
            )
            for signal, each in zip(self.tap.signals, self.moments, strict=True)
            if each.count
        ]


def sample_inputs(controller: RigController, seconds: float) -> Report:
    services = controller.services
    controller.secure(strict=True)
    with controller.streams.taps(sampled_signals(controller.rig)) as taps:
        tallies, end = [_Tally(tap) for tap in taps], controller.now() + seconds
        while (left := end - controller.now()) > 0:
            services.wait(_LOOK, f"Sampling every input: {math.ceil(left)} s")
            for tally in tallies:
                tally.collect()
        problems = [tally.problem() for tally in tallies]
        levels = [each for tally in tallies for each in tally.levels()]
    words = [
        f"{tap.name} {problem or 'lost no sample'} at {len(tap.signals)} × {show(tap.rate, 'Hz')}"
        for tap, problem in zip(taps, problems, strict=True)
    ]
    return Report("inputs", f"In {seconds:g} s, {'; '.join(words)}.", not any(problems), {"levels": levels})
