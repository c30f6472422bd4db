"""Clipping, from the shape of a wave's peaks and at whatever level."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stimrig.trace import Floats

#: A peak is judged from so many standard deviations of the noise.
CLEAR_SD = 30.0
#: A top is flat if it is this share as wide at some depth as at nine times that depth. A rounded peak is a
#: third as wide. The depths are shares of the height: one for a sharp limit, one for a soft or a noisy one.
_SHARP_DEPTH, _SHARP_FLAT = 0.005, 0.6
_SOFT_DEPTH, _SOFT_FLAT = 0.05, 0.66
#: In the second case, less will do where both peaks show it.
_BOTH_FLAT = 0.5
#: So many samples that are exactly the highest lie on a rail, whatever brought them there.
_ON_RAIL = 5
#: A soft limit is taken to be a tanh, driven this far by the largest waves. It is reported where it takes
#: this share off them, or the next where there are no lesser waves and they are compared with a sine.
_DRIVES = np.linspace(0.01, 3.0, 31)
_LEAST_LOSS, _LEAST_LOSS_OF_SINE = 0.1, 0.3
#: It must leave no more than this share of the difference in shape, or the waves differ for another reason.
#: Where the other peak is as high and shows no limit, the match must be closer.
_UNEXPLAINED, _UNEXPLAINED_ONE_SIDE = 0.5, 0.25
#: Real waves vary from sweep to sweep, so that difference must be so many times its standard error.
_SURE = 1.5
#: Shapes are compared above this share of their height, at these shares of their width there. The lesser
#: waves may be longer or shorter by these factors.
_FOOT, _WIDTHS, _STRETCHES = 0.25, np.linspace(0.08, 1.0, 24), np.linspace(0.7, 1.1, 81)
#: A window with fewer samples is interpolated to so many.
_FINE = 400


def _flatness(upright: Floats, height: Floats, noise: Floats, depth: float) -> Floats:
    """Noise after the limit lifts the highest sample above it, and scatters the others below."""
    top = height - 2 * noise
    step = np.maximum(depth * top, 1.5 * noise)
    narrow, wide = (np.count_nonzero(upright > (top - k * step)[:, None], axis=1) for k in (1, 9))
    # One sample is held back, since two can straddle any peak.
    return np.where(9 * step < 0.6 * top, (narrow - 1) / np.maximum(wide, 1), 0.0)


def is_at_rail(waves: Floats, noise: Floats) -> NDArray[np.bool_]:
    """For each row of samples about their baseline: whether the noise itself is gone from a flat top."""
    at_rail = np.zeros(len(waves), dtype=bool)
    for upright in (waves, -waves):
        height = upright.max(axis=1)
        level = np.count_nonzero(upright == height[:, None], axis=1)
        for row in np.flatnonzero((level >= _ON_RAIL) & (height > CLEAR_SD * noise)):
            steps = np.diff(np.unique(upright[row]))
            near = np.count_nonzero(upright[row] > height[row] - CLEAR_SD / 3 * noise[row])
            # A coarse converter repeats its values too, and so does a recording that was resampled.
            usual = np.median(np.unique(upright[row], return_counts=True)[1])
            fine = steps.min(initial=np.inf) < noise[row] and level[row] >= _ON_RAIL * usual
            at_rail[row] |= fine and level[row] >= _SHARP_FLAT * near
    return at_rail


def is_clipped(waves: Floats, evoked: Floats, noise: Floats) -> NDArray[np.bool_]:
    """For each row of samples about their baseline: whether its highest or its lowest peak is flat.

    `evoked` holds the same without interference, whose own crests and troughs may be flat.
    """
    clipped, flat_peaks = np.zeros(len(waves), dtype=bool), np.zeros(len(waves), dtype=int)
    heights = waves.max(axis=1), -waves.min(axis=1)
    for sign, height, other in ((1, *heights), (-1, *heights[::-1])):
        # A far smaller phase is often a slow return to the baseline, which is flat by nature.
        rows = np.flatnonzero((height > CLEAR_SD * noise) & (height > 0.1 * other))
        upright = sign * waves[rows]
        # A tail may reach the same limit before the wave does.
        on_top = upright >= (height - 4 * noise)[rows, None]
        of_wave = (on_top & (sign * evoked[rows] > 0.25 * height[rows, None])).any(axis=1)
        rows, upright = rows[of_wave], upright[of_wave]
        sharp, soft = (
            _flatness(upright, height[rows], noise[rows], depth) for depth in (_SHARP_DEPTH, _SOFT_DEPTH)
        )
        clipped[rows] |= (sharp >= _SHARP_FLAT) | (soft >= _SOFT_FLAT)
        flat_peaks[rows[soft >= _BOTH_FLAT]] += 1
    return np.asarray(clipped | (flat_peaks == 2))


def is_compressed(largest: Sequence[Floats], lesser: Sequence[Floats]) -> bool:
    """Whether a curve's largest waves are its lesser ones, enlarged and passed through a soft limit.

    Waves are compared by their samples in order of size, so that neither latency nor duration matters.
    """
    if len(largest) < 2:
        return False
    height = np.median([np.abs(wave).max() for wave in largest])
    unexplained = []
    for sign in (1, -1):
        larges = _profiles([sign * wave for wave in largest], _WIDTHS)
        large = larges.mean(axis=0)
        if large[0] < 0.45 * height:
            continue
        widths = np.outer(_STRETCHES, _WIDTHS)
        less, error = np.cos(1.32 * widths) * large[0] / 20, _shape_error(larges)
        if lesser:
            lessers = _profiles([sign * wave for wave in lesser], widths)
            less, error = lessers.mean(axis=0), np.hypot(error, _shape_error(lessers[:, -1]))
        if not 0 < less.max() < large[0]:
            continue
        limits = (large[0] / np.tanh(_DRIVES))[:, None, None]
        unlimited = np.arctanh(less / limits)
        expected = limits * np.tanh(unlimited * _DRIVES[:, None, None] / unlimited[:, :, :1])
        misfit = (expected - large).std(axis=2).min(axis=1)
        best = misfit.argmin()
        loss = 1 - np.tanh(_DRIVES[best]) / _DRIVES[best]
        limited = loss > (_LEAST_LOSS if lesser else _LEAST_LOSS_OF_SINE)
        limited &= misfit[0] > _SURE * error * large[0]
        if large[0] > 0.88 * height or (limited and misfit[best] < _UNEXPLAINED * misfit[0]):
            unexplained.append(misfit[best] / misfit[0] if limited else 1.0)
    return bool(unexplained) and (max(unexplained) < _UNEXPLAINED or min(unexplained) < _UNEXPLAINED_ONE_SIDE)


def _shape_error(profiles: Floats) -> float:
    """The standard error of their mean shape, as a share of the height."""
    shapes = profiles / profiles[:, :1]
    return float(np.sqrt((shapes - shapes.mean(axis=0)).var(axis=1).sum()) / max(len(shapes) - 1, 1))


def _profiles(waves: Sequence[Floats], widths: Floats) -> Floats:
    """The height of each wave's highest phase, at these shares of the time that it is above its foot."""
    heights = []
    for wave in waves:
        if len(wave) < _FINE:
            wave = (
                np.fft.irfft(np.fft.rfft(np.append(wave, wave[::-1])), 2 * _FINE)[:_FINE] * _FINE / len(wave)
            )
        top, resting = wave.argmax(), np.flatnonzero(wave < _FOOT / 3 * wave.max())
        wave = wave[resting[resting < top].max(initial=0) : resting[resting > top].min(initial=len(wave)) + 1]
        # Noise would sharpen the top of a lesser wave.
        length = 1 + len(wave) // 12
        wave = np.convolve(wave, np.ones(length) / length)
        ordered = np.sort(wave)[::-1]
        width = np.interp(-_FOOT * ordered[0], -ordered, np.arange(len(wave)))
        heights.append(np.interp(widths * width, np.arange(len(wave)), ordered))
    return np.array(heights)
