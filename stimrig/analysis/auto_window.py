"""The window in which to measure a channel, chosen from its sweeps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stimrig.analysis.measures import Window
from stimrig.analysis.waves import HORIZON, SweepStack, Wave, find_waves
from stimrig.trace import Trace

_WORTH_NAMING = 0.02  # of the largest wave
_BRIEFEST = 1.5e-3  # seconds; what is over sooner is an artefact
_ONSET = 0.05  # of a wave's size


@dataclass(frozen=True)
class FoundWindow:
    """`window` holds the largest wave, or is the usual one where there is none. `others` hold the rest."""

    window: Window
    responds: bool = False
    others: tuple[Window, ...] = ()

    def note(self, channel: str) -> str:
        if not self.responds:
            return f'"{channel}": no response was found apart from any artefact; the window is {self.window}'
        words = f'"{channel}": the response was found, and the window is {self.window}'
        if self.window.start < _BRIEFEST / 2:
            words += (
                "; it begins with the stimulus, so if it holds the artefact, give a later --window START:END"
            )
        if not self.others:
            return words
        others = " and ".join(map(str, self.others[:3]))
        return f"{words}; a smaller wave lies in {others}, which --window NAME=START:END measures"


def _around(wave: Wave, usual: Window, last: float) -> Window:
    """In round numbers."""
    step = 1e-4 if wave.end - wave.start < 10e-3 else 5e-4
    start = round(math.ceil(wave.start / step - 1e-6) * step, 9)
    end = round(math.floor(min(wave.end, last) / step + 1e-6) * step, 9)
    return replace(usual, start=start, end=max(end, start + step))


def _lies_in(wave: Wave, window: Window, stack: SweepStack) -> bool:
    """Whether the window holds the whole wave, and no artefact that would be measured in its place."""
    if any(window.start < time < window.end for time in stack.later_artefacts):
        return False
    own = stack.sizes(wave.start, wave.end)
    strong = (own >= np.quantile(own, 0.75)) & (own > 0)
    end = min(wave.end, window.end)
    inside = stack.sizes(max(wave.start, window.start), end)[strong] / own[strong]
    with_artefact = stack.sizes(window.start, end)[strong] / own[strong]
    whole = wave.end - wave.margin <= window.end and np.quantile(inside, 0.25) > 0.99
    return bool(whole and np.median(with_artefact) < 1.1)


def _past_artefact(wave: Wave, stack: SweepStack) -> Wave:
    """Where the first samples are blanked, they are the calmest, and a wave would seem to begin in them."""
    if wave.start >= _BRIEFEST / 2:
        return wave
    inside = (stack.times >= wave.start) & (stack.times <= wave.end)
    heights = np.abs(stack.sweeps[:, inside] - stack.sweeps[:, inside][:, :1])
    risen = np.quantile(heights, 0.9, axis=0) > _ONSET * wave.size
    return replace(wave, start=max(wave.start, 0.75 * float(stack.times[inside][risen.argmax()])))


def find_window(traces: Sequence[Trace], usual: Window, horizon: float = HORIZON) -> FoundWindow:
    """`usual` is kept where the response lies wholly in it. Nothing is sought later than `horizon`."""
    stack = SweepStack(traces, horizon)
    waves = sorted(find_waves(stack), key=lambda wave: -wave.size)
    if not waves or not waves[0].size:
        return FoundWindow(usual)
    last = float(stack.times[-1])
    waves[0] = _past_artefact(waves[0], stack)
    window = usual if _lies_in(waves[0], usual, stack) else _around(waves[0], usual, last)
    others = (
        _around(wave, usual, last)
        for wave in waves[1:]
        if wave.size > _WORTH_NAMING * waves[0].size and (wave.start < window.start or wave.end > window.end)
    )
    return FoundWindow(window, True, tuple(others))


def horizon_of(stimuli: Sequence[float]) -> float:
    """How late to seek, given the stimuli's times: the next one of a train is no response."""
    gaps = np.diff(stimuli)
    gaps = gaps[gaps > 0]
    return min(HORIZON, 0.95 * float(np.quantile(gaps, 0.05, method="higher"))) if len(gaps) else HORIZON
