"""Kagan 2017, chapter 4: truncated pulses in the new coil."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from stimrig.model.circuit import discharge
from stimrig.model.nerve.myelinated import SHORTCUTS
from stimrig.model.papers.claims import Claim, found, times
from stimrig.model.papers.kagan_coils import rlc
from stimrig.model.papers.kagan_variants import ONE_NODE, named
from stimrig.model.scenarios import KaganRlc, Threshold
from stimrig.model.solver.search import search

IN_RATS = {50: 7.1, 300: 10.7}
"""Joules at each duration in microseconds."""
# NEURON: threshold and voltage left (V), energy (J), site (mm), latency (µs), then each edge's own threshold.
_CUT_OFF = {
    ("M", 50): (231.8, 176.1, 7.71, 3.9, 90, 166.6, 151.6),
    ("M", 75): (188.1, 106.8, 8.15, 3.9, 101, 164.0, 148.3),
    ("M", 100): (175.1, 67.8, 8.86, 3.9, 113, 168.1, 169.1),
    ("M", 125): (171.6, 40.7, 9.45, 3.9, 119, 170.0, 214.3),
    ("M", 150): (170.8, 21.2, 9.76, 3.9, 123, 170.4, 297.6),
    ("M", 200): (170.6, -0.4, 9.89, 3.9, 124),
    ("M", 300): (170.6, -6.7, 9.88, 3.9, 124),
    ("I", 50): (96.9, 73.6, 1.35, -3.9, 130, 86.4, 69.8),
    ("I", 75): (75.9, 43.1, 1.33, -3.9, 155, 85.6, 68.3),
    ("I", 100): (73.4, 28.4, 1.56, -3.9, 179, 86.2, 77.9),
    ("I", 125): (79.9, 18.9, 2.05, -3.9, 202, 86.3, 98.8),
    ("I", 150): (86.4, 10.7, 2.50, 3.9, 95, 86.4, 137.4),
    ("I", 200): (86.4, -0.2, 2.54, 3.9, 95),
    ("I", 300): (86.4, -3.4, 2.53, 3.9, 95),
}
# NEURON, driven by ngspice's current: volts and joules for each diameter and duration.
_WHOLE_CIRCUIT = {
    13: ((283.6, 9.85), (244.1, 11.36), (232.5, 13.06), (228.4, 15.63), (228.1, 17.57)),
    16: ((203.1, 5.05), (177.1, 5.98), (169.8, 6.96), (167.3, 8.39), (167.2, 9.43)),
}


def _cut(myelin: str, duration: int, **keys: Any) -> Threshold:
    return found("kagan-rlc", myelin=myelin, duration=f"{duration} us", **keys)


def _reshaped(fibre: KaganRlc, shape: str) -> float:
    """The threshold with one edge of the current alone, or with a straight fall over 20 µs."""
    drive = fibre.drive()
    since = (np.arange(len(drive.wave)) + 0.5) * drive.step - times(fibre.duration)
    rising = np.where(since < 0, drive.wave, 0.0)
    falling = ((since > 0) & (since < 20e-6)) * rising.sum() * drive.step / 20e-6
    wave = {"turn-on": rising, "turn-off": drive.wave - rising, "straight": rising - falling}[shape]
    return float(search(fibre.cables(), replace(drive, wave=wave), SHORTCUTS).threshold[0])


def truncation() -> Iterator[Claim]:
    """Truncated pulses with a plain cut-off, against the rats"""
    for myelin, saving, previous in (("M", 22, (9.55, 208.5)), ("I", 47, (2.23, 100.7))):
        joules = {duration: times(_cut(myelin, duration).energy) for duration in IN_RATS}
        for duration, paper in IN_RATS.items():
            text, independent = f"{myelin}: energy at {duration} µs", _CUT_OFF[myelin, duration][2]
            yield Claim(text, "J", joules[duration], independent, paper, tolerance=0.02)
        saved = 100 * (1 - joules[50] / joules[300])
        yield Claim(f"{myelin}: saving by truncation", "%", saved, saving, 33, direction=saved > 0, margin=1)
        site, independent = times(_cut(myelin, 50).site, 1e3), _CUT_OFF[myelin, 50][3]
        text = f"{myelin}: site at 50 µs (turn-on fires the positive side)"
        yield Claim(text, "mm", site, independent, "turn-on fires", site > 0, margin=ONE_NODE)
        older = _cut(myelin, 300, coil="previous")
        yield Claim(f"{myelin}: previous coil at 300 µs, threshold", "V", older.amplitude, previous[1])
        yield Claim(f"{myelin}: previous coil at 300 µs, energy", "J", older.energy, previous[0], 15.8)
        ratio, independent = (
            times(older.energy) / joules[300],
            round(previous[0] / _CUT_OFF[myelin, 300][2], 3),
        )
        text = f"{myelin}: previous over new coil, energy"
        yield Claim(text, "×", ratio, independent, round(15.8 / 10.7, 2), direction=ratio > 1, tolerance=0.02)


def whole_circuit() -> Iterator[Claim]:
    """Truncated pulses with the whole IGBT circuit (M)"""
    joules = {}
    for diameter, row in _WHOLE_CIRCUIT.items():
        for duration, (threshold, energy) in zip((50, 75, 100, 150, 300), row, strict=True):
            result = found("kagan-igbt", diameter=f"{diameter} um", duration=f"{duration} us")
            joules[diameter, duration], name = times(result.energy), f"{diameter} µm, {duration} µs"
            yield Claim(f"{name}: threshold", "V", result.amplitude, threshold)
            yield Claim(f"{name}: energy", "J", result.energy, energy, tolerance=0.02)
    for duration, paper in IN_RATS.items():
        low, high = joules[16, duration], joules[13, duration]
        text = f"{duration} µs: the fibres of 16 to 13 µm span {low:.3g} to {high:.3g} J; their middle"
        yield Claim(text, "J", (low + high) / 2, None, f"{paper}, within the span", low <= paper <= high)


def edges() -> Iterator[Claim]:
    """Every duration with a plain cut-off, and each edge of the current alone"""
    for (myelin, duration), (threshold, left, energy, site, latency, *alone) in _CUT_OFF.items():
        result, name = _cut(myelin, duration), f"{myelin}, {duration} µs"
        fibre = rlc(myelin=myelin, duration=f"{duration} us")
        final = discharge(fibre.arrangement.circuit, times(result.amplitude), fibre.duration).final_voltage
        yield Claim(f"{name}: threshold", "V", result.amplitude, threshold)
        yield Claim(f"{name}: voltage left", "V", final, left, margin=0.1)
        yield Claim(f"{name}: energy", "J", result.energy, energy, tolerance=0.02)
        yield Claim(f"{name}: site", "mm", times(result.site, 1e3), site, margin=ONE_NODE)
        yield Claim(f"{name}: latency", "µs", times(result.latency, 1e6), latency, margin=1.5)
        for edge, expected in zip(("turn-on", "turn-off"), alone, strict=False):
            yield Claim(f"{name}: {edge} alone", "V", _reshaped(fibre, edge), expected)


def pulse_variants() -> Iterator[Claim]:
    """Energies at 300 and 50 µs under other readings"""
    variants: list[tuple[str, dict[str, Any], tuple[float, float]]] = [
        ("M", {"diameter": "16 um"}, (5.34, 3.95)),
        ("M", {"offset": "1.925 mm"}, (15.68, 12.52)),
        ("M", {"inductance": "8.18 uH"}, (13.17, 10.16)),
        ("M", {"myelin_permittivity": 3.5}, (5.61, 3.93)),
        ("M", {"myelin_permittivity": 10}, (14.53, 12.10)),
        ("I", {"diameter": "16 um"}, (1.45, 0.68)),
        ("I", {"sodium_gating": "m3h"}, (7.51, 3.63)),
    ]
    for myelin, keys, energies in variants:
        for duration, expected in zip((300, 50), energies, strict=True):
            energy = _cut(myelin, duration, **keys).energy
            yield Claim(f"{named(myelin, keys)}, {duration} µs", "J", energy, expected, tolerance=0.02)
    for myelin, expected in (("M", 6.93), ("I", 1.28)):
        fibre = rlc(myelin=myelin, duration="50 us")
        energy = fibre.energy(_reshaped(fibre, "straight"))
        yield Claim(f"{myelin}, a straight fall over 20 µs, 50 µs", "J", energy, expected, tolerance=0.02)
