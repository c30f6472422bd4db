"""The thresholds of a whole nerve's fibres, from the cable model's run of a few.

A fibre's threshold is inversely proportional to the steepest gradient of the field along it. What is left
varies slowly with its diameter and with the breadth of the field, so the cable is solved for 48 fibres
that span both, and the rest are interpolated.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from stimrig.model.arrangement import Arrangement
from stimrig.model.circuit import discharge
from stimrig.model.field.induced import field_along, tangential
from stimrig.model.nerve.fibres import THICKEST, THINNEST, Fibres
from stimrig.model.tissue.section import Array

#: Stands for the threshold of a fibre that the field does not reach, in volts.
NEVER = 1e7
_USUAL_DEPTH = 0.3e-3  # an arrangement's own depth moves the whole nerve by its difference from this
_SIDEWAYS, _DEEPEST = 2.8e-3, 1.8e-3  # the part of the cross-section that is mapped
_ORDERS = (12, 4)
_ALONG = np.linspace(-0.03, 0.03, 121)
_SOLVED, _PLACES = 48, 12


def solve_fibres(arrangement: Arrangement, duration: float | None, fibres: Fibres, shifts: Array) -> Array:
    """Each fibre's threshold from the cable model itself. `shifts` place its nodes, in node spacings."""
    from stimrig.model.nerve import rat_thresholds

    places = _places(arrangement, fibres.lateral, fibres.depth)
    return np.asarray(
        rat_thresholds.thresholds(arrangement, duration, fibres.diameter, shifts, *places).threshold
    )


def _places(arrangement: Arrangement, lateral: Array, depth: Array) -> tuple[Array, Array]:
    """In uniform tissue the nerve follows the arrangement's fibre; a solved one stays at the surface."""
    if arrangement.tissue == "nerve":
        return lateral, depth
    return lateral + arrangement.across, np.maximum(depth + arrangement.depth - _USUAL_DEPTH, 0.0)


def _along(arrangement: Arrangement) -> Array:
    return _ALONG + float(np.clip(arrangement.along, -0.014, 0.014))


class _ThresholdSurface(NamedTuple):
    """For each fibre: the steepest depolarising gradient, where it is, and the field's log breadth."""

    steepest: Array
    site: Array
    breadth: Array

    @classmethod
    def of(cls, along: Array, field: Array) -> "_ThresholdSurface":
        drive = (field[:, :-2] - field[:, 2:]) / (along[2] - along[0])
        steepest = np.maximum(drive.max(axis=1), 1e-30)
        breadth = np.maximum(np.abs(field).max(axis=1) / steepest, 1e-4)
        return cls(steepest, along[1 + drive.argmax(axis=1)], np.log(breadth))


def _basis(lateral: Array, depth: Array) -> Array:
    across, down = np.clip(lateral / _SIDEWAYS, -1, 1), np.clip(2 * depth / _DEEPEST - 1, -1, 1)
    return np.asarray(chebyshev.chebvander2d(across, down, _ORDERS))


@lru_cache(64)
def _polynomial(geometry: Arrangement) -> Array:
    """The field along the nerve in uniform tissue, as a polynomial over the cross-section."""
    across, down = np.meshgrid(*(chebyshev.chebpts1(order + 1) for order in _ORDERS))
    lateral, depth = across.ravel() * _SIDEWAYS, (down.ravel() + 1) * _DEEPEST / 2
    lines = tangential(geometry, _along(geometry), *_places(geometry, lateral, depth))
    return np.asarray(np.linalg.solve(_basis(lateral, depth), lines))


def _terms(diameter: Array, breadth: Array, depth: Array) -> Array:
    """`breadth` runs from -1 to 1 over the fibres that were solved."""
    d, z = np.log(diameter / np.sqrt(THINNEST * THICKEST)), np.minimum(depth / _DEEPEST, 1)
    return np.column_stack(
        [d**0, d, d**2, breadth, breadth**2, breadth**3, breadth * d, z, z**2, z * breadth]
    )


