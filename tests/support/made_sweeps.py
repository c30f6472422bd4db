"""Sweeps with known waves, among the artefacts and noise of other laboratories' recordings."""

import numpy as np

from stimrig.trace import Trace

#: By name: the artefact in mV at full strength, against time in ms.
ARTEFACTS = {
    "none": lambda t: 0 * t,
    "spike": lambda t: 20.0 * (t < 0.3),
    "long pulse": lambda t: 15.0 * (t < 1) * np.exp(-t / 4) - 2 * (t >= 1) * np.exp(-t / 1.5),
    "biphasic": lambda t: 10.0 * (t < 0.5) - 10.0 * ((t >= 0.5) & (t < 1)),
    "tail": lambda t: 5.8 * np.exp(-t / 3),
    "slow tail": lambda t: 30.0 * (t < 0.2) - 4 * np.exp(-t / 12),
    "overshoot": lambda t: 12 * np.exp(-t / 0.8) - 2 * np.exp(-t / 6),
    "ringing": lambda t: 15 * np.exp(-t / 0.35) * np.sin(2 * np.pi * t / 0.9),
    "blocked": lambda t: np.minimum(40 * np.exp(-t / 1.5), 8),
}
#: By name: a wave of size 1 from peak to peak, against its own time from 0 to 1.
SHAPES = {
    "sine": lambda u: np.sin(2 * np.pi * u) / 2,
    "smooth": lambda u: np.sin(2 * np.pi * u) * np.sin(np.pi * u) ** 2 / 1.299,
    "triphasic": lambda u: np.sin(3 * np.pi * u) * np.sin(np.pi * u) / 1.5625,
    "monophasic": lambda u: -(np.sin(np.pi * u) ** 2),
}


def wave(times, onset, length, shape="sine"):
    along = (times - onset) / length
    return np.where((along >= 0) & (along <= 1), SHAPES[shape](np.clip(along, 0, 1)), 0)


def sweeps(
    waves, artefact="none", rate=10e3, span=(-20, 100), noise=0.01, hum=0.0, drift=0.0, count=30, seed=0
):
    """`waves` are (onset in ms, length in ms, each sweep's size in mV or the largest, shape)."""
    rng = np.random.default_rng(seed)
    times = np.arange(round(span[0] * rate / 1e3), round(span[1] * rate / 1e3) + 1) / rate * 1e3
    strengths = np.linspace(0.2, 1, count)
    recruited = 1 / (1 + np.exp(-(strengths - 0.55) * 16))
    made = []
    for index, strength in enumerate(strengths):
        mv = strength * np.where(times >= 0, ARTEFACTS[artefact](np.maximum(times, 0)), 0)
        for onset, length, size, shape in waves:
            sizes = size * recruited if np.isscalar(size) else size
            mv += sizes[index] * wave(times, onset * (1 + 0.02 * rng.normal()), length, shape)
        mv += hum * np.sin(2 * np.pi * (times / 20 + rng.random())) + drift * rng.normal() * times / 100
        mv += noise * rng.standard_normal(len(times)) + rng.normal() * 0.1
        made.append(Trace(mv / 1e3, rate, times[0] / 1e3))
    return made
