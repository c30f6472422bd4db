"""Ye and Barrett 2021: a 400 Hz train silences a cell. The classic βn and the paper's grid, unless stated."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from stimrig.model.field.winding import loop_potential
from stimrig.model.live import micro_coil
from stimrig.model.live.micro_coil import COIL_VOLTAGE, K_PER_VOLT, rises
from stimrig.model.papers.claims import Claim, found, least, times
from stimrig.model.scenarios import YeSoma
from stimrig.model.scenarios.ye import COIL_RADIUS, COIL_TIME_CONSTANT, CURRENT_OFF, TRAIN_OFF, TRAIN_ON
from stimrig.model.solver.cable_solver import SolverRun
from stimrig.trace import Floats

_BLOCK = 0.03
"""Solvers may differ by this share in the block threshold."""


@lru_cache(maxsize=4)
def _recording(amplitude: float, **keys: str) -> SolverRun:
    return YeSoma().changed(keys).recording(amplitude)


def _spikes(amplitude: float, **keys: str) -> Floats:
    """When the soma fires."""
    ran = _recording(amplitude, **keys)
    return rises(ran.times, ran.frames[:, 0, 0], -0.010)


def _soma(amplitude: float, start: float = 0.6, end: float = TRAIN_OFF) -> Floats:
    """Rows of the soma's potential in mV, m, h and n."""
    ran = _recording(amplitude)
    return np.asarray((ran.frames[(ran.times > start) & (ran.times <= end), 0] * [1e3, 1, 1, 1]).T)


def _resumes(amplitude: float, **keys: str) -> float | None:
    """How many milliseconds after the train the soma next fires."""
    later = _spikes(amplitude, **keys) - TRAIN_OFF
    return float(1e3 * later[later > 0][0]) if (later > 0).any() else None


def _block(**keys: str) -> float | None:
    amplitude = found("ye-soma", **keys).amplitude
    return None if amplitude is None else 1e3 * amplitude


def firing() -> Iterator[Claim]:
    """Firing under a steady current of 20 nA"""
    printed, spikes = len(_spikes(0.0, beta_n="printed")), _spikes(0.0)
    yield Claim("spikes with the printed βn", "", printed, 1, "keeps firing", printed > 2)
    yield Claim("spikes with the classic βn", "", len(spikes), 25, "keeps firing", len(spikes) > 2)
    yield Claim("first spike", "ms", 1e3 * spikes[0], 103.10, tolerance=1e-3)
    yield Claim("steady interval", "ms", 1e3 * (spikes[-1] - spikes[-2]), 48.13)
    yield Claim(
        "first spike at the axon's end", "ms", 1e3 * _recording(0.0).crossed[-2], 116.33, tolerance=1e-3
    )
    for name, row, independent, paper in zip(
        "mhn", _soma(0.0)[1:], (0.957, 0.388, 0.643), (1, 0.4, 0.65), strict=True
    ):
        yield Claim(f"highest {name}", "", row.max(), independent, paper, slack=0.05, margin=0.01)


def block() -> Iterator[Claim]:
    """Block at 400 Hz, and recovery"""
    threshold = _block()
    yield Claim(
        "block threshold K", "mV", threshold, 274.7, "it blocks", threshold is not None, tolerance=_BLOCK
    )
    during = sum(1 for spike in _spikes(0.5) if TRAIN_ON < spike <= TRAIN_OFF)
    yield Claim("K = 500 mV: spikes in the soma during the train", "", during, 0, "none", during == 0)
    potential, *gates = _soma(0.5)
    for name, row, independent, paper in zip(
        "mhn", gates, (0.181, 0.207, 0.512), (0.2, 0.25, 0.5), strict=True
    ):
        yield Claim(f"K = 500 mV: mean {name}", "", row.mean(), independent, paper, slack=0.05, margin=0.01)
    mean, ripple = float(potential.mean()), float(np.ptp(potential))
    steady = abs(mean - _soma(0.0)[0].mean()) < 5
    yield Claim("K = 500 mV: mean potential", "mV", mean, -54.0, "changes little", steady)
    yield Claim("K = 500 mV: its ripple", "mV", ripple, 35.1, "changes little", ripple < 10)
    delay = _resumes(0.5)
    yield Claim("K = 500 mV: firing resumes after", "ms", delay, 68.9, "it resumes", delay is not None)
    for amplitude, independent in ((0.5, 0.27), (1.0, 0.38)):
        h = _soma(amplitude, TRAIN_OFF, TRAIN_OFF + 0.05)[2].max()
        text = f"K = {1e3 * amplitude:.0f} mV: highest h in the 50 ms after"
        yield Claim(text, "", h, independent, 0.6, slack=0.05, margin=0.01)
    delay = _resumes(0.5, current="18 nA")
    yield Claim("K = 500 mV, 18 nA: firing resumes after", "ms", delay, None, "it resumes", delay is not None)


