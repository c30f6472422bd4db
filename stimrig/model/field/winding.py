"""A winding as a stack of circular filaments, and its vector potential and inductance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

MU0 = 4e-7 * math.pi
COPPER_RESISTIVITY = 1.724e-8
_BLOCK = 2**14
_ORDERS = np.array([3, 4, 6, 10, 20])
_DIGITS = math.log(1e9)


def turned(tilt: float, rotation: float) -> Array:
    """The matrix that tilts about x and then rotates about z, both anticlockwise."""
    c, s, cz, sz = math.cos(tilt), math.sin(tilt), math.cos(rotation), math.sin(rotation)
    return np.array([[cz, -sz * c, sz * s], [sz, cz * c, -cz * s], [0, s, c]])


def loop_potential(radius: Array, rho: Array, height: Array) -> Array:
    """A / rho of a loop carrying 1 A, at `rho` from its axis and `height` from its plane."""
    from scipy.special import ellipe, ellipk

    far = (radius + rho) ** 2 + height**2
    p = np.minimum(4 * radius * rho / far, 1 - 1e-15)
    shape = ((1 - p / 2) * ellipk(p) - ellipe(p)) / np.maximum(p, 1e-3) ** 2
    # Near the axis the closed form cancels to nothing; its series does not.
    if (small := p < 1e-3).any():
        shape = np.where(small, math.pi / 32 * (1 + p * (3 / 4 + p * 75 / 128)), shape)
    return np.asarray(8 * MU0 / math.pi * radius**2 * shape / (far * np.sqrt(far)))


def _enough(row: Array, distance: Array) -> NDArray[np.intp]:
    """How many of Gauss's points replace an even `row` of filaments, at each distance from the winding."""
    # The error falls like exp(-2 * count * asinh(distance / half the row's length)).
    decay = 2 * np.arcsinh(distance / max((row[-1] - row[0]) / 2, 1e-12)).clip(1e-9)
    count = np.searchsorted(_ORDERS, _DIGITS / decay)
    return np.asarray(np.minimum(np.append(_ORDERS, row.size)[count], row.size))


@lru_cache(maxsize=512)
def _unit_gauss(size: int, count: int) -> tuple[Array, Array]:
    """Points from 0 to size - 1, and weights, that sum polynomials over those integers (Golub and Welsch)."""
    k = np.arange(1, count)
    beside = k * np.sqrt((size**2 - k**2) / (4 * k**2 - 1)) / 2
    points, vectors = np.linalg.eigh(np.diag(beside, -1))
    return points + (size - 1) / 2, size * vectors[0] ** 2


def _gauss(row: Array, count: int) -> tuple[Array, Array]:
    if count == row.size:
        return row, np.ones(count)
    points, weights = _unit_gauss(row.size, count)
    return row[0] + points * (row[1] - row[0]), weights


@dataclass(frozen=True)
class Winding:
    """`layers` concentric layers of `turns` turns each, in metres.

    It stands on its end face, centred at `position`. Current is anticlockwise seen from above unless
    it is `reversed`.
    """

    outer_diameter: float
    inner_diameter: float
    height: float
    turns: int
    layers: int
    wire: float
    position: tuple[float, float, float] = (0.0, 0.0, 0.0)
    tilt: float = 0.0
    rotation: float = 0.0
    reversed: bool = False

    @property
    def radii(self) -> Array:
        width = (self.outer_diameter - self.inner_diameter) / 2
        return self.inner_diameter / 2 + (np.arange(self.layers) + 0.5) * width / self.layers

    @property
    def heights(self) -> Array:
        return (np.arange(self.turns) + 0.5) * self.height / self.turns

    @property
    def wire_length(self) -> float:
        return float(2 * math.pi * self.radii.sum() * self.turns)

    @property
    def wire_area(self) -> float:
        return math.pi * self.wire**2 / 4

    @property
    def frame(self) -> Array:
        """Its own axes, as columns."""
        return turned(self.tilt, self.rotation)

    def strength(self, rho: Array, z: Array) -> Array:
        """A / rho per ampere in its own cylindrical coordinates; flat arrays.

        Seen from afar, a few filaments at Gauss's points stand for all the turns, to a few parts in 1e8.
        """
        radii, heights = self.radii, self.heights
        distance = np.hypot(rho - rho.clip(radii[0], radii[-1]), z - z.clip(heights[0], heights[-1]))
        wide, high = (_enough(row, distance) for row in (radii, heights))
        kinds = wide * (self.turns + 1) + high
        total = np.empty(rho.size)
        for kind in np.unique(kinds).tolist():
            counts = divmod(kind, self.turns + 1)
            (a, across), (h, along) = _gauss(radii, counts[0]), _gauss(heights, counts[1])
            chosen, stride = np.flatnonzero(kinds == kind), max(1, _BLOCK // math.prod(counts))
            for start in range(0, chosen.size, stride):
                part = chosen[start : start + stride]
                loops = loop_potential(a[:, None], rho[part, None, None], z[part, None, None] - h)
                total[part] = loops.reshape(part.size, -1) @ np.outer(across, along).ravel()
        return -total if self.reversed else total

    def potential(self, points: Array) -> Array:
        """The vector potential per ampere at `points`, shaped (n, 3)."""
        x, y, z = ((points - self.position) @ self.frame).T
        strength = self.strength(np.hypot(x, y), z)
        return np.asarray(np.stack([-y * strength, x * strength, np.zeros_like(x)], axis=1) @ self.frame.T)

    def elements(self, count: int) -> tuple[Array, Array]:
        """Positions and directed lengths of `count` current elements around each turn, turn by turn."""
        angles = (np.arange(count) + 0.5) * 2 * math.pi / count
        radius, z, angle = (grid.ravel() for grid in np.meshgrid(self.radii, self.heights, angles))
        x, y = radius * np.cos(angle), radius * np.sin(angle)
        along = np.stack([-y, x, 0 * z], axis=1) * (-1 if self.reversed else 1) * 2 * math.pi / count
        return np.stack([x, y, z], axis=1) @ self.frame.T + self.position, along @ self.frame.T

    def self_inductance(self) -> float:
        radii = self.radii
        own = self.turns * np.sum(MU0 * radii * (np.log(16 * radii / self.wire) - 7 / 4))
        apart = np.arange(self.turns)[:, None, None]
        mutual = loop_potential(radii[:, None], radii, apart * self.height / self.turns)
        np.fill_diagonal(mutual[0], 0.0)
        pairs = np.where(apart == 0, 1, 2) * (self.turns - apart)
        return float(own + np.sum(pairs * 2 * math.pi * radii**2 * mutual))


def inductance(windings: Sequence[Winding]) -> float:
    """Of the windings in series: each turn's own inductance and that between every pair."""
    total = sum(winding.self_inductance() for winding in windings)
    for index, winding in enumerate(windings[1:], 1):
        points, lengths = winding.elements(64)
        total += 2 * sum(float(np.sum(other.potential(points) * lengths)) for other in windings[:index])
    return total


def resistance(windings: Sequence[Winding]) -> float:
    """Of the copper at 20 °C and direct current, without leads."""
    return sum(COPPER_RESISTIVITY * winding.wire_length / winding.wire_area for winding in windings)
