"""The field that a placed coil induces in air and in uniform tissue, per unit dI/dt.

x runs along the nerve and z up. The tissue fills z < 0, and the nerve's centre line passes under the origin.
"""

import math
from dataclasses import dataclass

import numpy as np

from stimrig.model.arrangement import Arrangement
from stimrig.model.field.winding import MU0, Array, Winding, turned


@dataclass(frozen=True, eq=False)
class Source:
    """Windings, and the turn and shift that take them from the coil's frame to the tissue's."""

    windings: tuple[Winding, ...]
    frame: Array
    origin: Array

    @classmethod
    def of(cls, arrangement: Arrangement) -> "Source":
        """The coil with its lowest point at film plus gap above the tissue. It ignores `reversed`."""
        coil, frame = arrangement.coil, turned(arrangement.tilt, arrangement.rotation)
        lowest = math.inf
        for one in coil.windings:
            upright = (frame @ one.frame)[2, 2]
            rim = one.outer_diameter / 2 * math.sqrt(max(0.0, 1 - upright**2))
            lowest = min(lowest, (frame @ one.position)[2] + min(0.0, upright * one.height) - rim)
        height = coil.film + arrangement.gap - lowest
        return cls(
            coil.windings, frame, np.array([arrangement.along, -coil.focus - arrangement.offset, height])
        )

    def _level(self, one: Winding) -> bool:
        return bool(abs((self.frame @ one.frame)[2, 2]) > 1 - 1e-12)

    def elements(self, count: int) -> tuple[Array, Array]:
        """Positions and directed lengths of `count` current elements around each turn."""
        points, lengths = zip(*(one.elements(count) for one in self.windings), strict=True)
        return np.vstack(points) @ self.frame.T + self.origin, np.vstack(lengths) @ self.frame.T

    def in_air(self, points: Array) -> Array:
        """-dA/dt at `points`, shaped (..., 3)."""
        local = (points.reshape(-1, 3) - self.origin) @ self.frame
        potential = np.sum([one.potential(local) for one in self.windings], axis=0)
        return np.asarray(-potential @ self.frame.T).reshape(points.shape)

    def in_tissue(self, points: Array) -> Array:
        """The whole field in a uniform or horizontally layered half-space.

        A level winding lays down no charge. That of a tilted one cancels the vertical field at every depth
        (Branston and Tofts 1991), which leaves a closed form for each current element.
        """
        if all(self._level(one) for one in self.windings):
            return self.in_air(points)
        flat = points.reshape(-1, 3)
        field = np.zeros_like(flat)
        radius = max(one.outer_diameter for one in self.windings) / 2
        coarse, _ = self.elements(8)
        low, high = self.elements(64)[0].min(axis=0), coarse.max(axis=0) + radius / 4
        distance = np.linalg.norm(flat - np.clip(flat, low, high), axis=1)
        # The sum around a turn converges like exp(-count * distance / radius).
        counts = 2 ** np.ceil(np.log2(np.clip(8 * radius / np.maximum(distance, 1e-9), 16, 512))).astype(int)
        for count in np.unique(counts):
            chosen = counts == count
            field[chosen, :2] = _below(flat[chosen], *self.elements(int(count)))
        return field.reshape(points.shape)


def _below(points: Array, places: Array, lengths: Array) -> Array:
    field = np.empty((len(points), 2))
    stride = max(1, 2**16 // len(places))
    for start in range(0, len(points), stride):
        x, y, z = (points[start : start + stride, axis, None] - places[:, axis] for axis in range(3))
        distance = np.sqrt(x * x + y * y + z * z)
        charge = 1 / (distance * (distance - z))
        sideways = np.stack([(x * charge) @ lengths[:, 2], (y * charge) @ lengths[:, 2]], axis=1)
        field[start : start + stride] = (1 / distance) @ lengths[:, :2] + sideways
    return -MU0 / (4 * math.pi) * field
