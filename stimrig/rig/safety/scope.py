"""The check of an oscilloscope: it waits for this pulse, and what it captured is this pulse."""

import numpy as np

from stimrig.errors import Fault, FaultName
from stimrig.rig.devices import Scope
from stimrig.rig.safety.check import NotReady
from stimrig.rig.safety.pulses import PulseCheck, PulseRequest, TrialOutcome

#: The two peaks differ by less than this factor, beside what a short pulse hides between samples.
_DISAGREEMENT = 1.3
_SMOOTHING = 25


class ScopeAgrees(PulseCheck):
    def __init__(self, scope: Scope) -> None:
        self._scope = scope

    def before_fire(self, stimulus: PulseRequest, now: float) -> None:
        if not self._scope.is_ready():
            raise NotReady(
                FaultName.SCOPE_NOT_READY,
                "The oscilloscope keeps triggering or stopping before the pulse.",
                "Leave its panel alone, and keep its leads away from the relays.",
            )

    def after_pulse(self, outcome: TrialOutcome) -> Fault | None:
        trial, pulse = outcome.trial, outcome.measures
        if pulse is None or "scope" not in trial.traces or trial.labels.get("scope_clipped"):
            return None
        peak = float(np.convolve(trial.traces["scope"].samples, np.ones(_SMOOTHING) / _SMOOTHING).max())
        peaks = [pulse.expected.peak_current]
        if pulse.current:
            peaks = [pulse.current.peak, pulse.expected.peak_current * pulse.current.charge_share]
        if min(peaks) / _DISAGREEMENT <= peak <= max(peaks) * _DISAGREEMENT:
            return None
        return Fault(
            FaultName.SCOPE_MISMATCH,
            f"The oscilloscope captured a peak of {peak:.0f} A, but the pulse had about {peaks[0]:.0f} A.",
            "It may have triggered on something else. Check its leads, and its `probe` key.",
        )
