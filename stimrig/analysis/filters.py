"""Zero-phase filtering of sweeps, which leaves the times of peaks where they were."""

import math

import numpy as np

from stimrig import units
from stimrig.analysis.quality.decomposition import finite
from stimrig.analysis.quality.interference import find_interference
from stimrig.analysis.quality.layout import SweepLayout
from stimrig.errors import InputError
from stimrig.trace import Floats


def band_pass(sweeps: Floats, rate: float, high_pass: float | None, low_pass: float | None) -> Floats:
    """Each row through second-order Butterworth filters, forwards and backwards (so -6 dB at a corner)."""
    for corner in (high_pass, low_pass):
        if corner is not None and corner >= rate / 2:
            raise InputError(
                f"a filter at {units.show(corner, 'Hz')} needs a faster recording; "
                f"this one allows less than {units.show(rate / 2, 'Hz')}"
            )
    count = sweeps.shape[1]
    # Mirroring makes the sweep periodic without a jump at its ends.
    spectrum = np.fft.rfft(np.concatenate([sweeps, sweeps[:, ::-1]], axis=1, dtype=float))
    warped = np.tan(np.pi * np.fft.rfftfreq(2 * count))
    if high_pass is not None:
        spectrum *= warped**4 / (warped**4 + math.tan(math.pi * high_pass / rate) ** 4)
    if low_pass is not None:
        spectrum /= 1 + (warped / math.tan(math.pi * low_pass / rate)) ** 4
    return np.fft.irfft(spectrum, 2 * count)[:, :count]


def bridge(sweeps: Floats, rate: float, start: float, until: float) -> Floats:
    """A copy with a line from the stimulus to `until`, so that a filter cannot spread the artefact."""
    bridged = np.array(sweeps, dtype=float)
    last = min(math.ceil((until - start) * rate - 1e-3), sweeps.shape[1] - 1)
    first = math.ceil(-start * rate - 1e-3) - 1
    if 0 <= first < last:
        bridged[:, first : last + 1] = np.linspace(bridged[:, first], bridged[:, last], last - first + 1).T
    elif last > 0 > first:
        bridged[:, :last] = bridged[:, last, None]
    return bridged


def without_interference(sweeps: Floats, layout: SweepLayout, mains: float | None, tail: bool) -> Floats:
    """A copy less the hum of `mains`, if given, and less the artefact's tail, if `tail`.

    Both are fitted beside the response and subtracted. A notch filter would ring for longer than a sweep
    lasts, and take part of the response with the hum.
    """
    cleaned = np.array(sweeps, dtype=float)
    part, near = layout.near_window()
    if near.body.stop - near.body.start >= 2:
        found = find_interference(finite(cleaned[:, part]), near, mains)
        if mains is not None:
            cleaned[:, part] -= np.where(found.mains[:, None] == mains, found.hum, 0.0)
        if tail:
            cleaned[:, part] -= found.tail
    return cleaned
