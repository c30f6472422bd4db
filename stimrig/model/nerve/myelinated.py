"""The rat's myelinated fibre (Kagan 2017) as a cable: active nodes, joined by passive internodes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from stimrig.model.nerve.fibre_model import DETECTOR, HALF_LENGTH, FibreModel, LineIntegral
from stimrig.model.nerve.membrane import rat_node
from stimrig.model.solver import cable
from stimrig.model.solver.cable import Cables, Shortcuts, membrane_sites
from stimrig.trace import Floats

REST = -0.078
FIRING_LEVEL = -0.020
G_RATIO = 0.6
SPACING = 100
"""Nodes lie this many outer diameters apart."""
RESISTIVITY = 1.1
MYELIN_CONDUCTIVITY = 5e-9
VACUUM_PERMITTIVITY = 8.8541878128e-12
COMPARTMENTS = 9
SHORTCUTS = Shortcuts(rest_band=0.004, spike=0.015)
"""The broadest, slowest drive fires a node from about 10 mV, and a spike has a wide margin for travelling."""

_DRIVEN = 0.3
_MARGIN = 4


@dataclass(frozen=True)
class MyelinatedFibre(FibreModel):
    """Its fields are what the source leaves open. A myelin `permittivity` of zero insulates perfectly."""

    diameter_range: ClassVar[tuple[float, float]] = (1e-6, 30e-6)
    shortcuts: ClassVar[Shortcuts] = SHORTCUTS
    shortest_coarse_pulse: ClassVar[float] = 35e-6
    """A shorter pulse does not spread through an internode, which then needs all its compartments."""

    permittivity: float = 7.0
    cubic_m: bool = False
    node_length: float = 1e-6
    warming: float = 17.0

    def cables(self, diameters: Floats, shifts: Floats, potential: LineIntegral, coarse: bool) -> Cables:
        """Fibres of the given outer diameters, with their nodes moved by `shifts` of a spacing.

        An internode has nine compartments. A `coarse` one has one, with two thirds of the myelin and a sixth
        moved to each node (Simpson's rule), and the fibre is cut down to where it is driven.
        """
        spacing = (SPACING * diameters)[:, None]
        first = np.ceil(-HALF_LENGTH / spacing - shifts[:, None] - 1e-9)
        counts = (np.floor(HALF_LENGTH / spacing - shifts[:, None] + 1e-9) - first + 1).astype(np.int64)
        index = np.arange(counts.max())
        # Padding repeats the last node, so the links beyond it carry no drive.
        x = (first + shifts[:, None] + np.minimum(index, counts - 1)) * spacing
        linked = index[:-1] < counts - 1
        inner = (G_RATIO * diameters)[:, None]
        conductivity = np.pi * inner**2 / 4 / RESISTIVITY
        membrane = rat_node(self.cubic_m, self.warming)
        sites = membrane_sites(membrane, np.broadcast_to(np.pi * inner * self.node_length, x.shape))

        if self.permittivity:
            modes, mode_source = _internodes(self, sites, x, spacing, conductivity, potential, coarse)
        else:
            sites[..., cable.AXIAL] = conductivity / spacing
            flow = conductivity / spacing * np.diff(potential(x)) * linked
            sites[..., cable.SOURCE] = -np.diff(flow, prepend=0, append=0)
            modes, mode_source = np.zeros((len(x), 0, 2)), np.zeros((len(x), 0, x.shape[1]))
        detectors = np.abs(x[:, None] - np.array([[-DETECTOR], [DETECTOR]])).argmin(axis=-1).astype(np.int64)
        cables = Cables(
            membrane, REST, x, counts[:, 0].copy(), sites, detectors, FIRING_LEVEL, modes, mode_source
        )
        return _driven_part(cables) if coarse else cables

    def time_step(self, coarse: bool) -> float:
        if coarse:
            return 3.125e-6
        return 1e-6 if self.permittivity else 0.5e-6

    def slowest_velocity(self, diameter: float) -> float:
        return 2e6 * diameter

    def configured(self, keys: Mapping[str, Any]) -> FibreModel:
        permittivity = keys["myelin_permittivity"] if keys["myelin"] == "capacitive" else 0.0
        warming = 17.0 if keys["temperature_scaling"] else 0.0
        return MyelinatedFibre(permittivity, keys["sodium_gating"] == "m3h", keys["node_length"], warming)

    def variants(self) -> dict[str, FibreModel]:
        return {"myelin with no capacitance": replace(self, permittivity=0.0)}


def _internodes(
    axon: MyelinatedFibre,
    sites: Floats,
    x: Floats,
    spacing: Floats,
    conductivity: Floats,
    potential: LineIntegral,
    coarse: bool,
) -> tuple[Floats, Floats]:
    """Join `sites` through myelin. Return its modes, and the field's drive of each mode on each link.

    An internode's compartments obey a constant symmetric system, so in its eigenvectors they decouple
    exactly. Modes alternate: even about the internode's middle, then odd.
    """
    parts = 1 if coarse else COMPARTMENTS
    sheath = 2 * np.pi / np.log(1 / G_RATIO) * (spacing - axon.node_length)
    capacitance, leak = sheath * VACUUM_PERMITTIVITY * axon.permittivity, sheath * MYELIN_CONDUCTIVITY
    length = (spacing - axon.node_length) / parts
    to_first = (axon.node_length + length) / 2
    between, outer = conductivity / length, conductivity / to_first
    fractions = np.column_stack([np.zeros(len(x)), (to_first + np.arange(parts) * length) / spacing])
    links = np.diff(x)
    points = (x[:, :-1, None] + links[..., None] * fractions[:, None]).reshape(len(x), -1)
    joins = np.column_stack([outer, *[between] * (parts - 1), outer])[:, None]
    rises = np.diff(potential(np.column_stack([points, x[:, -1]]))).reshape(len(x), -1, parts + 1)
    flow = joins * rises
    sites[:, :-1, cable.SOURCE] -= flow[..., 0]
    sites[:, 1:, cable.SOURCE] += flow[..., -1]
    sites[..., cable.SHUNT] = outer
    if coarse:
        sixths = np.pad(links > 0, ((0, 0), (1, 0))) / 6 + np.pad(links > 0, ((0, 0), (0, 1))) / 6
        sites[..., cable.CAPACITANCE] += sixths * capacitance
        sites[..., cable.LEAK] += sixths * leak
    share = 2 / 3 if coarse else 1 / parts

    steps = np.diff(np.eye(parts), axis=0, prepend=0, append=0)
    rates, shapes = np.linalg.eigh(steps.T @ (joins.swapaxes(1, 2) * steps))
    at_node = outer * shapes[:, 0]
    modes = np.stack([rates + share * leak, at_node**2], axis=-1) / (share * capacitance)[..., None]
    mode_source = np.zeros((len(x), parts, x.shape[1]))
    weights = (steps @ shapes).swapaxes(1, 2) * (at_node / (share * capacitance))[..., None]
    mode_source[..., :-1] = weights @ flow.swapaxes(1, 2)
    return modes, mode_source


def _driven_part(cables: Cables) -> Cables:
    """The nodes that get a good part of the peak drive, and a few to each side. The cut ends detect."""
    drive = np.abs(cables.sites[..., cable.SOURCE])
    driven = drive >= _DRIVEN * drive.max(axis=1, keepdims=True)
    first = np.maximum(driven.argmax(axis=1) - _MARGIN, 0)
    counts = np.minimum(driven.shape[1] - driven[:, ::-1].argmax(axis=1) + _MARGIN, cables.counts) - first
    kept = np.minimum(first[:, None] + np.arange(counts.max()), driven.shape[1] - 1)
    rows = np.arange(len(kept))[:, None]
    return replace(
        cables,
        x=cables.x[rows, kept],
        counts=counts,
        sites=cables.sites[rows, kept],
        detectors=np.column_stack([np.zeros_like(counts), counts - 1]),
        mode_source=np.ascontiguousarray(np.take_along_axis(cables.mode_source, kept[:, None], axis=2)),
    )