class ThresholdMap:
    """For one arrangement and duration, in uniform tissue. Get one from `threshold_map`."""

    def __init__(self, arrangement: Arrangement, duration: float | None) -> None:
        self._arrangement = arrangement
        self._per_volt = discharge(arrangement.circuit, 1.0, duration).energy
        fibres = Fibres(np.geomspace(THINNEST, THICKEST, _SOLVED), *self._sample())
        steepest, _, breadth = self._shape(fibres)
        solved = solve_fibres(arrangement, duration, fibres, np.arange(_SOLVED, dtype=np.float64) * 0.382 % 1)
        useful = (solved < NEVER) & (steepest >= 0.1 * steepest.max())
        self._coefficients = None
        if useful.sum() < _SOLVED // 3:
            return
        self._breadths = breadth[useful].min() - 1e-3, breadth[useful].max() + 1e-3
        terms = _terms(fibres.diameter, np.interp(breadth, self._breadths, (-1, 1)), fibres.depth)
        weights = (steepest / steepest.max())[useful] ** 2  # the fibres that fire first matter most
        wanted = np.log(solved * steepest)[useful] * weights
        self._coefficients = np.linalg.lstsq(terms[useful] * weights[:, None], wanted, rcond=1e-5)[0]

    def _sample(self) -> tuple[Array, Array]:
        """The field is dear and the cable cheap, so many diameters and node positions share a few places."""
        place = np.arange(_SOLVED) * 5 % _PLACES
        return (place / (_PLACES - 1) - 0.5) * 3.4e-3, 0.15e-3 + 0.55e-3 * (place % 3)

    def _shape(self, fibres: Fibres) -> _ThresholdSurface:
        field = _basis(fibres.lateral, fibres.depth) @ _polynomial(self._arrangement.geometry)
        return _ThresholdSurface.of(
            _along(self._arrangement), -field if self._arrangement.reversed else field
        )

    def _interpolate(self, fibres: Fibres) -> Array:
        if self._coefficients is None:
            return np.full(len(fibres), NEVER)
        steepest, _, breadth = self._shape(fibres)
        terms = _terms(fibres.diameter, np.interp(breadth, self._breadths, (-1, 1)), fibres.depth)
        return np.asarray(np.minimum(np.exp(terms @ self._coefficients) / steepest, NEVER))

    def thresholds(self, fibres: Fibres, gap: float = 0.0, offset: float = 0.0) -> Array:
        """The capacitor voltage that fires each fibre, with a little more gap and offset than arranged."""
        return self._interpolate(Fibres(fibres.diameter, fibres.lateral + offset, fibres.depth + gap))

    def sites(self, fibres: Fibres) -> Array:
        """Where the rising current depolarises each fibre most, from under the coil."""
        return self._shape(fibres).site

    def energy(self, voltage: float) -> float:
        """What a pulse from `voltage` draws from the capacitor."""
        return self._per_volt * voltage**2


@lru_cache(32)
def _tissue_shape(geometry: Arrangement, backwards: bool, fibres: Fibres) -> _ThresholdSurface:
    field = field_along(geometry, _along(geometry), fibres.lateral, fibres.depth)
    return _ThresholdSurface.of(_along(geometry), -field if backwards else field)


class _TissueMap(ThresholdMap):
    """Each fibre has the field that was solved at its own place in its fascicle.

    A small move of the coil scales its threshold as it would in uniform tissue, which saves a new solution.
    That is good to 1 % for a gap, but only a rough guide to an offset.
    """

    def __init__(self, arrangement: Arrangement, duration: float | None) -> None:
        # The patch of single axons surrounds one fibre, and says nothing of a whole nerve.
        whole = replace(arrangement, resolve_axons=False, across=0.0, depth=_USUAL_DEPTH)
        super().__init__(whole, duration)
        self._uniform = threshold_map(replace(whole, tissue="homogeneous", section=None), duration)

    def _sample(self) -> tuple[Array, Array]:
        return self._arrangement.nerve_section.scatter(_SOLVED, np.random.default_rng(0))[:2]

    def _shape(self, fibres: Fibres) -> _ThresholdSurface:
        return _tissue_shape(self._arrangement.geometry, self._arrangement.reversed, fibres)

    def thresholds(self, fibres: Fibres, gap: float = 0.0, offset: float = 0.0) -> Array:
        moved = self._uniform.thresholds(fibres, gap, offset) / self._uniform.thresholds(fibres)
        return np.asarray(np.minimum(self._interpolate(fibres) * moved, NEVER))


def commanded(arrangement: Arrangement, duration: float | None) -> float | None:
    """The duration that shapes the pulse: a thyristor has none, whatever was measured."""
    return None if duration is None or arrangement.circuit.switch == "thyristor" else round(duration, 9)


@lru_cache(256)
def _map(arrangement: Arrangement, duration: float | None) -> ThresholdMap:
    return (_TissueMap if arrangement.tissue == "nerve" else ThresholdMap)(arrangement, duration)


def threshold_map(arrangement: Arrangement, duration: float | None) -> ThresholdMap:
    return _map(arrangement, commanded(arrangement, duration))
