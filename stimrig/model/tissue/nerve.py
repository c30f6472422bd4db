"""What a nerve's tissues add to the field in uniform muscle."""

import math
import threading
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from stimrig.errors import InputError, Refusal
from stimrig.model.arrangement import Arrangement
from stimrig.model.field.primary import Source
from stimrig.model.tissue import axons, fourier, grid, store, volume
from stimrig.model.tissue.grid import Array, Edges, Medium
from stimrig.model.tissue.progress import Report, shown, unreported
from stimrig.model.tissue.section import FASCICLE, TISSUES
from stimrig.units import show

_PERIOD = 128e-3
_SAMPLES = 512
_MUSCLE = 40e-3
_locks = [threading.Lock() for _ in range(257)]


@dataclass(frozen=True, eq=False)
class Potential:
    """The potential of the charge on the nerve's layers: `shapes` (y, z, r) times `weights` (r, x)."""

    x: Array
    y: Array
    z: Array
    shapes: Array
    weights: Array

    def _at(self, across: Array, depth: Array) -> Array:
        from scipy.interpolate import RegularGridInterpolator

        places = np.clip(across, self.y[0], self.y[-1]), np.clip(-depth, self.z[0], self.z[-1])
        return np.asarray(RegularGridInterpolator((self.y, self.z), self.shapes)(places))

    def _weights(self, x: Array, derivative: int) -> Array:
        from scipy.interpolate import CubicSpline

        inside = np.clip(x, self.x[0], self.x[-1])
        values = CubicSpline(self.x, self.weights, axis=1)(inside, derivative)
        return np.asarray(np.where(inside == x, values, 0.0) if derivative else values)

    def at(self, x: Array, across: Array, depth: Array, derivative: int = 0) -> Array:
        """The potential, or a derivative along x, with a row for each fibre."""
        return self._at(across, depth) @ self._weights(x, derivative)


def _medium(geometry: Arrangement) -> Medium:
    section, values = geometry.nerve_section, geometry.conductivity
    layers = [getattr(values, name) for name in TISSUES[:FASCICLE]]
    along, across = np.array([*layers, values.fascicle_along]), np.array([*layers, values.fascicle_across])
    return Medium(lambda y, z: along[section.tissue_at(y, -z)], lambda y, z: across[section.tissue_at(y, -z)])


def _edges(geometry: Arrangement, cell: float, slices: int, bytes_each: float) -> Edges:
    section = geometry.nerve_section
    half, height = section.width / 2, section.height
    grid.check_memory((section.width / cell + 50) * (height / cell + 25) * slices, bytes_each)
    if cell > min(section.width, height) / 10:
        raise InputError(
            f"cell must be at most a tenth of the nerve, {show(min(section.width, height) / 10, 'm')}"
        )
    wide, deep = [(-half, half, cell)], [(-height, 0.0, cell)]
    if geometry.resolve_axons:
        reach, fine = axons.SIDE / 2, min(cell, axons.CELL)
        wide.append((geometry.across - reach, geometry.across + reach, fine))
        deep.append((-geometry.depth - reach, -geometry.depth + reach, fine))
    return grid.graded(-half - _MUSCLE, half + _MUSCLE, wide), grid.graded(-height - _MUSCLE, 0.0, deep)


def _drive(geometry: Arrangement, s: Array) -> fourier.Smooth:
    """The field in uniform muscle over the nerve, in its own directions. It fades beyond the fibres' ends."""
    source, path, section = Source.of(geometry), geometry.path, geometry.nerve_section
    heading = path.heading(s)
    fade = np.sin(np.pi / 2 * np.clip((_PERIOD / 2 - np.abs(s)) / 12e-3, 0, 1)) ** 2

    def field(points: Array) -> Array:
        x, y = path.place(s, points[..., :1, 1])
        values = source.in_tissue(np.stack([x, y, points[..., 2]], axis=-1))
        level = (values[..., 0] + 1j * values[..., 1]) * np.exp(-1j * heading) * fade
        return np.stack([level.real, level.imag, values[..., 2] * fade], axis=-1)

    box = (-section.width / 2, section.width / 2, -section.height, 0.0)
    wide, deep = (min(5 + math.ceil(size / 0.8e-3), 20) for size in (section.width, section.height))
    return fourier.Smooth(field, s, box, (wide, deep))


def _default_cell(geometry: Arrangement, cell: float) -> float:
    """`cell` for a rat's nerve, and in proportion for one much thicker or thinner."""
    section = geometry.nerve_section
    size = math.sqrt(section.width * section.height)
    return geometry.cell or min(cell * max(1.0, size / 2e-3), min(section.width, section.height) / 20)


