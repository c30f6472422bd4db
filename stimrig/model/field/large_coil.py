"""The field of Roth and Basser's large coil for 1 A/s, and of the charge it puts on a cylindrical arm."""

from functools import lru_cache

import numpy as np

from stimrig.model.field.winding import loop_potential
from stimrig.trace import Floats

COIL_RADIUS = 0.025
TURNS = 30
ARM_RADIUS = 0.025

_PERIOD = 1.024
_ALONG, _AROUND, _REFINED = 1024, 128, 16


def coil_field(x: Floats, y: Floats, below: Floats) -> tuple[Floats, Floats]:
    """The x and y components, at x and y from the coil's axis and `below` its plane."""
    per_radius = TURNS * loop_potential(np.asarray(COIL_RADIUS), np.hypot(x, y), np.asarray(below, float))
    return y * per_radius, -x * per_radius


@lru_cache(maxsize=16)
def _bessel_weights(radius: float) -> Floats:
    """The potential at `radius` under the arm's top, for each harmonic of a unit gradient at the skin."""
    from scipy.special import ive

    k = 2 * np.pi * np.arange(1, _ALONG // 2 + 1)[:, None] / _PERIOD
    order = np.arange(_AROUND // 2 + 1)
    at_skin = ive(np.arange(-1, _AROUND // 2 + 2), k * ARM_RADIUS)
    slope = k * (at_skin[:, :-2] + at_skin[:, 2:]) / 2
    inside = ive(order, k * abs(radius)) * np.exp(k * (abs(radius) - ARM_RADIUS)) * np.sign(radius) ** order
    return np.asarray(inside / slope * np.where((order == 0) | (order == _AROUND // 2), 1, 2))


@lru_cache(maxsize=64)
def _charge_line(offset: float, clearance: float, depth: float) -> Floats:
    x = (np.arange(_ALONG)[:, None] / _ALONG - 0.5) * _PERIOD
    angle = 2 * np.pi * np.arange(_AROUND) / _AROUND
    along, across = coil_field(
        x, offset + ARM_RADIUS * np.sin(angle), clearance + ARM_RADIUS * (1 - np.cos(angle))
    )
    harmonics = np.fft.rfft(np.fft.rfft(across * np.sin(angle), axis=1).real / _AROUND, axis=0)
    potential = (harmonics[1:] * _bessel_weights(ARM_RADIUS + clearance - depth)).sum(axis=1)
    field = -2j * np.pi * np.arange(1, len(harmonics)) / _PERIOD * potential
    # No net current flows along the arm, which fixes the field's mean.
    return np.fft.irfft(np.append(-along.mean() * _ALONG, field), _ALONG * _REFINED) * _REFINED


def charge_field(x: Floats, offset: float, clearance: float, depth: float) -> Floats:
    """What the skin's charge adds along a fibre under the arm's top, `depth` below the coil's plane.

    Its potential is the Fourier-Bessel series whose normal gradient cancels the coil's field at the skin.
    """
    line = _charge_line(offset, clearance, depth)
    return np.asarray(np.interp(x, (np.arange(len(line)) / len(line) - 0.5) * _PERIOD, line))
