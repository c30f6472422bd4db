"""Waves beside the one that is meant to be measured."""

import numpy as np

from stimrig.analysis.quality.layout import SweepLayout
from stimrig.trace import Floats

#: A reflex has been to the spinal cord and back. Peaks nearer than this are phases of one wave.
APART = 2.5e-3
#: Two waves have a rest between them: under this share of the peak, for this time and share of the window.
_REST_LEVEL, _REST_TIME, _REST_SHARE = 0.08, 0.4e-3, 0.03
#: A second wave swings both ways, by this share of the first's peak and so many times the noise.
_SECOND_SHARE, _SECOND_SD = 0.15, 5.0
#: How long an artefact may ring on after its stated end.
_RINGING = 1e-3


def second_wave(waves: Floats, noise: Floats, layout: SweepLayout) -> tuple[Floats, Floats]:
    """Of each sweep's window: the size of a wave beside the largest, and the sample between them."""
    sizes, between = np.zeros(len(waves)), np.full(len(waves), np.nan)
    length = waves.shape[1]
    rest = max(2, layout.samples(_REST_TIME), round(_REST_SHARE * length))
    height = np.abs(waves)
    top, peak = height.argmax(axis=1), height.max(axis=1)
    least = np.maximum(_SECOND_SHARE * peak, _SECOND_SD * noise)[:, None]
    far = np.abs(np.arange(length, dtype=np.int32) - top[:, None].astype(np.int32)) >= layout.samples(APART)
    rows = np.flatnonzero(((waves > least) & far).any(axis=1) & ((waves < -least) & far).any(axis=1))
    if length <= rest or not len(rows):
        return sizes, between
    active = height[rows] >= np.maximum(_REST_LEVEL * peak, 3 * noise)[rows, None]
    counts = np.cumsum(active, axis=1)
    resting = np.pad(counts[:, rest:] == counts[:, :-rest], ((0, 0), (rest - rest // 2, rest // 2)))
    # Each rest begins a new stretch, and the largest wave has one to itself.
    stretch = np.cumsum(resting, axis=1)
    own = stretch[np.arange(len(rows)), top[rows], None]
    later = np.arange(length) - top[rows, None]
    for side, distance in ((stretch < own, -later), (stretch > own, later)):
        others = np.where(side, waves[rows], 0.0)
        high, low = others.max(axis=1), others.min(axis=1)
        found = (np.minimum(high, -low) > least[rows, 0]) & (high - low > sizes[rows])
        sizes[rows[found]] = (high - low)[found]
        between[rows[found]] = np.where(resting & (distance > 0), distance, length).argmin(axis=1)[found]
    return sizes, between


def whole_response(waves: Floats, layout: SweepLayout) -> tuple[Floats, Floats, Floats]:
    """Of each sweep after its artefact: the peak-to-peak size, and the samples of its highest and lowest."""
    after = waves[:, layout.search :].copy()
    artefact = np.abs(waves[:, max(layout.stimulus, 0) : layout.search])
    ringing = after[:, : min(layout.samples(_RINGING), max(layout.opens - layout.search, 0))]
    if artefact.shape[1] and ringing.shape[1]:
        ringing[np.abs(ringing).max(axis=1) < artefact.mean(axis=1)] = 0.0
    rows, high, low = np.arange(len(waves)), after.argmax(axis=1), after.argmin(axis=1)
    return after[rows, high] - after[rows, low], layout.search + high * 1.0, layout.search + low * 1.0
