"""A simulated muscle: motor units of skewed sizes, each on one fibre of the nerve."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stimrig.model.nerve.fibres import Fibres, draw_diameters
from stimrig.model.tissue.section import Section

Array = NDArray[np.float64]

#: Times after the stimulus at which a response is computed. Every potential is over by the last.
TIMES = np.arange(361) / 30e3
_WINDOW = TIMES >= 2e-3  # where amplitudes are measured
_VELOCITY = 3.14e6  # conduction velocity per diameter, 1/s: the cable model's 40.8 m/s at 13 µm
_JUNCTION = 0.8e-3  # from the end of the nerve to the start of the muscle's potential
_SIZE_PRINCIPLE = 0.3  # correlation of a unit's log size with its fibre's diameter


def peak_to_peak(waves: Array) -> Array:
    """The amplitude of each row of `waves`, which are sampled at `TIMES`."""
    return np.asarray(np.ptp(waves[..., _WINDOW], axis=-1))


@dataclass(frozen=True, eq=False)
class SimulatedMuscle:
    diameters: Array
    placing: int  # seeds the fibres' places
    sizes: Array  # each unit's potential, peak to peak, in volts
    lengths: Array  # and how long it lasts
    susceptibility: Array  # each fibre's threshold over the cable model's
    hook: Array  # each fibre's threshold at the hook electrode, in volts
    distance: float  # along the nerve from the coil's axis, in metres

    def fibres(self, section: Section) -> Fibres:
        """A muscle's fibres run together, in a part of one fascicle."""
        lateral, depth, _ = section.bundle(len(self.diameters), np.random.default_rng(self.placing))
        return Fibres(self.diameters, lateral, depth)

    def potentials(self, sites: Array | float) -> Array:
        """One row per unit, at `TIMES`, when its fibre fires `sites` from the coil towards the muscle."""
        onset = _JUNCTION + (self.distance - np.clip(sites, -0.03, 0.03)) / (_VELOCITY * self.diameters)
        phase = np.clip((TIMES - onset[:, None]) / self.lengths[:, None], 0, 1)
        cosine = np.cos(np.pi * phase)
        # Two phases of equal area; this one swings between ±2 / √27.
        return np.asarray(self.sizes[:, None] * cosine * (1 - cosine**2) * np.sqrt(27) / 4)


def draw_muscle(rng: np.random.Generator, two_stage: bool) -> SimulatedMuscle:
    count = int(rng.integers(30, 131))
    diameters = draw_diameters(rng.random(count))
    if two_stage:
        thick = rng.random(count) < rng.uniform(0.3, 0.55)
        diameters = np.where(thick, 13.3e-6, 10e-6) + 0.45e-6 * rng.standard_normal(count)
    thickness = (diameters - diameters.mean()) / diameters.std()
    chance = np.sqrt(1 - _SIZE_PRINCIPLE**2) * rng.standard_normal(count)
    sizes = np.exp(0.7 * (_SIZE_PRINCIPLE * thickness + chance))
    return SimulatedMuscle(
        diameters=diameters,
        placing=int(rng.integers(2**32)),
        sizes=sizes / sizes.sum() * np.exp(rng.uniform(np.log(6e-3), np.log(25e-3))),
        lengths=rng.uniform(3.2e-3, 4.2e-3) * rng.uniform(0.9, 1.1, count),
        susceptibility=np.exp(0.03 * rng.standard_normal(count)),
        hook=0.4 * 13e-6 / diameters * np.exp(0.15 * rng.standard_normal(count)),
        distance=rng.uniform(0.038, 0.044),
    )
