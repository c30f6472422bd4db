"""Recruitment curves of made sweeps, clean and with each kind of dirt. The seed draws the rest."""

from dataclasses import dataclass, replace

import numpy as np

from stimrig.record.events import Ended, Started
from stimrig.record.session import Session
from stimrig.trace import Trace
from stimrig.trial import Trial


def _bump(u, at, width):
    return np.exp(-(((u - at) / width) ** 2))


#: Of the time from the onset, in durations of the wave.
SHAPES = {
    "sine": lambda u: np.sin(2 * np.pi * u) * ((u > 0) & (u < 1)),
    "biphasic": lambda u: (0.5 - u) * _bump(u, 0.5, 0.22),
    "damped": lambda u: np.sin(2 * np.pi * u) * np.exp(-1.5 * np.abs(u)) * (u > 0),
    "triphasic": lambda u: _bump(u, 0.5, 0.13) - 0.4 * _bump(u, 0.25, 0.11) - 0.55 * _bump(u, 0.8, 0.15),
    "polyphasic": lambda u: np.sin(5 * np.pi * u) * np.sin(np.pi * u.clip(0, 1)) ** 0.8 * (1.2 - u),
    "slow tail": lambda u: (
        _bump(u, 0.3, 0.13)
        - 0.7 * _bump(u, 0.6, 0.15)
        - 0.2 * (1 + np.tanh(8 * (u - 0.7))) * np.exp(-np.abs(u))
    ),
}
#: The rate, the sweep's ends, the window, and the wave's onset and duration, in seconds.
RECORDINGS = {
    "rig": (30e3, (-20e-3, 25e-3), (2e-3, 16e-3), 2.5e-3, 4e-3),
    "10 kS/s": (10e3, (-10e-3, 30e-3), (2e-3, 16e-3), 2.5e-3, 4e-3),
    "short": (20e3, (-2e-3, 18e-3), (2e-3, 16e-3), 2.5e-3, 4e-3),
    "no baseline": (25e3, (0.0, 30e-3), (2e-3, 16e-3), 2.5e-3, 4e-3),
    "human": (2e3, (-50e-3, 100e-3), (3e-3, 50e-3), 5e-3, 14e-3),
}
#: Each kind of dirt, its word, and the range of its size as a share of the largest response.
KINDS = {
    "hard clipping": ("clipped", 0.05, 0.7),
    "soft clipping": ("clipped", 0.05, 0.7),
    "one-sided clipping": ("clipped", 0.05, 0.8),
    "tail": ("artefact", 0.02, 0.8),
    "hum": ("hum", 0.01, 0.2),
    "hum with harmonics": ("hum", 0.01, 0.2),
    "background": ("background", 0.004, 0.07),
    "drift": ("drift", 0.02, 0.5),
    "second wave": ("second-wave", 0.08, 0.7),
    "wave cut by the window": ("outside-window", 0.2, 0.9),
    "wave after the window": ("outside-window", 0.02, 0.6),
}
LEVELS = np.repeat(np.arange(80.0, 401.0, 40.0), 3)