def _compact(x: Array, edges: Edges, shapes: Array, weights: Array) -> Potential:
    """Keep as few shapes as give the potential to a part in a million."""
    floor = 1e-6 * float(np.linalg.norm(weights - weights.mean(axis=1, keepdims=True)))
    kept = fourier.principal(weights, floor) if floor else np.eye(len(weights), 1)
    return Potential(x, grid.centres(edges[0]), grid.centres(edges[1]), shapes @ kept, kept.T @ weights)


def solve_straight(geometry: Arrangement, report: Report = unreported) -> Potential:
    """By the Fourier route."""
    edges = _edges(geometry, _default_cell(geometry, 10e-6), 1, fourier.BYTES_PER_CELL)
    medium, cores = _medium(geometry), None
    if geometry.resolve_axons:
        section = geometry.nerve_section
        if section.tissue_at(np.array(geometry.across), np.array(geometry.depth)) != FASCICLE:
            raise InputError("resolve_axons needs the fibre inside a fascicle; move it with across and depth")
        patch = axons.Patch(section, geometry.across, -geometry.depth)
        medium, cores = patch.within(medium), patch.cores(edges)
    x = (np.arange(_SAMPLES) / _SAMPLES - 0.5) * _PERIOD
    muscle = geometry.conductivity.muscle
    solution = fourier.solve_extruded(edges, medium, _drive(geometry, x), _PERIOD, muscle, cores, report)
    return _compact(x, edges, *solution)


def curved_grid(geometry: Arrangement) -> Edges:
    """Cell edges along the nerve, across it and upward."""
    path = geometry.path
    zones = [(geometry.along - 12e-3, geometry.along + 12e-3, 0.5e-3), (-48e-3, 48e-3, 2e-3)]
    if path.undulation:
        zones.append((-48e-3, 48e-3, path.wavelength / 12))
    lengthwise = grid.graded(-_PERIOD / 2, _PERIOD / 2, zones, growth=0.1)
    cell = _default_cell(geometry, 20e-6)
    return lengthwise, *_edges(geometry, cell, lengthwise.size, volume.BYTES_PER_CELL)


def solve_curved(geometry: Arrangement, report: Report = unreported) -> Potential:
    """On a 3-D grid that follows the nerve, so that no layer is cut into steps along it."""
    half = geometry.nerve_section.width / 2
    if geometry.path.sharpest_curvature * half > 0.8:
        raise InputError("the nerve turns too sharply for its width; raise bend_radius or wavelength")
    lengthwise, *edges = curved_grid(geometry)
    s, between = grid.centres(lengthwise), grid.link_middles([lengthwise], 0)[0]
    medium, muscle = _medium(geometry), grid.uniform(geometry.conductivity.muscle)
    actual, plain = (
        [grid.axial_conductances(edges, m), *grid.conductances(edges, m)] for m in (medium, muscle)
    )
    drives = _drive(geometry, between), _drive(geometry, s)
    links, driven = [], []
    for axis in range(3):
        y, z = grid.link_middles(edges, axis - 1)
        places, steps = (s, np.diff(lengthwise)) if axis else (between, np.diff(s))
        # The outside of a bend is longer. Beyond the nerve, the muscle keeps the stretch of the nerve's edge.
        stretch = 1 - geometry.path.curvature(places, steps)[:, None] * np.clip(y, -half, half)
        lengths = (steps[:, None] * stretch)[..., None]
        drive = drives[1] if axis > 0 else drives[0]
        field = drive.on(y, z, drive.coefficients[axis])
        links.append(actual[axis] * lengths if axis else actual[axis] / lengths)
        scale = lengths * grid.spacings(edges, axis - 1) if axis else 1.0
        driven.append((actual[axis] - plain[axis]) * field * scale)
    potential = volume.solve_network(links, driven, report)
    shapes, sizes, weights = np.linalg.svd((potential - potential[0, 0, 0]).reshape(s.size, -1).T, False)
    return _compact(s, edges, shapes.reshape(*potential.shape[1:], -1), sizes[:, None] * weights)


@lru_cache(maxsize=16)
def _solved(geometry: Arrangement) -> Potential:
    def compute() -> store.Arrays:
        with shown("Solving the field in the nerve") as report:
            try:
                return vars((solve_straight if geometry.path.straight else solve_curved)(geometry, report))
            except MemoryError:
                raise Refusal('the grid does not fit into the free memory; choose a larger "cell"') from None

    return Potential(**store.remembered("tissue", repr(geometry), compute))


def solve_nerve(arrangement: Arrangement) -> Potential:
    """The potential per unit dI/dt for the forward current, from the cache if it has been solved before."""
    geometry = arrangement.geometry
    if not geometry.resolve_axons:
        geometry = replace(geometry, across=0.0, depth=0.0)
    # Threads that need one solution wait for it, and two large grids are never in memory at once.
    large = geometry.cell is not None or not geometry.path.straight
    with _locks[0 if large else hash(geometry) % len(_locks)]:
        return _solved(geometry)
