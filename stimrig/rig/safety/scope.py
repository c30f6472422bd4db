"""The check of an oscilloscope: it waits for this pulse, and what it captured is this pulse."""

from dataclasses import replace

import numpy as np

from stimrig.errors import Fault, FaultName
from stimrig.model.circuit import Discharge
from stimrig.rig.config import RigFile
from stimrig.rig.devices import Scope
from stimrig.rig.safety.check import NotReady
from stimrig.rig.safety.pulses import PulseCheck, PulseRequest, TrialOutcome
from stimrig.trial import Trial

#: The two peaks differ by less than this factor, beside what a short pulse hides between samples.
_DISAGREEMENT = 1.3
_SMOOTHING = 25
#: It records this long past turn-off, for the fall and its ringing.
_AFTER_PULSE = 60e-6


class ScopeAgrees(PulseCheck):
    def __init__(self, scope: Scope, rig: RigFile) -> None:
        self._scope, self._volts_per_ampere = scope, rig.volts_per_ampere

    def expect(self, pulse: Discharge, duration: float | None) -> None:
        length = (duration or float(pulse.time[-1])) + _AFTER_PULSE
        self._scope.expect(pulse.peak_current * self._volts_per_ampere, length)

    def with_capture(self, trial: Trial) -> Trial:
        capture = self._scope.fetch()
        volts = capture.trace
        amperes = replace(
            volts, samples=(volts.samples / self._volts_per_ampere).astype(np.float32), unit="A"
        )
        labels = trial.labels | {"scope_clipped": capture.clipped}
        return replace(trial, traces=trial.traces | {"scope": amperes}, labels=labels)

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