def limits() -> Iterator[Claim]:
    """What does not block"""
    slow = _block(frequency="5 Hz")
    yield Claim("5 Hz: block threshold", "mV", slow, None, "no block", slow is None)
    small = _block(soma_diameter="10 um", current="10.2 nA", distance="1 mm")
    text = "a soma of 10 µm, 1 mm from the coil: block threshold"
    yield Claim(text, "mV", small, 58.3, "no block", small is None, tolerance=_BLOCK)


def real_train() -> Iterator[Claim]:
    """What the real coil delivers"""
    given = K_PER_VOLT * COIL_VOLTAGE
    yield Claim("field at 1 mm, by the paper's formula", "V/m", given / 1e-3, 33.9, 20)
    heights = ((np.arange(micro_coil.TURNS) + 0.5) / micro_coil.TURNS - 0.5) * micro_coil.LENGTH
    summed = 1e-3 * loop_potential(np.asarray(COIL_RADIUS), np.asarray(1e-3), heights).sum()
    yield Claim("field at 1 mm, from 20 loops", "V/m", summed * COIL_VOLTAGE / micro_coil.INDUCTANCE, 8.4, 20)
    needed = times(_block(), 1e-3)
    text = "K needed over the coil's, as a square wave"
    yield Claim(text, "×", needed / given, 8.1, "the coil suffices", needed <= given, tolerance=_BLOCK)
    short = needed * 1.25e-3 / (2 * given * COIL_TIME_CONSTANT)
    text = "the same for K × duration, with the real 50 ns"
    yield Claim(text, "×", short, 100_000, "the coil suffices", short <= 1, tolerance=_BLOCK)
    shift = 1e3 * float(np.abs(_spikes(given, waveform="physical") - _spikes(0.0)).max())
    yield Claim("the real train shifts a spike by at most", "ms", shift, 0, margin=0.001)


def all_states() -> Iterator[Claim]:
    """The soma's state during the train, and the least current that keeps it firing"""
    for amplitude, means, resumes in (
        (0.0, (-52.9, 0.223, 0.265, 0.536), None), (0.28, (-53.6, 0.184, 0.215, 0.504), 229.2),
        (1.0, (-53.4, 0.206, 0.193, 0.561), 4.7),
    ):  # fmt: skip
        name = f"K = {1e3 * amplitude:.0f} mV"
        for what, row, expected in zip(("potential", *"mhn"), _soma(amplitude), means, strict=True):
            yield Claim(
                f"{name}: mean {what}", "mV" if expected < 0 else "", row.mean(), expected, margin=0.01
            )
        if resumes:
            yield Claim(f"{name}: firing resumes after", "ms", _resumes(amplitude), resumes, margin=0.1)
    current = least(lambda nano: bool(_spikes(0.0, current=f"{nano} nA")[-1] > CURRENT_OFF - 0.2), 10, 20)
    yield Claim("least current for sustained firing", "nA", current, 16.5)


def all_blocks() -> Iterator[Claim]:
    """Block thresholds with one thing changed"""
    for key, unit, thresholds in (
        ("current", "nA", {17: 102.5, 18: 203.3, 22: 313.4, 25: 356.8, 30: 390.4}),
        ("frequency", "Hz", {1000: 242.5, 2000: 274.2}),
        ("position", "um", {-500: 98.4, -2000: 854.4}),
        ("distance", "um", {600: 162.8, 1000: 131.2, 2000: 134.5}),
    ):
        for value, expected in thresholds.items():
            computed = _block(**{key: f"{value} {unit}"})
            yield Claim(f"{key} = {value} {unit}", "mV", computed, expected, tolerance=_BLOCK)
    for soma, current, expected in (("100 um", "12.6 nA", 175.0), ("10 um", "10.2 nA", 134.9)):
        computed = _block(soma_diameter=soma, current=current)
        yield Claim(
            f"soma_diameter = {soma}, current = {current}", "mV", computed, expected, tolerance=_BLOCK
        )
    yield Claim("grid = fine", "mV", _block(grid="fine"), 272.0, tolerance=_BLOCK)
    blocking = sum(_block(frequency=f"{hertz} Hz") is not None for hertz in (20, 50, 100, 200, 250))
    yield Claim("how many of 20, 50, 100, 200 and 250 Hz block", "", blocking, 0)
