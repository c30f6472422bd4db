"""Kagan 2017, chapters 2 and 3: the fibre, the coils, and their thresholds."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from stimrig.model.circuit import discharge
from stimrig.model.coil import BUILTIN_COILS
from stimrig.model.field.induced import field_along, field_gradient
from stimrig.model.nerve.myelinated import G_RATIO, REST
from stimrig.model.papers.claims import Claim, found, times
from stimrig.model.scenarios import KaganRlc
from stimrig.model.solver.cable import FieldDrive, nearest
from stimrig.model.solver.cable_solver import run

# The independent inductance (µH) and resistance (mΩ); then, for 600 A at 2 kHz, the peak field (V/m), the
# steepest gradient (mV/mm²) and where that lies (mm).
_COILS = {
    "C1": (4.316, 17.2, 20.49, 2.217, 5.39), "C2": (5.779, 25.2, 24.92, 2.826, 6.02),
    "C3": (4.886, 28.5, 14.33, 1.922, 3.73), "C4": (4.302, 24.2, 16.16, 2.310, 4.38),
    "A": (4.170, 23.8, 15.86, 2.299, 4.30), "B": (4.886, 28.5, 14.33, 1.922, 3.73),
    "C": (5.779, 25.2, 24.92, 2.826, 6.02), "D": (4.316, 17.2, 20.49, 2.217, 5.39),
    "E": (9.752, 25.7, 37.31, 3.199, 8.09), "F": (9.447, 34.2, 33.22, 2.631, 8.55),
    "G": (0.697, 39.3, 8.44, 2.146, 1.83), "H": (0.775, 45.8, 8.90, 2.262, 1.82),
    "I": (0.627, 37.2, 7.99, 2.030, 1.83), "previous": (5.315, 19.1, 22.26, 2.377, 5.41),
    "new": (8.180, 58.4, 35.09, 6.222, 3.56),
}  # fmt: skip
# Volts: the paper's homogeneous simulation, its rats, and NEURON with myelin M and with myelin I.
THRESHOLDS = {
    "C1": (166, 102.0, 161.8, 93.3), "C2": (143, 104.8, 152.8, 89.2), "C3": (253, 163.5, 275.1, 160.7),
    "C4": (176, 134.5, 188.9, 110.3), "A": (204, 137, 210.6, 122.1), "B": (258, 161, 262.5, 154.8),
    "C": (160, 109, 164.1, 94.6), "D": (154, 110, 162.1, 93.5), "E": (162, 107, 170.2, 106.5),
    "F": (168, 121, 226.6, 144.9), "G": (666, 0, 284.7, 125.7), "H": (648, 0, 277.7, 123.5),
    "I": (696, 0, 294.3, 128.5),
}  # fmt: skip
HETEROGENEOUS = {"C1": 122, "C2": 121, "C3": 206, "C4": 158}
_BREAKING_VOLTAGE = 405.0


def rlc(**keys: Any) -> KaganRlc:
    return KaganRlc().changed(keys)


def volts(coil: Any, myelin: str = "M", **keys: Any) -> float:
    return times(found("kagan-rlc", coil=coil, myelin=myelin, **keys).amplitude)


def field_peaks(coil: str, **keys: Any) -> tuple[float, float, float]:
    """For 600 A at 2 kHz: the peak field in V/m, the steepest gradient in mV/mm², and its place in mm."""
    arrangement, x, slope = rlc(coil=coil, **keys).arrangement, np.arange(2001) * 1e-5, 600 * 2 * np.pi * 2e3
    falling = -slope * field_gradient(arrangement, x) / 1e3
    return slope * float(field_along(arrangement, x).max()), float(falling.max()), 1e3 * x[falling.argmax()]


def conduction() -> Iterator[Claim]:
    """Rest and conduction"""
    for myelin, gating, diameter, rest, velocity, peak, width in (
        ("M", "m2h", 16, -77.74, 50.2, 31.4, 0.192), ("M", "m2h", 13, -77.74, 40.8, 31.4, 0.192),
        ("I", "m2h", 16, -77.74, 106.4, 45.7, 0.149), ("I", "m2h", 13, -77.74, 86.4, 45.6, 0.149),
        ("I", "m3h", 16, -78.00, 78.7, 41.2, 0.153), ("I", "m3h", 13, -78.00, 64.0, 41.2, 0.153),
    ):  # fmt: skip
        fibre = rlc(myelin=myelin, sodium_gating=gating, diameter=f"{diameter} um")
        cables, name = fibre.cables(), f"{myelin}, {diameter} µm, {gating}"
        near, middle, far = nearest(cables.x[0], -0.02, 0.0, 0.02)
        # 20 mA/cm² for 50 µs into the third node.
        injected = np.zeros(20_000)
        injected[:500] = 200 * np.pi * G_RATIO * fibre.diameter * fibre.node_length
        ran = run(cables, FieldDrive(1e-7, 0 * injected, False, injected, 2), 0.0, probes=np.array([middle]))
        spike = ran.frames[:, 0, 0]
        speed = (cables.x[0, far] - cables.x[0, near]) / (ran.crossed[far] - ran.crossed[near])
        yield Claim(f"{name}: velocity", "m/s", speed, velocity, 53 if gating == "m2h" else None)
        yield Claim(f"{name}: spike's peak", "mV", 1e3 * spike.max(), peak)
        yield Claim(f"{name}: half-width", "ms", 1e-4 * np.sum(spike > (spike.max() + REST) / 2), width)
        settled = run(cables, FieldDrive(1e-5, np.zeros(10_000), True), 0.0).state[middle, 0] + REST
        yield Claim(f"{name}: rest after 100 ms", "mV", 1e3 * settled, rest, tolerance=0, margin=0.01)


def coils() -> Iterator[Claim]:
    """Inductance and resistance from the windings, against the measured ones"""
    for name, (henries, ohms, *_) in _COILS.items():
        coil = BUILTIN_COILS[name]
        for what, unit, scale, computed, independent, measured in (
            ("inductance", "µH", 1e6, coil.computed_inductance, henries, coil.inductance),
            ("resistance", "mΩ", 1e3, coil.computed_resistance, ohms, coil.resistance),
        ):
            paper = round(measured * scale, 6)
            yield Claim(f"coil {name}: {what}", unit, computed * scale, independent, paper, tolerance=0.005)


def field() -> Iterator[Claim]:
    """Coil C1 for 600 A at 2 kHz, and the site"""
    simulated = BUILTIN_COILS["C1"].computed_inductance * 1e6
    yield Claim("inductance in the paper's simulation", "µH", simulated, 4.316, 4.32, tolerance=0.005)
    for depth, peak, steepest in (("0.3 mm", 20.49, 2.217), ("0.947 mm", 17.20, 1.669)):
        strongest, gradient, _ = field_peaks("C1", depth=depth)
        name = f"{depth} deep" if depth == "0.3 mm" else f"{depth} deep (chosen to match)"
        yield Claim(f"{name}: peak field", "V/m", strongest, peak, 17.2, tolerance=0.005)
        yield Claim(f"{name}: steepest gradient", "mV/mm²", gradient, steepest, 1.7, tolerance=0.005)
    forward, backward = (times(found("kagan-rlc", coil="D", reversed=way).site, 1e3) for way in (False, True))
    yield Claim("coil D: the site's shift when the current is reversed", "mm", forward - backward, 13, 12)


def all_fields() -> Iterator[Claim]:
    """Every coil's field for 600 A at 2 kHz"""
    for name, (_, _, peak, steepest, place) in _COILS.items():
        strongest, gradient, where = field_peaks(name)
        yield Claim(f"coil {name}: peak field", "V/m", strongest, peak, tolerance=0.005)
        yield Claim(f"coil {name}: steepest gradient", "mV/mm²", gradient, steepest, tolerance=0.005)
        yield Claim(f"coil {name}: its place", "mm", where, place, margin=0.03)


