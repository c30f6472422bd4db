"""The pooled fit of a series whose maximum is known from the hook electrode.

A coil often cannot reach the plateau, and the pulses that do are the hottest. The hook's supramaximal sweeps
enter the fit as pulses far above the curve, and its silent ones as pulses far below. So they count for as
much as their number and scatter allow, and the intervals take in the error of Mmax. In a session
without the hook, an earlier series of the coil's that reached its plateau serves instead.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stimrig.analysis.adaptive.pooled import CRITERION, MIN_PULSES, PooledFit, pooled_fit
from stimrig.analysis.adaptive.posterior import Array
from stimrig.analysis.plateau import find_plateau
from stimrig.errors import InputError
from stimrig.trial import Trial

#: Where the hook's sweeps are placed, as multiples of the series' first voltage.
_BELOW, _ABOVE = 0.25, 12.0
#: At most so many sweeps stand for the baseline, and for the plateau.
_SILENT_SWEEPS, _FULL_SWEEPS = 2, 10
HOOK_SWEEPS = _SILENT_SWEEPS + _FULL_SWEEPS
#: A sweep under this share of Mmax is no response.
SILENT = 0.05
#: A threshold may lie this far above the strongest pulse, in ln V, and still count as measured.
_BEYOND = 0.03
#: The kinds of block whose series are meant to span the whole curve.
_REACHING_A_PLATEAU = (
    "electrical-maximum",
    "recruitment",
    "adaptive-recruitment",
    "adaptive-strength-duration",
)


@dataclass(frozen=True)
class MmaxReference:
    """For each muscle that the hook drove to a plateau: Mmax, and the sweeps that stand for it in a fit."""

    maxima: Mapping[str, float]
    sweeps: Mapping[str, Array]

    @classmethod
    def of(cls, stimuli: ArrayLike, amplitudes: Mapping[str, ArrayLike]) -> "MmaxReference":
        """From one series. A missing amplitude is NaN."""
        levels = np.asarray(stimuli, dtype=float)
        order, maxima, sweeps = np.argsort(levels, kind="stable"), {}, {}
        for name, values in amplitudes.items():
            sizes = np.asarray(values, dtype=float)
            plateau, rising = find_plateau(levels, sizes), sizes[order][np.isfinite(sizes[order])]
            if not plateau.reached or rising.min() > plateau.mean / 3:  # Noise alone is level too.
                continue
            silent = [size for size in rising[:_SILENT_SWEEPS] if size < SILENT * plateau.mean]
            full = rising[-min(plateau.count, _FULL_SWEEPS) :]
            maxima[name] = plateau.mean
            sweeps[name] = np.r_[silent, np.full(HOOK_SWEEPS - len(silent) - len(full), np.nan), full]
        return cls(maxima, sweeps)

    @classmethod
    def latest(
        cls, trials: Sequence[Trial], sizes: Callable[[Trial], Mapping[str, float]]
    ) -> "MmaxReference":
        """From the last electrical series among `trials`; with none, from the coil's best plateau."""
        electrical = [trial for trial in trials if trial.kind == "electrical-maximum"]
        series: dict[object, list[Trial]] = defaultdict(list)
        for trial in [each for each in electrical if each.block == electrical[-1].block] or trials:
            if trial.kind in _REACHING_A_PLATEAU:
                series[trial.block, trial.conditions, trial.commanded_duration].append(trial)
        found = []
        for own in series.values():
            rows = [sizes(trial) for trial in own]
            names = dict.fromkeys(name for row in rows for name in row)
            stimuli = [trial.intensity or trial.initial_voltage or 0.0 for trial in own]
            found.append(cls.of(stimuli, {name: [row.get(name, np.nan) for row in rows] for name in names}))
        # A coil may level off short of the whole muscle, so the largest plateaus are taken.
        return max(found, key=lambda each: sum(each.maxima.values()), default=cls({}, {}))

    def fit(
        self,
        durations: ArrayLike,
        voltages: ArrayLike,
        energies: ArrayLike,
        amplitudes: Mapping[str, ArrayLike],
        previous: PooledFit | None = None,
    ) -> PooledFit:
        """As `pooled_fit`. A muscle that stays well short of its threshold counts as not responding."""
        widths, volts, joules = (np.asarray(each, dtype=float) for each in (durations, voltages, energies))
        usable = (volts > 0) & (joules > 0) & np.isfinite(volts * joules)
        if not self.maxima:
            return pooled_fit(widths, volts, joules, amplitudes, previous)
        if usable.sum() < MIN_PULSES:
            raise InputError(f"a pooled fit takes at least {MIN_PULSES} pulses")
        first = int(usable.argmax())
        alike = usable & np.isclose(widths, widths[first], rtol=1e-6, atol=0, equal_nan=True)
        placed = volts[first] * np.repeat([_BELOW, _ABOVE], [_SILENT_SWEEPS, _FULL_SWEEPS])
        table = {}
        for name, values in amplitudes.items():
            own = np.asarray(values, dtype=float)
            table[name] = np.r_[self.sweeps.get(name, np.full(HOOK_SWEEPS, np.nan)), own]
            if name in self.maxima and not (own[usable] > 0.75 * CRITERION * self.maxima[name]).any():
                table[name][:] = np.nan
        return pooled_fit(
            np.r_[np.full(HOOK_SWEEPS, widths[first]), widths],
            np.r_[placed, volts],
            np.r_[placed**2 * joules[alike].sum() / (volts[alike] ** 2).sum(), joules],
            table,
            previous,
        )

    def out_of_reach(self, fit: PooledFit, muscle: str, fraction: float = CRITERION) -> bool:
        """Whether the threshold lies above all the coil's pulses, where the hook's sweeps cannot place it."""
        if muscle not in self.maxima:
            return False
        if (found := fit.criterion(muscle, fit.durations[-1], fraction)) is None:
            return True
        strongest = fit.posterior.drive[fit.posterior.data.pulse >= HOOK_SWEEPS].max()
        return bool(np.log(found.voltage) - fit.parameters.shifts[-1] > strongest + _BEYOND)


#: For a series that stands alone.
NO_REFERENCE = MmaxReference({}, {})
