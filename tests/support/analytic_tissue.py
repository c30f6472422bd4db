"""Six problems with exact answers, put to the solvers.

Each takes a `refinement` of its grid and returns a relative error: of one value, or the root mean square
over a region.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stimrig.model.field.primary import Source
from stimrig.model.field.winding import Winding, turned
from stimrig.model.tissue import fourier, grid, volume
from stimrig.model.tissue.grid import Array, Edges, Field, Medium


def solve_volume(edges: Edges, medium: Medium, field: Field) -> list[Array]:
    """The total field between neighbouring cells, an array per axis, in a body with no current leaving it."""
    grid.check_memory(math.prod(e.size - 1 for e in edges), volume.BYTES_PER_CELL)
    links = grid.conductances(edges, medium, samples=4)
    induced = [
        field(np.stack(np.meshgrid(*grid.link_middles(edges, axis), indexing="ij"), axis=-1))[..., axis]
        for axis in range(3)
    ]
    steps = [grid.spacings(edges, axis) for axis in range(3)]
    potential = volume.solve_network(
        links, [g * e * h for g, e, h in zip(links, induced, steps, strict=True)]
    )
    return [induced[axis] - np.diff(potential, axis=axis) / steps[axis] for axis in range(3)]


def _error(edges: Edges, found: list[Array], exact: Field, region: Callable[[Array], Array]) -> float:
    wrong = whole = 0.0
    for axis, values in enumerate(found):
        points = np.stack(np.meshgrid(*grid.link_middles(edges, axis), indexing="ij"), axis=-1)
        chosen = region(points) > 0
        right = exact(points[chosen])[:, axis]
        wrong, whole = wrong + np.sum((values[chosen] - right) ** 2), whole + np.sum(right**2)
    return math.sqrt(wrong / whole)


def _loop(tilt: float, place: tuple[float, float, float]) -> Source:
    return Source((Winding(9e-3, 7e-3, 1e-3, 1, 1, 1e-3),), turned(tilt, 0.3), np.array(place))


def _half_space(source: Source, medium: Medium, refinement: float) -> float:
    cell, growth = 1e-3 / refinement, 0.45 / refinement
    level = grid.graded(-0.3, 0.3, [(-6e-3, 6e-3, cell)], growth)
    edges = [level, level, grid.graded(-0.3, 0.0, [(-3e-3, 0.0, cell)], growth)]
    found = solve_volume(edges, medium, source.in_air)
    return _error(edges, found, source.in_tissue, lambda p: 6e-3 - np.linalg.norm(p, axis=-1))


def layered_half_space(refinement: float) -> float:
    """A level loop lays down no charge, whatever the layers."""

    def layers(x: Array, y: Array, z: Array) -> Array:
        return np.select([z > -1e-3, z > -2e-3], [0.5, 0.02], 0.2)

    return _half_space(_loop(0.0, (0.3e-3, 0.0, 2e-3)), Medium(layers, layers), refinement)


def tilted_coil(refinement: float) -> float:
    """The surface charge under a tilted loop cancels the vertical field at every depth."""
    return _half_space(_loop(1.0, (0.0, 0.0, 5e-3)), grid.uniform(0.5), refinement)


def _in_sphere(source: Source, points: Array) -> Array:
    """The field in any spherically symmetric conductor, by reciprocity from Sarvas 1987."""
    places, lengths = source.elements(64)
    # The loop is the rim of a disc of dipoles, each of which sees the gradient of one scalar potential.
    centre, field = places.mean(axis=0), np.zeros_like(points)
    for node, weight in zip(*np.polynomial.legendre.leggauss(6), strict=True):
        share = (node + 1) / 2
        dipoles = centre + share * (places - centre)
        moments = np.cross(places - centre, lengths) * share * weight / 2
        offset = dipoles - points[:, None]
        near, far = np.linalg.norm(offset, axis=-1), np.linalg.norm(dipoles, axis=-1)
        towards = np.sum(offset * dipoles, axis=-1) / near
        f = near**2 * (far + towards)
        slope = (near**2 / far + towards + 2 * near + 2 * far) * np.sum(dipoles * moments, axis=-1)
        slope -= (near + 2 * far + towards) * (points @ moments.T)
        field -= 1e-7 * np.cross(points, (1 / f) @ moments - (slope / f**2) @ dipoles)
    return field


def concentric_spheres(refinement: float) -> float:
    """Under a tilted loop the field has no radial part, and is the same for any conductivities."""

    def shells(x: Array, y: Array, z: Array) -> Array:
        return np.where(x**2 + y**2 + z**2 < 3e-3**2, 0.33, 0.2)

    edges = [np.linspace(-5e-3, 5e-3, round(24 * refinement) + 1)] * 3
    medium = Medium(shells, shells, lambda x, y, z: x**2 + y**2 + z**2 < 5e-3**2)
    source = _loop(0.8, (1e-3, 2e-3, 10e-3))
    found = solve_volume(edges, medium, source.in_air)
    # A thin slab keeps the exact sum short.
    return _error(
        edges,
        found,
        lambda points: _in_sphere(source, points),
        lambda p: np.minimum(4.5e-3 - np.linalg.norm(p, axis=-1), 0.4e-3 - np.abs(p[..., 0] - 1e-3)),
    )


def elliptic_cylinder(refinement: float) -> float:
    """An insulated elliptic cylinder in a uniform, changing axial B."""
    a, b = 2e-3, 1e-3
    count = round(20 * refinement)
    edges = [np.linspace(-a, a, 2 * count + 1), np.linspace(-b, b, count + 1), np.linspace(0, b, 3)]
    medium = replace(grid.uniform(0.5), wet=lambda x, y, z: (x / a) ** 2 + (y / b) ** 2 + 0 * z < 1)
    found = solve_volume(edges, medium, lambda p: p[..., [1, 0, 2]] * (0.5, -0.5, 0))
    return _error(
        edges,
        found,
        lambda p: p[..., [1, 0, 2]] * (a**2, -(b**2), 0) / (a**2 + b**2),
        lambda p: 0.9 - np.hypot(p[..., 0] / a, p[..., 1] / b),
    )


def _on_axis(medium: Medium, field: Field, period: float, refinement: float) -> tuple[Array, Array]:
    """The potential (y, x) near the axis of a cylinder in 0.5 S/m, and those y."""
    reach = 0.6e-3
    edges = [grid.graded(-0.04, 0.04, [(-reach, reach, 40e-6 / refinement)], 0.6 / refinement)] * 2
    smooth = fourier.Smooth(field, np.arange(8) * period / 8, (-reach, reach, -reach, reach))
    shapes, weights = fourier.solve_extruded(edges, medium, smooth, period, background=0.5)
    y = grid.centres(edges[0])
    near = np.sort(np.argsort(np.abs(y))[:2])
    return shapes[near][:, near].mean(axis=1) @ weights, y[near]


def sheathed_core(refinement: float) -> float:
    """The field inside a core with a thin resistive sheath, in a uniform transverse field."""
    a, b, core, sheath, outside = 0.5e-3, 0.56e-3, 0.1, 0.01, 0.5

    def layers(y: Array, z: Array) -> Array:
        return np.select([np.hypot(y, z) < a, np.hypot(y, z) < b], [core, sheath], outside)

    potential, y = _on_axis(Medium(layers, layers), lambda p: 0 * p + (0, 1, 0), 0.1, refinement)
    mixed = (core + sheath) * (sheath + outside) + (a / b) ** 2 * (core - sheath) * (sheath - outside)
    found = 1 - (potential[1, 0] - potential[0, 0]) / (y[1] - y[0])
    return float(abs(found * mixed / (4 * sheath * outside) - 1))


def anisotropic_cylinder(refinement: float) -> float:
    """The axial field on the axis of an anisotropic cylinder, in a field that is a wave along it."""
    from scipy.special import i0, i1, k0, k1

    a, k, along, across, outside = 0.5e-3, 2e3, 0.33, 0.065, 0.5

    def field(points: Array) -> Array:
        x, y, z = np.moveaxis(points, -1, 0)
        r = np.hypot(y, z).clip(1e-12)
        outward = i1(k * r) * np.sin(k * x) / r
        return np.stack([i0(k * r) * np.cos(k * x), outward * y, outward * z], axis=-1)

    medium = Medium(
        lambda y, z: np.where(np.hypot(y, z) < a, along, outside),
        lambda y, z: np.where(np.hypot(y, z) < a, across, outside),
    )
    potential, _ = _on_axis(medium, field, 2 * math.pi / k, refinement)
    inner = k * a * math.sqrt(along / across)
    load = outside * i0(inner) * k1(k * a) + math.sqrt(along * across) * i1(inner) * k0(k * a)
    # The potential is a sine along x, whose crest is a quarter of the way through the period.
    return float(abs((1 - k * potential[:, 2].mean()) * k * a * load / outside - 1))


CASES: dict[str, Callable[[float], float]] = {
    "Level loop over layers": layered_half_space,
    "Tilted loop over a half-space": tilted_coil,
    "Concentric spheres": concentric_spheres,
    "Elliptic cylinder": elliptic_cylinder,
    "Core in a thin sheath": sheathed_core,
    "Anisotropic cylinder": anisotropic_cylinder,
}