def time_to_peak() -> Iterator[Claim]:
    """Time to peak current at 6.6 mF"""
    measured = (185, 203, 203, 200, 311, 361, 85, 81, 73)
    for leads, ohms, henries, independent in (
        ("no leads", 0.0, 0.0, (198, 218, 218, 220, 333, 371, 40, 42, 37)),
        ("leads of 27.7 mΩ", 27.7e-3, 0.0, (165, 183, 183, 176, 287, 323, 31, 32, 27)),
        ("fitted leads of 32 mΩ, 1.3 µH", 32e-3, 1.3e-6, (191, 207, 207, 203, 303, 338, 79, 80, 77)),
    ):
        for name, paper, expected in zip("ABCDEFGHI", measured, independent, strict=True):
            circuit = rlc(coil=name, capacitance="6.6 mF").arrangement.circuit
            circuit = replace(circuit, extra_resistance=ohms, inductance=circuit.inductance + henries)
            peak = discharge(circuit, 1.0).time_to_peak * 1e6
            yield Claim(f"coil {name}, {leads}", "µs", peak, expected, paper, margin=1.0)


def simulated_thresholds() -> Iterator[Claim]:
    """Thresholds with capacitive myelin (M), against the paper's homogeneous simulation"""
    for name, (paper, _, capacitive, _) in THRESHOLDS.items():
        yield Claim(f"coil {name}", "V", volts(name), capacitive, paper)


