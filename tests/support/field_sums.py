"""Coils as chains of straight wires, summed directly: a check on the model's elliptic integrals."""

import numpy as np
from scipy.spatial.transform import Rotation


def ring(radius, centre=(0, 0, 0), tilt=0.0, rotation=0.0, count=720):
    """The middles and directed lengths of an anticlockwise turn's pieces. Angles are in degrees."""
    angle = np.arange(count) * 2 * np.pi / count
    out = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    turn = Rotation.from_euler("xz", [tilt, rotation], degrees=True)
    return turn.apply(radius * out) + centre, turn.apply(
        np.cross((0, 0, 1), out)
    ) * 2 * np.pi * radius / count


def potential(rings, points):
    """The vector potential per ampere."""
    return 1e-7 * sum(1 / np.linalg.norm(points[:, None] - at, axis=-1) @ lengths for at, lengths in rings)


def mutual(one, other):
    """Neumann's formula."""
    return np.sum(potential([one], other[0]) * other[1])


def turns_of_new_coil():
    """Its axis passes through the origin, and its base lies at z = 0."""
    return [
        ring(1e-3 + (layer + 0.5) * 3.85e-3 / 6, (0, 0, (turn + 0.5) * 0.64e-3), count=180)
        for layer in range(6)
        for turn in range(10)
    ]
