"""Fibres as chains of compartments, and what drives them: the parts that every model gives the solver."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stimrig.errors import InputError
from stimrig.model.nerve.membrane import Membrane
from stimrig.trace import Floats

Indices = NDArray[np.int64]

# The columns of `Cables.sites`. AXIAL and SHUNT belong to the link towards the next site: the first joins the
# two sites directly, the second joins each of them to the passive compartments between.
CAPACITANCE, LEAK, SODIUM, POTASSIUM, SOURCE, AXIAL, SHUNT = range(7)
SITE_FACTOR = 1.02
"""Site and latency are taken at this multiple of the threshold."""


def _check_finite(*arrays: Floats) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise InputError(
            "the field or its waveform is not finite here; this case is outside the model's range"
        )


@dataclass(frozen=True, eq=False)
class Cables:
    """Fibres with sealed ends, each in the field of a unit drive. The first axis of every array is the fibre.

    A site is a compartment with channels. Fibres with fewer sites than the longest are padded.
    """

    membrane: Membrane
    start: float
    """The potential at time zero, with the gates steady."""
    x: Floats
    counts: Indices
    sites: Floats
    detectors: Indices
    """A fibre has fired once one of these sites has risen through `level`."""
    level: float
    modes: Floats
    """The decay rate and the weight of each mode of the passive compartments between two sites."""
    mode_source: Floats

    def __post_init__(self) -> None:
        _check_finite(self.sites, self.mode_source)

    def __getitem__(self, chosen: Indices) -> "Cables":
        return Cables(
            self.membrane, self.start, self.x[chosen], self.counts[chosen], self.sites[chosen],
            self.detectors[chosen], self.level, self.modes[chosen], self.mode_source[chosen],
        )  # fmt: skip

    @property
    def initial(self) -> Floats:
        """The solver's state of a site at time zero."""
        return np.array([self.start - self.membrane.reversal, *self.membrane.steady(self.start)])


def membrane_sites(membrane: Membrane, area: Floats) -> Floats:
    """Unconnected, undriven sites with the given membrane areas."""
    sites = np.zeros((*area.shape, 7))
    sites[..., CAPACITANCE] = area * membrane.capacitance
    sites[..., LEAK] = area * membrane.leak
    sites[..., SODIUM] = sites[..., POTASSIUM] = area
    return sites


def cylinders(
    membrane: Membrane, lengths: Floats, diameters: Floats, resistivity: float, potential: Floats
) -> Floats:
    """The sites of a chain of cylinders. `potential` is the field's line integral up to each centre."""
    sites = membrane_sites(membrane, np.pi * diameters * lengths)
    half = resistivity * lengths / 2 / (np.pi * diameters**2 / 4)
    sites[:-1, AXIAL] = 1 / (half[:-1] + half[1:])
    sites[:, SOURCE] = -np.diff(sites[:-1, AXIAL] * np.diff(potential), prepend=0, append=0)
    return sites


def nearest(x: Floats, *places: float) -> Indices:
    """The site nearest to each place."""
    return np.array([np.abs(x - place).argmin() for place in places], np.int64)


def unmyelinated(membrane: Membrane, start: float, x: Floats, sites: Floats, detectors: Indices) -> Cables:
    """One fibre with channels in every compartment. It fires at 0 mV."""
    counts, modes, mode_source = np.array([len(x)], np.int64), np.zeros((1, 0, 2)), np.zeros((1, 0, len(x)))
    return Cables(membrane, start, x[None], counts, sites[None], detectors[None], 0.0, modes, mode_source)


@dataclass(frozen=True, eq=False)
class FieldDrive:
    """The field's mean over each time step, per unit of amplitude, and any current injected at one site."""

    step: float
    wave: Floats
    backward_euler: bool = False
    injected: Floats = field(default_factory=lambda: np.zeros(0))
    injected_site: int = 0
    start: float = 0.0
    """The time at which the first step begins."""

    def __post_init__(self) -> None:
        _check_finite(self.wave, self.injected)

    def between(self, start: float, end: float) -> "FieldDrive":
        part = slice(round((start - self.start) / self.step), round((end - self.start) / self.step))
        return replace(self, wave=self.wave[part], injected=self.injected[part], start=start)


class Shortcuts(NamedTuple):
    """When a membrane's outcome is known before a spike arrives, or the time runs out."""

    rest_band: float = 0.0
    rest_time: float = 0.0
    """No spike follows once a fibre has stayed `rest_time` seconds within `rest_band` volts of its start."""
    spike: float = 0.0
    """A spike always travels once the drive can no longer move the membrane by this many volts."""


NO_SHORTCUTS = Shortcuts()
UNMYELINATED = Shortcuts(rest_band=1e-3, rest_time=2e-3)
"""Hodgkin-Huxley membranes swing through rest on the way to a rebound spike, so they get time to show one."""


class FibreThresholds(NamedTuple):
    """For each fibre: the least amplitude that fires it, and where and when it starts at 1.02 times that.

    A fibre that never fires has an infinite threshold, and NaN for the other two.
    """

    threshold: Floats
    site: Floats
    latency: Floats
    out_of_range: NDArray[np.bool_]
    """The fibre was driven past any potential that a membrane survives before it fired."""
