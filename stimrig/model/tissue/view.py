"""The field over the nerve's cross-section, and the fibres that it fires, for drawing."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from stimrig.model.arrangement import Arrangement
from stimrig.model.field.induced import field_gradient, tangential
from stimrig.model.tissue import grid
from stimrig.model.tissue.fourier import Smooth
from stimrig.model.tissue.grid import Array
from stimrig.model.tissue.nerve import solve_nerve
from stimrig.model.tissue.section import Labels

_HALF_STEP = 0.1e-3


@dataclass(frozen=True, eq=False)
class SectionField:
    """Pictures shaped (depth, across) at the place `x` along the nerve, per unit dI/dt.

    `field` is the component along the fibres and `gradient` its slope; a rising current depolarises where
    that is negative. `tissue` indexes `section.TISSUES`, and is all muscle in homogeneous tissue.
    """

    x: float
    across: Array
    depth: Array
    tissue: Labels
    field: Array
    gradient: Array


def section_field(arrangement: Arrangement, x: float | None = None, columns: int = 200) -> SectionField:
    """The cross-section at `x`; by default, where a rising current depolarises the fibre most."""
    if x is None:
        places = np.linspace(-40e-3, 40e-3, 801)
        x = float(places[field_gradient(arrangement, places).argmin()])
    section, geometry = arrangement.nerve_section, arrangement.geometry
    half, bottom = 0.55 * section.width, max(1.1 * section.height, 1.5 * arrangement.depth)
    across = grid.centres(np.linspace(-half, half, columns + 1))
    depth = grid.centres(np.linspace(0, bottom, min(round(columns * bottom / half / 2), 2 * columns) + 2))
    around = x + np.array([-_HALF_STEP, _HALF_STEP])

    def uniform(points: Array) -> Array:
        lines = tangential(geometry, around, points[:, :, 0, 1].ravel(), points[:, :, 0, 2].ravel())
        return lines.reshape(*points.shape[:3], 1)

    smooth = Smooth(uniform, around, (-half, half, 0.0, bottom))
    field = smooth.on(across, depth, smooth.coefficients[0]).T
    sides, depths = np.meshgrid(across, depth)
    tissue = np.zeros(sides.shape, np.uint8)
    if arrangement.tissue == "nerve":
        tissue = section.tissue_at(sides, depths)
        field = field - solve_nerve(geometry).at(around, sides.ravel(), depths.ravel(), 1).reshape(
            field.shape
        )
    if arrangement.reversed:
        field = -field
    return SectionField(
        x, across, depth, tissue, field.mean(axis=-1), np.diff(field)[..., 0] / np.diff(around)
    )


@dataclass(frozen=True, eq=False)
class SectionFibres:
    """Motor fibres in the fascicles, and the capacitor voltage that fires each (infinite where none does)."""

    across: Array
    depth: Array
    diameter: Array
    fascicle: NDArray[np.intp]
    threshold: Array

    def firing(self, voltage: float) -> NDArray[np.bool_]:
        return self.threshold <= voltage


@lru_cache(maxsize=32)
def section_fibres(arrangement: Arrangement, duration: float | None, count: int = 300) -> SectionFibres:
    """The cable model's threshold for each of `count` fibres, which are the same at every call."""
    from stimrig.model.nerve import rat_thresholds
    from stimrig.model.nerve.fibres import draw_diameters

    rng = np.random.default_rng(0)
    across, depth, fascicle = arrangement.nerve_section.scatter(count, rng)
    diameter = draw_diameters((np.arange(count) + 0.5) / count)
    found = rat_thresholds.thresholds(arrangement, duration, diameter, rng.random(count), across, depth)
    return SectionFibres(across, depth, diameter, fascicle, np.asarray(found.threshold, np.float64))
