"""The induced field along the nerve's fibres, per unit dI/dt (1 A/s).

`x` is the length along the nerve from under the coil. A fibre lies `across` to the side of the nerve's
centre line and `depth` below the tissue's surface; by default, where the arrangement says. Both are
one number, or one per fibre. `x` is one row for all fibres, or a row for each. All is in metres.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray

from stimrig.errors import InputError
from stimrig.model.arrangement import Arrangement
from stimrig.model.field.primary import Source

Array = NDArray[np.float64]

_STEP = 0.125e-3
_REACH = 48e-3
_EXACT_FIBRES = 12


def _grid(reach: float) -> Array:
    return np.linspace(-reach, reach, min(round(2 * reach / _STEP), 4000) + 1)


def tangential(geometry: Arrangement, s: Array, across: Array, depth: Array) -> Array:
    """The field in uniform tissue along each fibre, per length of the nerve's centre line."""
    path = geometry.path
    x, y = path.place(s, across[:, None])
    field = Source.of(geometry).in_tissue(np.stack([x, y, -depth[:, None] + 0 * x], axis=-1))
    heading = path.heading(s)
    stretch = 1 - across[:, None] * path.curvature(s, _STEP)
    return np.asarray(stretch * (field[..., 0] * np.cos(heading) + field[..., 1] * np.sin(heading)))


@lru_cache(maxsize=256)
def _line(geometry: Arrangement, reach: float, across: float, depth: float) -> Array:
    return np.asarray(tangential(geometry, _grid(reach), np.array([across]), np.array([depth]))[0])


@lru_cache(maxsize=64)
def _bundle(geometry: Arrangement, reach: float, box: tuple[float, ...], orders: tuple[int, int]) -> Array:
    """Chebyshev coefficients of the field over a box in the cross-section, at each x."""
    u, v = (chebyshev.chebpts1(order + 1) for order in orders)
    u, v = (grid.ravel() for grid in np.meshgrid(u, v))
    lines = tangential(geometry, _grid(reach), box[0] + box[1] * u, box[2] + box[3] * v)
    return np.asarray(np.linalg.solve(chebyshev.chebvander2d(u, v, orders), lines))


def _uniform(geometry: Arrangement, reach: float, across: Array, depth: Array) -> Array:
    places, which = np.unique(across + 1j * depth, return_inverse=True)
    if places.size <= _EXACT_FIBRES:
        return np.array([_line(geometry, reach, place.real, place.imag) for place in places])[which]
    box: list[float] = []
    for values in (across, depth):
        low, high = math.floor(values.min() / 5e-5) * 5e-5, (math.floor(values.max() / 5e-5) + 1) * 5e-5
        box += [(high + low) / 2, (high - low) / 2]
    # The field is smooth on the scale of the distance to the nearest turn.
    nearest = (
        geometry.coil.film + geometry.gap + depth.min() + min(w.heights[0] for w in geometry.coil.windings)
    )
    wide, deep = (min(3 + math.ceil(2.5 * half / nearest), 20) for half in box[1::2])
    weights = chebyshev.chebvander2d((across - box[0]) / box[1], (depth - box[2]) / box[3], (wide, deep))
    return np.asarray(weights @ _bundle(geometry, reach, tuple(box), (wide, deep)))


def _sample(
    arrangement: Arrangement, x: ArrayLike, across: ArrayLike | None, depth: ArrayLike | None, order: int
) -> Array:
    """The line integral (order 0), the field (1) or its gradient (2)."""
    x = np.asarray(x, dtype=float)
    sides, depths = np.broadcast_arrays(
        np.asarray(arrangement.across if across is None else across, float),
        np.asarray(arrangement.depth if depth is None else depth, float),
    )
    shape = np.broadcast_shapes((*sides.shape, 1), x.shape) if sides.ndim else x.shape
    sides, depths = sides.ravel(), depths.ravel()
    if not np.all(depths >= 0):
        raise InputError("a fibre lies above the tissue's surface; its depth must not be negative")
    if x.size == 0 or sides.size == 0:
        return np.zeros(shape)
    geometry = arrangement.geometry
    reach = _REACH * max(1, math.ceil(np.abs(x).max() / _REACH))
    grid = _grid(reach)
    step = grid[1] - grid[0]
    field = _uniform(geometry, reach, sides, depths)
    if arrangement.tissue == "nerve":
        from stimrig.model.tissue.nerve import solve_nerve

        field = field - solve_nerve(geometry).at(grid, sides, depths, derivative=1)
    if arrangement.reversed:
        field = -field
    slope = np.gradient(field, step, axis=1)
    if order == 0:
        # The trapezoid rule with its end correction is of fourth order.
        integral = step * (np.cumsum(field, axis=1) - field / 2) - step**2 / 12 * slope
        values, slope = integral - integral[:, [grid.size // 2]], field
    else:
        slope[:, 1:-1] -= np.diff(slope, 2, axis=1) / 6
        values, slope = (field, slope) if order == 1 else (slope, np.gradient(slope, step, axis=1))
    rows = x.reshape(1, -1) if sides.size == 1 else np.atleast_2d(x)
    return _hermite(values, slope * step, (rows + reach) / step).reshape(shape)


def _hermite(values: Array, slopes: Array, place: Array) -> Array:
    result = np.empty((len(values), place.shape[1]))
    place = np.broadcast_to(place, result.shape)
    width = values.shape[1]
    values, slopes = values.ravel(), slopes.ravel()
    for start in range(0, len(result), 32):
        part = place[start : start + 32]
        index = np.minimum(part.astype(np.intp), width - 2)
        t = part - index
        index += width * np.arange(start, start + len(part))[:, None]
        left, first, second = values[index], slopes[index], slopes[index + 1]
        rise = values[index + 1] - left
        cubic = first + second - 2 * rise
        result[start : start + 32] = left + t * (first + t * (rise - first - cubic + t * cubic))
    return result


def line_integral(
    arrangement: Arrangement, x: ArrayLike, across: ArrayLike | None = None, depth: ArrayLike | None = None
) -> Array:
    """∫ E·dl along each fibre from 0 to `x`, in V per A/s. Its differences drive the axial currents."""
    return _sample(arrangement, x, across, depth, 0)


def field_along(
    arrangement: Arrangement, x: ArrayLike, across: ArrayLike | None = None, depth: ArrayLike | None = None
) -> Array:
    """The field along each fibre, in V/m per A/s."""
    return _sample(arrangement, x, across, depth, 1)


def field_gradient(
    arrangement: Arrangement, x: ArrayLike, across: ArrayLike | None = None, depth: ArrayLike | None = None
) -> Array:
    """dE/dx along each fibre, in V/m² per A/s. A rising current depolarises where it is negative."""
    return _sample(arrangement, x, across, depth, 2)
