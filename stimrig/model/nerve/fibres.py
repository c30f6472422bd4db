"""The motor fibres of a rat sciatic nerve: how thick they are, and where they lie."""

from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from stimrig.model.tissue.section import Array, Section, builtin_section

THINNEST, THICKEST = 8e-6, 16e-6
# A fifth of the fibres are 13 µm or more (Kagan 2017), and recruitment spans half a decade of energy.
_DIAMETERS = NormalDist(11.7e-6, 1.55e-6)


@dataclass(frozen=True, eq=False)
class Fibres:
    """Outer diameter, distance sideways from the nerve's centre, and depth in the tissue, in metres."""

    diameter: Array
    lateral: Array
    depth: Array

    def __len__(self) -> int:
        return len(self.diameter)


def draw_diameters(quantiles: Array) -> Array:
    low, high = _DIAMETERS.cdf(THINNEST), _DIAMETERS.cdf(THICKEST)
    return np.array([_DIAMETERS.inv_cdf(low + (high - low) * each) for each in quantiles.tolist()])


@lru_cache(8)
def standard_fibres(section: Section | None = None, count: int = 1000) -> Fibres:
    """The population that the live model assumes of any animal, spread evenly over the fascicles."""
    lateral, depth, _ = (section or builtin_section()).scatter(count, np.random.default_rng(0))
    return Fibres(draw_diameters((np.arange(count) + 0.5) / count), lateral, depth)
