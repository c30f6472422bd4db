"""Ye 2022: a micro-coil's pulse fires an axon. The printed βn and the fine grid, unless a claim says not."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from stimrig.model.live.micro_coil import COIL_VOLTAGE, K_PER_VOLT
from stimrig.model.papers.claims import Claim, found, least, solved, times
from stimrig.model.scenarios import YeAxon
from stimrig.model.scenarios.ye import COIL_TIME_CONSTANT
from stimrig.model.solver.cable import FieldDrive
from stimrig.model.solver.cable_solver import run

_SITE = 50
"""Solvers may differ by this many micrometres in the site."""


def _axon(distance: int = 300, **keys: object) -> YeAxon:
    return YeAxon().changed({"distance": f"{distance} um", **keys})


def _threshold(axon: YeAxon) -> float:
    return times(solved(axon).amplitude)


@lru_cache(maxsize=64)
def _start(axon: YeAxon, factor: float) -> tuple[float, float, float]:
    """Site in µm, latency in ms and velocity, at `factor` times the threshold."""
    course = axon.simulate(factor * _threshold(axon))
    return times(course.site, 1e6), times(course.latency, 1e3), times(course.velocity)


def _steepest(axon: YeAxon) -> tuple[float, float]:
    """The peak of the activating function for K = 1 V, and its distance from the coil in µm."""
    x = np.arange(10_000) * 1e-7
    gradient = np.abs(np.gradient(axon.field(x), x))
    return float(gradient.max()), 1e6 * float(x[gradient.argmax()])


def _switch(axon: YeAxon) -> float:
    """The K from which the first phase starts the spike."""
    cables, drive, low = axon.cables(), axon.drive().between(0.0, 10e-3), _threshold(axon)
    return least(
        lambda k: bool(cables.x[0, run(cables, drive, k).crossed.argmin()] < 0), 1.05 * low, 1.4 * low
    )


def activation() -> Iterator[Claim]:
    """Threshold, and the two kinds of activation"""
    near, far = _axon(), _axon(800)
    peak, place = _steepest(near)
    yield Claim("activating function's peak at y = 300 µm", "µm", place, 173.2, 173.2)
    yield Claim("activating function's peak at y = 800 µm", "µm", _steepest(far)[1], 461.9)
    yield Claim("rest", "mV", 1e3 * near.cables().start, -70.25, -65, slack=1, tolerance=1e-4)
    yield Claim("threshold K", "mV", 1e3 * _threshold(near), 36.94, 34.6)
    yield Claim("threshold as an activating function", "kV/m²", peak * _threshold(near) / 1e3, 266.6, 250)
    classic = peak * _threshold(_axon(beta_n="classic")) / 1e3
    yield Claim("the same with the classic βn", "kV/m²", classic, 217.1, 250)
    yield Claim("the same at y = 800 µm", "kV/m²", _steepest(far)[0] * _threshold(far) / 1e3, 73.7, 250)
    site, latency, _ = _start(near, 1.05)
    text = "at 1.05 × threshold (Type I)"
    yield Claim(f"{text}: site", "µm", site, 765, "phase 2's side", site > 0, margin=_SITE)
    yield Claim(f"{text}: latency", "ms", latency, 5.32)
    strong = times(near.simulate(500e3 / peak).site, 1e6)
    yield Claim("at 500 kV/m² (Type II): site", "µm", strong, None, "phase 1's side", strong < 0)
    switch = _switch(near)
    yield Claim("Type II begins at", "kV/m²", peak * switch / 1e3, 321, 500, direction=strong < 0)
    ends = near.simulate(2 * _threshold(near)).crossed[[0, -1]]
    both = bool(np.isfinite(ends).all())
    yield Claim("velocity", "m/s", _start(near, 2)[2], 1.370, "travels both ways", both, tolerance=0.02)


def sites() -> Iterator[Claim]:
    """Where the spike starts"""
    near = _axon()
    first, second = _start(near, 1.05)[0], _start(near, 2)[0]
    closest = _start(near, 1.02)[0]
    yield Claim("Type I, at 1.02 × threshold", "µm", closest, 850, 1000, None, closest > 0, margin=_SITE)
    yield Claim("Type II, at 2 × threshold", "µm", second, -667, -1000, None, second < 0, margin=_SITE)
    for text, shift, independent, paper in (
        ("on reversing the current", first - _start(near, -1.05)[0], 1530, 400),
        ("from Type I to Type II", first - second, 1430, 400),
        ("outwards from y = 300 to 800 µm", _start(_axon(800), 1.05)[0] - first, 330, 150),
    ):
        yield Claim(f"shift {text}", "µm", shift, independent, paper, direction=shift > 0, margin=_SITE)
    text = "Type I's site, against the activating function's peak"
    yield Claim(text, "µm", first, 765, 173.2, direction=first > 0, margin=_SITE)
    cables = near.cables()
    weak = run(cables, near.drive().between(0.0, 1e-3), 1e-4).state[:, 0]
    site = -1e6 * cables.x[0, weak.argmax()]
    yield Claim("a weak field's peak depolarisation after 1 ms", "µm", site, 542, margin=13)


def gates() -> Iterator[Claim]:
    """What the gates do"""
    near, coarse = _axon(), _axon(grid="paper")
    cables, drive, threshold = near.cables(), near.drive(), _threshold(near)
    before = run(cables, drive.between(0.0, 2.5e-3), 1.05 * threshold).state
    yield Claim("Type I: h before phase 2", "", before[:, 2].max(), 0.79, 0.8, slack=0.05, margin=0.01)
    column = int(np.abs(cables.x[0] - 1e-6 * _start(near, 2)[0]).argmin())
    _, m, h, _ = run(cables, drive.between(0.0, 1e-3), 2 * threshold).state[column]
    resting = cables.initial
    yield Claim("Type II: m after phase 1", "", m, 0.40, 0.3, None, m > resting[1], 0.05, margin=0.01)
    yield Claim("Type II: h after phase 1", "", h, 0.56, "unchanged", abs(h - resting[2]) < 0.05, margin=0.01)

    cables, drive, threshold = coarse.cables(), coarse.drive(), _threshold(coarse)

    def fires_without_extra_h(amplitude: float) -> bool:
        state = run(cables, drive.between(0.0, 2.5e-3), amplitude).state
        state[:, 2] = np.minimum(state[:, 2], resting[2])
        return run(cables, drive.between(2.5e-3, 30e-3), amplitude, until_fired=True, state=state).fired

    capped = 100 * (least(fires_without_extra_h, threshold, 1.2 * threshold) / threshold - 1)
    alone = 100 * (_threshold(_axon(grid="paper", second_phase=False)) / threshold - 1)
    text = "threshold's rise with h held to rest (paper's grid)"
    yield Claim(text, "%", capped, 0.8, "h is the cause", capped > alone / 2, capped > 0, margin=0.1)
    yield Claim("threshold's rise without phase 2 (paper's grid)", "%", alone, 12, margin=0.5)


def real_pulse() -> Iterator[Claim]:
    """The 50 ns that the real coil delivers"""
    given = K_PER_VOLT * COIL_VOLTAGE
    yield Claim("the coil's K at 2.16 V, by the paper's formula", "mV", 1e3 * given, 33.93)
    cables, step = _axon().cables(), 10e-9
    wave = -np.diff(np.exp(-np.arange(200) * step / COIL_TIME_CONSTANT)) * COIL_TIME_CONSTANT / step
    ran = run(cables, FieldDrive(step, wave, True), given, probes=np.arange(cables.counts[0]))
    moved = 1e3 * np.abs(ran.frames[..., 0] - cables.start).max()
    yield Claim("the real pulse moves the membrane by", "mV", moved, 0.013, margin=0.0005)
    needed = _threshold(_axon(waveform="physical"))
    # The independent values have two digits.
    yield Claim("threshold K with real pulses", "V", needed, 500, margin=10)
    yield Claim(
        "over the coil's K", "×", needed / given, 15_000, "the coil suffices", needed <= given, margin=500
    )


def all_thresholds() -> Iterator[Claim]:
    """Thresholds, sites and velocities for both βn and both distances"""
    for beta_n, distance, thresholds, switch, starts in (
        ("printed", 300, (37.17, 36.94, 41.53), 44.5,
         (850, 6.27, 676, 4.57, -732, 1.73, -667, 1.13, -439, 0.34)),
        ("printed", 800, (73.11, 72.58, 77.43), 83.2,
         (1194, 6.63, 954, 4.79, -1102, 1.80, -1012, 1.24, -809, 0.52)),
        ("classic", 300, (30.28, 30.09, 34.08), 38.1,
         (966, 7.33, 744, 5.13, -798, 2.07, -703, 1.36, -473, 0.48)),
        ("classic", 800, (58.24, 57.84, 61.20), 68.9,
         (1300, 7.81, 1037, 5.48, -1171, 2.12, -1063, 1.46, -845, 0.65)),
    ):  # fmt: skip
        axon, name = _axon(distance, beta_n=beta_n), f"{beta_n} βn, y = {distance} µm"
        cases: dict[str, dict[str, object]] = {
            "paper's grid": {"grid": "paper"},
            "fine grid": {},
            "phase 1 alone": {"second_phase": False},
        }
        for (case, keys), expected in zip(cases.items(), thresholds, strict=True):
            yield Claim(f"{name}: threshold, {case}", "mV", 1e3 * _threshold(axon.changed(keys)), expected)
        yield Claim(f"{name}: Type II begins at", "mV", 1e3 * _switch(axon), switch)
        for factor, site, latency in zip((1.02, 1.1, 1.5, 2, 4), starts[::2], starts[1::2], strict=True):
            yield Claim(f"{name}: site at {factor} ×", "µm", _start(axon, factor)[0], site, margin=_SITE)
            yield Claim(
                f"{name}: latency at {factor} ×", "ms", _start(axon, factor)[1], latency, margin=0.006
            )
        velocity = {"printed": 1.370, "classic": 1.442}[beta_n]
        yield Claim(f"{name}: velocity", "m/s", _start(axon, 2)[2], velocity, tolerance=0.02)
    physical = found("ye-axon", beta_n="classic", waveform="physical").amplitude
    yield Claim("classic βn: threshold K with real pulses", "V", physical, 430, margin=10)