@dataclass(frozen=True)
class Nerve:
    seed: int = 0
    recording: str = "rig"
    shape: str = "biphasic"
    maximum: float = 8e-3
    noise: float = 10e-6
    kind: str = ""
    #: Clipping takes this share off the peak. The others add this share of `maximum`.
    size: float = 0.0

    @classmethod
    def drawn(cls, seed, kind=""):
        rng = np.random.default_rng([seed, 1])
        recording, shape = str(rng.choice(list(RECORDINGS))), str(rng.choice(list(SHAPES)))
        maximum = np.exp(rng.uniform(np.log(2e-3), np.log(20e-3)))
        size = np.exp(rng.uniform(*np.log(KINDS[kind][1:]))) if kind else 0.0
        return cls(seed, recording, shape, maximum, maximum * rng.uniform(0.0003, 0.004), kind, size)

    @property
    def clean(self):
        return replace(self, kind="")

    def session(self):
        rate, (start, end), window, onset, duration = RECORDINGS[self.recording]
        times = np.arange(round(start * rate), round(end * rate)) / rate
        rng, dirt = np.random.default_rng([self.seed, 2]), np.random.default_rng([self.seed, 3])
        middle, steepness = rng.uniform(190, 270), rng.uniform(3, 8)
        shares = 1 / (1 + np.exp(-steepness * ((LEVELS / middle) ** 2 - 1)))
        sizes = (self.maximum * shares * (1 + 0.05 * rng.standard_normal(len(LEVELS))))[:, None]
        sign, height = rng.choice([-1, 1]), np.ptp(SHAPES[self.shape](np.linspace(0, 2, 2000)))
        # A weak stimulus evokes a later wave, and a strong one a longer.
        onsets = onset + duration * (0.08 * (1 - shares) + 0.01 * rng.standard_normal(len(LEVELS)))
        durations = (duration * rng.uniform(0.85, 1.15) * (0.92 + 0.08 * shares))[:, None]

        def wave(delay=0.0):
            return sign * SHAPES[self.shape]((times - onsets[:, None] - delay) / durations) / height

        strength = LEVELS[:, None] / 400
        sweeps = sizes * wave()
        noise = self.noise * rng.standard_normal(sweeps.shape)
        size = self.size * self.maximum
        if self.kind.endswith("clipping"):
            sweeps = self._clipped(sweeps)
        elif self.kind == "tail":
            decay = duration * np.exp(dirt.uniform(np.log(0.25), np.log(2.5)))
            tail = np.exp(-np.maximum(times - window[0], -window[0]) / decay) * (times >= 0)
            sweeps += dirt.choice([-1, 1]) * size * strength ** dirt.choice([1, 2]) * tail
        elif self.kind.startswith("hum"):
            cycles = dirt.choice([50, 60]) * dirt.uniform(0.998, 1.002) * times + dirt.random(
                (len(LEVELS), 1)
            )
            harmonics = {1: 1.0, 2: 0.15, 3: 0.5, 5: 0.25} if self.kind != "hum" else {1: 1.0}
            for order, share in harmonics.items():
                sweeps += size * share * np.sin(2 * np.pi * (order * cycles + dirt.random()))
        elif self.kind == "background":
            frequencies = np.fft.rfftfreq(4 * len(times), 1 / rate)
            band = (frequencies > 20) & (frequencies < dirt.choice([250, 500, 3000]))
            white = np.fft.rfft(dirt.standard_normal((len(LEVELS), 4 * len(times))))
            activity = np.fft.irfft(white * band)[:, : len(times)]
            sweeps += size * activity / activity.std()
        elif self.kind == "drift":
            phases = 2 * np.pi * (times / 20 / (window[1] - window[0]) + dirt.random((len(LEVELS), 1)))
            sweeps += size * 20 / (2 * np.pi) * np.sin(phases)
        elif self.kind == "second wave":  # A reflex comes first, and may be blocked as the M-wave grows.
            recruited = 1 / (1 + np.exp(-steepness * ((LEVELS / 0.75 / middle) ** 2 - 1)))
            left = 1 - dirt.choice([0.0, 0.9]) * shares
            sweeps += size * (recruited * left)[:, None] * wave(duration * dirt.uniform(1.1, 1.9))
        elif self.kind == "wave cut by the window":
            window = (window[0], onset + duration * max(1 - self.size, 0.15))
        elif self.kind == "wave after the window":
            window = (window[0], onset + 1.3 * duration)
            early = 1 / (1 + np.exp(-steepness * ((LEVELS / 1.3 / middle) ** 2 - 1)))
            sweeps = size * early[:, None] * wave() + sizes * wave(2.2 * duration)
        spike = (
            2
            * self.maximum
            * strength
            * np.sin(2 * np.pi * times / 0.8e-3)
            * ((times >= 0) & (times < 0.8e-3))
        )
        trials = [
            Trial(
                number, 5.0 * number, block="imported", kind="imported", intensity=level**2 / 1e4,
                sweeps={"EMG": Trace(sweep.astype(np.float32), rate, times[0])},
            )
            for number, (level, sweep) in enumerate(zip(LEVELS, sweeps + spike + noise, strict=True), 1)
        ]  # fmt: skip
        header = Started("Made", ("EMG",), window=(*window, 1.4e-3))
        return Session([header, *trials, Ended(200.0, "finished")])

    def _clipped(self, sweeps):
        peak = np.abs(sweeps[-3:]).max(axis=1).mean()
        level = (1 - self.size) * peak
        if self.kind == "hard clipping":
            return sweeps.clip(-level, level)
        if self.kind == "one-sided clipping":
            return sweeps.clip(max=level) if sweeps.max() > -sweeps.min() else sweeps.clip(min=-level)
        drives = np.linspace(0.05, 6, 500)
        limit = peak / np.interp(self.size, 1 - np.tanh(drives) / drives, drives)
        return limit * np.tanh(sweeps / limit)
