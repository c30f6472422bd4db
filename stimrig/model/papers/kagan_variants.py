"""Kagan 2017: the nerve's tissues, and how the thresholds depend on what the paper leaves open."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stimrig.model.coil import BUILTIN_COILS
from stimrig.model.field.induced import line_integral
from stimrig.model.nerve.myelinated import G_RATIO, RESISTIVITY, SPACING
from stimrig.model.papers.claims import Claim, found, times
from stimrig.model.papers.kagan_coils import HETEROGENEOUS, THRESHOLDS, field_peaks, rlc, volts
from stimrig.model.scenarios import KaganRlc
from stimrig.trace import Trace

_WIDENING = 32.5e-6

# NEURON's values for the cases of `more_thresholds`, then the energy and the site with myelin M.
_MORE = {
    "C1": (115.3, 110.2, 67.7, 68.5, 49.9, 180.0, 89.6, 6.5),
    "C2": (109.2, 112.5, 65.0, 69.9, 51.1, 172.5, 80.0, 6.5),
    "C3": (200.2, 210.4, 119.5, 129.5, 96.6, 303.7, 259.2, 3.9),
    "C4": (137.6, 135.6, 82.3, 84.4, 63.3, 207.8, 122.3, 3.9),
    "A": (153.5, 156.9, 91.2, 96.2, 72.1, 228.8, 146.3, 3.9),
    "B": (191.1, 197.6, 115.2, 123.2, 92.0, 293.8, 227.4, 3.9),
    "C": (117.2, 123.9, 68.9, 75.6, 55.2, 182.1, 88.8, 5.2),
    "D": (115.6, 110.7, 67.8, 68.7, 50.0, 180.3, 86.8, 6.5),
    "E": (119.8, 134.9, 75.9, 89.2, 63.6, 217.0, 95.6, 7.8),
    "F": (159.1, 183.8, 102.8, 123.7, 87.9, 299.4, 169.5, 9.1),
    "G": (216.5, 208.0, 97.3, 92.3, 71.5, 195.6, 29.6, 2.6),
    "H": (211.2, 205.2, 95.6, 91.7, 71.2, 192.5, 28.1, 2.6),
    "I": (223.5, 212.6, 99.3, 93.0, 72.0, 199.5, 31.6, 2.6),
}
ONE_NODE = 1.31
"""Solvers may differ by this many millimetres in the site."""


def named(myelin: str, keys: dict[str, Any]) -> str:
    shown = {key: str(value).lower() if isinstance(value, bool) else value for key, value in keys.items()}
    return ", ".join([myelin, *(f"{key} = {value}" for key, value in shown.items())])


def _widened(fibre: KaganRlc) -> KaganRlc:
    """With dI/dt passed through a first-order low-pass filter, and its peak brought back to V/L."""
    current = fibre.current()
    tail = np.exp(-np.arange(round(12 * _WIDENING * current.rate)) / (_WIDENING * current.rate))
    slope = np.convolve(np.diff(current.samples), tail)
    slope /= slope.max() * fibre.circuit.inductance
    return fibre.driven_by(
        Trace(np.append(0.0, np.cumsum(slope)) / current.rate, current.rate, unit="A"), 1.0
    )


def tissues() -> Iterator[Claim]:
    """The heterogeneous nerve, with a stand-in cross-section"""
    for name, threshold, gradient in (
        ("C1", 161.2, 0.992), ("C2", 152.1, 0.991), ("C3", 274.5, 0.986), ("C4", 188.4, 0.985),
    ):  # fmt: skip
        computed, paper = volts(name, tissue="nerve"), HETEROGENEOUS[name]
        yield Claim(f"coil {name}: threshold", "V", computed, threshold, paper)
        change, theirs = 100 * (computed / volts(name) - 1), round(100 * (paper / THRESHOLDS[name][0] - 1))
        independent = round(100 * (threshold / THRESHOLDS[name][2] - 1), 1)
        yield Claim(f"coil {name}: change from uniform tissue", "%", change, independent, theirs, margin=0.3)
        kept = np.divide(field_peaks(name, tissue="nerve"), field_peaks(name))
        yield Claim(f"coil {name}: peak field over the primary", "", kept[0], 1.004, tolerance=0.005)
        yield Claim(
            f"coil {name}: steepest gradient over the primary", "", kept[1], gradient, tolerance=0.005
        )


def widened_drive() -> Iterator[Claim]:
    """A reconstruction after the fact: uniform tissue, with the drive widened by 32.5 µs"""
    weaker = field_peaks("C1")[1] / 1.7
    for name, plain, scaled in (
        ("C1", 97.6, 127.3),
        ("C2", 92.5, 120.6),
        ("C3", 158.0, 206.1),
        ("C4", 109.6, 143.0),
    ):
        computed = times(_widened(rlc(coil=name)).threshold().amplitude)
        yield Claim(f"coil {name}", "V", computed, plain, HETEROGENEOUS[name])
        text = f"coil {name}, with the paper's weaker gradient"
        yield Claim(text, "V", computed * weaker, scaled, HETEROGENEOUS[name])


def node_drive() -> Iterator[Claim]:
    """The current into a node at threshold, with coil C1"""
    for radius, independent in (
        (1.2, (2.02, 1.21, 1.10, 2.22)), (3.0, (2.29, 1.38, 1.30, 2.53)),
        (3.9, (2.48, 1.50, 1.43, 2.76)), (4.8, (2.57, 1.55, 1.51, 2.87)),
    ):  # fmt: skip
        fibre = rlc(coil="C1", diameter=f"{2 * radius / G_RATIO} um")
        rises = np.diff(line_integral(fibre.arrangement, fibre.cables().x[0]))
        # Of an internode, per node area.
        conductance = G_RATIO / (4 * RESISTIVITY * SPACING * fibre.node_length)
        per_volt = 0.1 * conductance * float(-np.diff(rises).min()) / fibre.circuit.inductance
        cases = {
            "M": fibre,
            "M, widened drive": _widened(fibre),
            "I": fibre.changed({"myelin": "I"}),
            "I, m3h": fibre.changed({"myelin": "I", "sodium_gating": "m3h"}),
        }
        for (name, case), expected in zip(cases.items(), independent, strict=True):
            drive, paper = times(case.threshold().amplitude, per_volt), round(0.249 * radius + 0.637, 2)
            yield Claim(f"{name}, axon radius {radius} µm", "mA/cm²", drive, expected, paper)


def more_thresholds() -> Iterator[Claim]:
    """Thresholds of thicker fibres, and without leads"""
    thick, bare = {"diameter": "16 um"}, {"extra_resistance": "0 Ohm"}
    cases = (
        ("M", thick),
        ("M", bare),
        ("I", thick),
        ("I", bare),
        ("I", thick | bare),
        ("I", {"sodium_gating": "m3h"}),
    )
    for name, (*thresholds, energy, site) in _MORE.items():
        for (myelin, keys), expected in zip(cases, thresholds, strict=True):
            yield Claim(f"coil {name}, {named(myelin, keys)}", "V", volts(name, myelin, **keys), expected)
        result = found("kagan-rlc", coil=name)
        yield Claim(f"coil {name}, M: energy", "J", result.energy, energy, tolerance=0.02)
        yield Claim(f"coil {name}, M: site", "mm", times(result.site, 1e3), site, margin=ONE_NODE)


def _series(
    coil: str, fixed: dict[str, Any], key: str, values: list[Any], **independent: tuple[float, ...]
) -> Iterator[Claim]:
    for myelin, thresholds in independent.items():
        for value, expected in zip(values, thresholds, strict=True):
            keys = fixed | {key: value}
            yield Claim(f"coil {coil}, {named(myelin, keys)}", "V", volts(coil, myelin, **keys), expected)


def positions() -> Iterator[Claim]:
    """Thresholds against the place of the nodes and of the coil"""
    shifts = "node_shift", [0.25, 0.5, 0.75]
    yield from _series("C1", {}, *shifts, M=(161.7, 161.6, 161.6), I=(93.3, 93.3, 93.3))
    yield from _series("G", {}, *shifts, M=(290.6, 283.3, 280.4), I=(126.5, 126.7, 125.7))
    yield from _series("G", {"diameter": "16 um"}, *shifts, M=(207.8, 205.2, 210.2), I=(97.1, 95.8, 96.2))
    yield from _series("new", {"duration": "300 us"}, *shifts, M=(171.8, 171.3, 170.2), I=(86.5, 86.6, 86.5))
    gaps = "gap", ["0.5 mm", "1 mm", "2 mm", "3 mm"]
    yield from _series("A", {}, *gaps, M=(266.3, 333.6, 510.5, 757.7), I=(153.5, 191.4, 290.2, 426.7))
    yield from _series("D", {}, *gaps, M=(193.9, 229.8, 315.7, 424.3), I=(111.3, 131.3, 179.2, 239.3))
    yield from _series("G", {}, *gaps, M=(431.1, 628.9, 1227.7, 2157.6), I=(187.4, 267.8, 499.6, 864.6))
    yield from _series(
        "C1", {}, "offset", [f"{each} mm" for each in (-2, -1, -0.5, 0.5, 1, 2)],
        M=(186.5, 165.8, 161.9, 165.5, 173.3, 203.5), I=(107.8, 95.7, 93.4, 95.4, 99.7, 116.4),
    )  # fmt: skip


def readings() -> Iterator[Claim]:
    """Thresholds under other readings of the paper"""
    yield from _series("C1", {}, "sodium_gating", ["m3h"], M=(288.1,), I=(180.0,))
    yield from _series("C1", {}, "temperature_scaling", [False], M=(208.2,), I=(131.7,))
    yield from _series("C1", {}, "node_length", ["1.5 um"], M=(195.4,), I=(129.8,))
    yield from _series("C1", {}, "depth", ["0.94 mm"], M=(203.1,), I=(116.4,))
    yield from _series("C1", {}, "myelin_permittivity", [3.5, 10], M=(128.0, 190.6))
    yield from _series("G", {"extra_resistance": "32 mOhm"}, "inductance", ["1.791 uH"], M=(357,))
    for name, turns, independent in (("F", 35, (193.6, 123.9)), ("C", 30, (220.7, 127.3))):
        listed = BUILTIN_COILS[name]
        lengths = {
            key: getattr(listed.windings[0], key)
            for key in ("outer_diameter", "inner_diameter", "height", "wire")
        }
        coil = {key: f"{value} m" for key, value in (lengths | {"film": listed.film}).items()}
        measured = {"inductance": f"{listed.inductance} H", "resistance": f"{listed.resistance} Ohm"}
        for myelin, expected in zip("MI", independent, strict=True):
            wound = {**coil, **measured, "turns": turns, "layers": 5}
            computed = volts(wound, myelin, capacitance="6.6 mF", extra_resistance="27.7 mOhm")
            yield Claim(f"coil {name} with {turns} turns, {myelin}", "V", computed, expected)
