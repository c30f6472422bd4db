"""The trials of an adaptive block, which are too few for separate curves and are fitted together."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from stimrig.analysis.criterion import FRACTION
from stimrig.analysis.measures import Measures
from stimrig.errors import InputError
from stimrig.results.points import Measured, as_column
from stimrig.trial import Trial

if TYPE_CHECKING:
    from stimrig.analysis.adaptive.mmax_reference import MmaxReference
    from stimrig.analysis.adaptive.pooled import PooledFit

_POOLED_NOTE = "pooled fit: the maximum and the slope are shared across durations"
#: A response this share of Mmax shows that the coil can recruit the whole muscle.
_WHOLE = 0.8


class PooledTrials:
    """A block that took its maxima from Mmax is fitted with the Mmax that the `session` had then."""

    def __init__(
        self,
        trials: Sequence[Trial],
        channels: Sequence[str],
        measured: Measured,
        session: Sequence[Trial] = (),
    ) -> None:
        self._durations = as_column([trial.commanded_duration for trial in trials])
        self._voltages = as_column([trial.initial_voltage for trial in trials])
        self._energies = as_column([trial.energy for trial in trials])
        self._amplitudes = {
            channel: as_column([measured[trial.number].get(channel, Measures()).evoked for trial in trials])
            for channel in channels
        }
        #: Trials before this one bear on the fit; 0 if none do.
        self.refers_before = next((t.number for t in trials if t.labels.get("reference") == "Mmax"), 0)
        self._earlier = [trial for trial in session if trial.number < self.refers_before]
        self._measured = measured

    @cached_property
    def reference(self) -> "MmaxReference":
        from stimrig.analysis.adaptive.mmax_reference import MmaxReference

        return MmaxReference.latest(
            self._earlier,
            lambda trial: {name: each.evoked for name, each in self._measured[trial.number].items()},
        )

    def _fit_with(self, reference: "MmaxReference") -> "PooledFit | None":
        try:
            return reference.fit(self._durations, self._voltages, self._energies, self._amplitudes)
        except InputError:
            return None

    @cached_property
    def fit(self) -> "PooledFit | None":
        """None with too few pulses for it, or so many that separate curves serve."""
        if any(map(self._short_of_mmax, self._amplitudes)):
            _ = (
                self._without_mmax
            )  # The window asks for `fit` in a thread, so all the slow work is done here.
        return self._fit_with(self.reference)

    @cached_property
    def _without_mmax(self) -> "PooledFit | None":
        from stimrig.analysis.adaptive.mmax_reference import NO_REFERENCE

        return self._fit_with(NO_REFERENCE)

    def out_of_reach(self, channel: str, fraction: float = FRACTION) -> bool:
        """Whether the pulses stayed under the channel's threshold."""
        return self.fit is not None and self.reference.out_of_reach(self.fit, channel, fraction)

    def _recruited(self, channel: str) -> float:
        return float(np.nanmax(self._amplitudes[channel], initial=0.0)) / self.reference.maxima[channel]

    def _short_of_mmax(self, channel: str) -> bool:
        return channel in self.reference.maxima and self._recruited(channel) < _WHOLE

    def too_low_to_fit(self, channel: str) -> str:
        """A note if the responses stayed so far under Mmax that they show nothing of the curve's shape."""
        if self.fit is None or channel in self.fit.live or channel not in self.reference.maxima:
            return ""
        if (share := self._recruited(channel)) >= FRACTION:
            return ""
        return f"the responses reach only the foot of the curve: the largest was {share * 100:.0f} % of Mmax"

    def curve_fit(self, channel: str) -> "PooledFit":
        """The fit that gives the channel's plateau, slope and midpoint.

        Where the coil's own responses level off short of Mmax, the plateau is theirs.
        """
        assert self.fit is not None
        if self._short_of_mmax(channel):
            alone = self._without_mmax
            if alone and (channel not in self.fit.live or alone.muscles[channel].status == "ok"):
                return alone
        return self.fit

    def status(self, channel: str) -> Literal["ok", "not_saturated", "no_response"]:
        fit = self.curve_fit(channel)
        status = fit.muscles[channel].status
        if status == "ok" and self._short_of_mmax(channel):
            return "ok" if fit is not self.fit and not self.out_of_reach(channel) else "not_saturated"
        return status

    def notes(self, channel: str) -> tuple[str, ...]:
        if channel not in self.reference.maxima:
            return (_POOLED_NOTE,)
        source = "the plateau and the threshold" if self.plateau_from_mmax(channel) else "the threshold"
        short = f"; the coil's largest response was {self._recruited(channel) * 100:.0f} % of it"
        return _POOLED_NOTE, f"Mmax enters {source}{short if self._short_of_mmax(channel) else ''}"

    def plateau_from_mmax(self, channel: str) -> bool:
        return (
            self.fit is not None and channel in self.reference.maxima and self.curve_fit(channel) is self.fit
        )

    def threshold_ratio(self, later: "PooledTrials", channel: str, rough: float) -> float:
        """The threshold energy of a repetition over this one's. `rough` is that of their separate fits."""
        from stimrig.analysis.adaptive.paired import threshold_ratio

        first, last = ((each._energies, each._amplitudes[channel]) for each in (self, later))
        return threshold_ratio(first, last, rough, channel, self.reference)
