"""Sweeps parted into their interference and their waves, and what an artefact leaves in the window."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stimrig.analysis.quality.interference import find_interference
from stimrig.analysis.quality.layout import SweepLayout
from stimrig.trace import Floats

RESPONSE_SD = 10.0  # Noise alone spans about 6 standard deviations from peak to peak.
_NOISE_SPAN = 8.0
#: A tail is believed from so many times the noise. What it leaves is a response from this share of it.
_TAIL_SD, _TAIL_MISFIT = 3.0, 0.05
#: A baseline this long shows the background by itself.
_LONG_BASELINE = 8e-3


def finite(sweeps: Floats) -> Floats:
    """The sweeps with each lost sample on a line between its neighbours."""
    broken = np.flatnonzero(~np.isfinite(sweeps.sum(axis=1)))
    if len(broken):
        sweeps, index = sweeps.copy(), np.arange(sweeps.shape[1])
        for row in broken:
            known = np.isfinite(sweeps[row])
            sweeps[row] = np.interp(index, index[known], sweeps[row, known]) if known.any() else 0.0
    return sweeps


class Decomposition:
    """`waves` are the sweeps without their interference, and `noise` is what is then left at rest."""

    def __init__(self, sweeps: Floats, layout: SweepLayout) -> None:
        self.sweeps, self.layout = sweeps, layout
        self.found = found = find_interference(sweeps, layout)
        self.waves = sweeps - found.line
        rows = np.flatnonzero((found.mains > 0) | (found.tail[:, layout.search] != 0))
        self.waves[rows] -= found.hum[rows] + found.tail[rows]
        self.noise = self.resting_rms(self.waves)

    def resting_rms(self, sweeps: Floats) -> Floats:
        """Before the stimulus; with little there, on both sides of the response."""
        layout, gap = self.layout, self.found.gap
        if layout.baseline >= max(layout.samples(_LONG_BASELINE), 8):
            return np.asarray(sweeps[:, : layout.baseline].std(axis=1))
        index = np.arange(layout.length)
        resting = (index < gap[:, :1]) | (index >= gap[:, 1:])
        resting[:, layout.baseline : layout.search] = False
        return np.asarray(sweeps.std(axis=1, where=resting))


class Tails(NamedTuple):
    """For each sweep: the artefact's size in the window, and the amplitude without it, or NaN."""

    size: Floats
    without: Floats
    #: Nothing else stands out in the window.
    alone: NDArray[np.bool_]
    #: It is the smooth tail that was fitted.
    fitted: NDArray[np.bool_]


def find_tails(parts: Decomposition) -> Tails:
    layout, tail, noise = parts.layout, parts.found.tail, parts.noise
    body, count = layout.body, len(noise)
    size, without, left = np.zeros(count), np.full(count, np.nan), np.full(count, np.inf)
    rows = np.flatnonzero(tail[:, layout.search])
    size[rows] = np.ptp(tail[rows, body], axis=1)
    size[size < _TAIL_SD * noise] = 0.0
    fitted = size > 0
    without[fitted] = np.ptp(parts.sweeps[fitted, body] - tail[fitted, body], axis=1)
    left[fitted] = np.ptp(parts.waves[fitted, body], axis=1)

    rows, upright = _reaching(parts)
    size[rows] = np.where(fitted[rows], size[rows], np.minimum(upright[:, 0], np.ptp(upright, axis=1)))
    # Whatever turns back against the decay is a wave.
    rise = (upright - np.minimum.accumulate(upright, axis=1)).max(axis=1)
    misfit = left[rows] >= np.maximum(RESPONSE_SD * noise[rows], _TAIL_MISFIT * size[rows])
    smooth = misfit & (rise < np.maximum(_NOISE_SPAN * noise[rows], _TAIL_MISFIT / 5 * size[rows]))
    without[rows[smooth]] = left[rows[smooth]] = rise[smooth]
    fitted[rows[smooth]] = False
    alone = (left < np.maximum(RESPONSE_SD * noise, _TAIL_MISFIT * size)) & (size > left)
    return Tails(size, without, alone, fitted)


def _reaching(parts: Decomposition) -> tuple[NDArray[np.intp], Floats]:
    """The rows that stay off their baseline from the stimulus to the window, and their windows, upright.

    This holds for an artefact of any shape, such as an amplifier's recovery from overload.
    """
    layout, waves, tail = parts.layout, parts.waves, parts.found.tail
    body, head, since = layout.body, layout.samples(0.1e-3), max(layout.stimulus, 0)
    at_window, at_search = (
        (waves[:, at : at + head] + tail[:, at : at + head]).mean(axis=1)
        for at in (body.start, layout.search)
    )
    earlier = np.abs(waves[:, since : layout.search]).sum(axis=1) / max(layout.search - since, 1)
    reaches = np.minimum(np.abs(at_search), earlier) > 0.7 * np.abs(at_window)
    rows = np.flatnonzero(reaches & (np.abs(at_window) > RESPONSE_SD / 2 * parts.noise))
    return rows, (waves[rows, body] + tail[rows, body]) * np.sign(at_window[rows, None])