def living_thresholds() -> Iterator[Claim]:
    """Thresholds with capacitive (M) and insulating (I) myelin, against the rats"""
    for column, myelin in enumerate("MI"):
        for name, (_, paper, *independent) in THRESHOLDS.items():
            computed = volts(name, myelin)
            said = paper or f"none up to {_BREAKING_VOLTAGE:.0f}"
            beyond_breaking = computed > _BREAKING_VOLTAGE
            yield Claim(f"{myelin}, coil {name}", "V", computed, independent[column], said, beyond_breaking)


def ratios() -> Iterator[Claim]:
    """Thresholds over the paper's (geometric mean), and the order of the coils (Spearman's rho)"""
    simulated, living = ({name: row[column] for name, row in THRESHOLDS.items()} for column in (0, 1))
    for title, paper, names, independent in (
        ("C1-C4, homogeneous simulation", simulated, list(HETEROGENEOUS), (1.05, 0.61, 1.0)),
        ("C1-C4, heterogeneous simulation", HETEROGENEOUS, list(HETEROGENEOUS), (1.28, 0.74, 1.0)),
        ("C1-C4, rats", living, list(HETEROGENEOUS), (1.53, 0.89, 0.8)),
        ("A-F, simulation", simulated, list("ABCDEF"), (1.08, 0.65, 0.94)),
        ("G-I, simulation", simulated, list("GHI"), (0.43, 0.19, 1.0)),
        ("A-F, rats", living, list("ABCDEF"), (1.60, 0.95, 0.71)),
    ):
        theirs = np.array([paper[name] for name in names])
        for column, myelin in enumerate("MI"):
            ours = np.array([volts(name, myelin) for name in names])
            mean = float(np.exp(np.log(ours / theirs).mean()))
            yield Claim(f"{myelin}, {title}: ratio", "", mean, independent[column], 1, margin=0.006)
            rho = float(np.corrcoef(ours.argsort().argsort(), theirs.argsort().argsort())[0, 1])
            yield Claim(f"{myelin}, {title}: order", "", rho, independent[2], 1, direction=rho > 0.5)


def gap() -> Iterator[Claim]:
    """The air gap"""
    gaps = (0, 0.5, 1, 2, 3)
    for myelin in "MI":
        rising = {name: np.array([volts(name, myelin, gap=f"{each} mm") for each in gaps]) for name in "ADG"}
        straight = float(np.corrcoef(gaps, rising["D"])[0, 1] ** 2)
        text = f"{myelin}, coil D: R² of a line through 0 to 3 mm"
        yield Claim(text, "", straight, None, "nearly linear", straight > 0.98)
        small, middle, large = (float(rising[name][-1] / rising[name][0]) for name in "GAD")
        independent = {"M": 424.3 / 162.1, "I": 239.3 / 93.5}[myelin]
        text = f"{myelin}, coil D: rise over 3 mm, against {middle:.1f} for A and {small:.1f} for G"
        yield Claim(text, "×", large, round(independent, 3), "larger coils lose less", large < middle < small)


def capacitance() -> Iterator[Claim]:
    """The capacitor bank, with coil D"""
    in_rats: dict[float, float | str] = {0.73: "20 to 30", 6.6: 40}
    for myelin, thresholds, energies in (
        ("M", (259.7, 228.3, 192.2, 170.4, 162.1), (24.6, 28.7, 40.6, 63.9, 86.8)),
        ("I", (126.1, 115.4, 103.2, 96.1, 93.5), (5.8, 7.3, 11.7, 20.3, 28.8)),
    ):
        joules = []
        for bank, threshold, energy in zip((0.73, 1.1, 2.2, 4.4, 6.6), thresholds, energies, strict=True):
            result = found("kagan-rlc", coil="D", myelin=myelin, capacitance=f"{bank} mF")
            joules.append(times(result.energy))
            name, paper = f"{myelin}, {bank} mF", in_rats.get(bank)
            yield Claim(f"{name}: threshold", "V", result.amplitude, threshold, 110 if bank == 6.6 else None)
            yield Claim(
                f"{name}: energy", "J", joules[-1], energy, paper, 20 <= joules[-1] <= 30, tolerance=0.02
            )
        saving, independent = joules[-1] / joules[0], round(energies[-1] / energies[0], 2)
        text = f"{myelin}: energy at 6.6 mF over that at 0.73 mF"
        yield Claim(
            text, "×", saving, independent, "1.3 to 2", 1.3 <= saving <= 2, saving > 1, tolerance=0.02
        )
