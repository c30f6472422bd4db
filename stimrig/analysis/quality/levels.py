"""What each part of a sweep is worth to the measures that sum over the window: the area and the RMS."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stimrig.analysis.quality.decomposition import Decomposition
from stimrig.trace import Floats

#: The mean size of Gaussian noise, in standard deviations.
_RECTIFIED_NOISE = math.sqrt(2 / math.pi)


class Levels(NamedTuple):
    """How far each part lies from the baseline, on average over the window, in the sweep's unit."""

    artefact: float = 0.0
    hum: float = 0.0
    background: float = 0.0
    drift: float = 0.0
    wave: float = 0.0


def find_levels(
    parts: Decomposition, background: Floats, band: Callable[[Floats, float], Floats] | None
) -> tuple[list[Levels], list[Levels]]:
    """For each sweep, the rectified means and the root mean squares, after the filter `band` if any."""
    layout, found = parts.layout, parts.found
    resting = slice(layout.baseline) if layout.baseline >= 5 else slice(-max(layout.length // 5, 1), None)

    def levels(part: Floats, present: NDArray[Any]) -> Floats:
        both, rows = np.zeros((2, len(part))), np.flatnonzero(present)
        if len(rows):
            part = part[rows] if band is None else band(part[rows], -layout.stimulus / layout.rate)
            away = np.abs(part[:, layout.body] - part[:, resting].mean(axis=1, keepdims=True))
            both[:, rows] = away.mean(axis=1), np.sqrt(np.einsum("rs,rs->r", away, away) / away.shape[1])
        return both

    sloping = np.abs(found.line[:, layout.closes - 1] - found.line[:, 0]) > parts.noise
    wave = np.abs(parts.waves[:, layout.body])
    columns = [
        levels(found.tail, found.tail[:, layout.search]),
        levels(found.hum, found.mains),
        np.array([_RECTIFIED_NOISE * background, background]),
        levels(found.line, sloping),
        np.array([wave.mean(axis=1), np.sqrt(np.einsum("rs,rs->r", wave, wave) / wave.shape[1])]),
    ]
    rectified, rms = np.stack(columns, axis=2).tolist()
    return [Levels(*row) for row in rectified], [Levels(*row) for row in rms]
