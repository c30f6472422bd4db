"""The checks of what the muscles recorded: a stimulus known to work still does, and nothing clips."""

import math
from collections import defaultdict
from dataclasses import dataclass
from statistics import median

import numpy as np

from stimrig.errors import Fault, FaultName
from stimrig.rig.safety.pulses import PulseCheck, TrialOutcome
from stimrig.trace import Trace
from stimrig.trial import Conditions, Trial

#: So many earlier responses show that a stimulus works: a twitch or two of the muscle's own do not.
_WITNESSES = 3
#: A response is clear from so many times the noise and this share of the muscle's largest.
_CLEAR_OF_NOISE, _CLEAR_SHARE = 10.0, 0.3
#: A response of these volts and this share is too large to come and go with the threshold's jitter.
_STEADY_VOLTS, _STEADY_SHARE = 2.5e-3, 0.5
#: How much stronger a stimulus must be to be sure to work: than one with a smaller response than that,
#: for each minute since, and while other muscles still respond.
_JITTER, _DRIFT, _ONE_MUSCLE = 0.1, 0.012, 0.3
#: Stimuli that were set alike differ by this much.
_SAME_STRENGTH = 0.02
#: Under these shares of its usual size, a response or an artefact has gone.
_NO_RESPONSE, _NO_ARTEFACT = 0.05, 0.15
_ARTEFACT_END = 1.4e-3
#: A pulse from so many volts leaves an artefact on connected electrodes.
_SURE_ARTEFACT = 70.0
_REMEMBERED = 500


@dataclass(frozen=True)
class _Response:
    """One muscle's sweep. Its amplitude, noise and artefact are peak-to-peak volts."""

    time: float
    strength: float
    duration: float
    amplitude: float
    noise: float
    artefact: float

    def lacks(self, found: float, usual: float, share: float) -> bool:
        return found < share * usual + 1.5 * self.noise


def _peak_to_peak(sweep: Trace, start: float, end: float) -> float:
    inside = sweep.samples[(sweep.times >= start) & (sweep.times < end)]
    return float(np.ptp(inside)) if len(inside) else math.nan


def _responses(trial: Trial) -> dict[str, _Response]:
    strength = trial.initial_voltage or trial.intensity
    if not strength or trial.status != "ok" or trial.labels.get("away"):
        return {}
    duration = trial.commanded_duration or 0.0
    return {
        name: _Response(
            trial.time,
            strength,
            duration,
            trial.evoked[name],
            _peak_to_peak(sweep, -16e-3, -1e-3),
            _peak_to_peak(sweep, 0.0, _ARTEFACT_END),
        )
        for name, sweep in trial.sweeps.items()
        if name in trial.amplitudes
    }


class MusclesRespond(PulseCheck):
    """A response has vanished: by the earlier responses to weaker stimuli, or along with its artefact."""

    waivable = FaultName.EMG_LOST

    def __init__(self) -> None:
        #: By the coil's place, or None for an external stimulator, and by muscle.
        self._earlier = defaultdict[tuple[Conditions | None, str], list[_Response]](list)
        self._first_judged = False

    def after_pulse(self, outcome: TrialOutcome) -> Fault | None:
        trial = outcome.trial
        responses = _responses(trial)
        pairs = {name: (each, self._history(trial, name)) for name, each in responses.items()}
        any_responds = any(each.amplitude > _CLEAR_OF_NOISE * each.noise for each in responses.values())
        margin = _ONE_MUSCLE if any_responds else 0.0
        witnesses = {name: _missed_responses(*pair, margin) for name, pair in pairs.items()}
        if self._first_is_blank(trial, responses):
            lost = list(responses)
            finding = "neither a response nor a stimulus artefact: the electrodes may not be connected"
        elif lost := [name for name, pair in pairs.items() if _artefact_gone(*pair)]:
            finding = "neither a response nor the usual stimulus artefact: the electrodes seem to be out"
        elif sum(witnesses.values()) >= _WITNESSES:
            lost = [name for name, count in witnesses.items() if count]
            finding = "no response to a stimulus that is known to work"
        else:
            self.restore([trial])
            return None
        if len(lost) < len(responses):  # The experiment can go on with the other muscles.
            for name in lost:
                self._history(trial, name).clear()
        advice = "Check the electrodes, the amplifier, the coil's position and the animal before going on."
        return Fault(FaultName.EMG_LOST, f"{', '.join(lost)} showed {finding}.", advice)

    def _first_is_blank(self, trial: Trial, responses: dict[str, _Response]) -> bool:
        """The first strong pulse left no trace. That is said once, as an amplifier may blank artefacts."""
        if self._first_judged or not responses or (trial.initial_voltage or 0.0) < _SURE_ARTEFACT:
            return False
        self._first_judged = True
        return all(max(each.amplitude, each.artefact) <= 3 * each.noise for each in responses.values())

    def restore(self, trials: list[Trial]) -> None:
        for trial in trials[-_REMEMBERED:]:
            for name, response in _responses(trial).items():
                history = self._history(trial, name)
                history.append(response)
                del history[:-_REMEMBERED]

    def _history(self, trial: Trial, muscle: str) -> list[_Response]:
        return self._earlier[trial.conditions if trial.initial_voltage else None, muscle]


def _artefact_gone(new: _Response, earlier: list[_Response]) -> bool:
    if not earlier or new.amplitude > 3 * new.noise:
        return False
    usual = new.strength * median(each.artefact / each.strength for each in earlier[-_WITNESSES:])
    return usual > _CLEAR_OF_NOISE * new.noise and new.lacks(new.artefact, usual, _NO_ARTEFACT)


def _missed_responses(new: _Response, earlier: list[_Response], margin: float) -> int:
    """How many of the next weaker stimuli gave a clear response, if all did and this one gave none."""
    largest = max((each.amplitude for each in earlier), default=0.0)

    def clear(each: _Response) -> bool:
        return each.amplitude > max(_CLEAR_OF_NOISE * each.noise, _CLEAR_SHARE * largest)

    def weaker(each: _Response) -> bool:
        needed = margin + _DRIFT * (new.time - each.time) / 60 - _SAME_STRENGTH
        if clear(each) and each.amplitude < max(_STEADY_VOLTS, _STEADY_SHARE * largest):
            needed += _JITTER
        return each.duration <= new.duration and each.strength * (1 + needed) <= new.strength

    nearest = sorted(filter(weaker, earlier), key=lambda each: each.strength)[-_WITNESSES:]
    if all(clear(each) and new.lacks(new.amplitude, each.amplitude, _NO_RESPONSE) for each in nearest):
        return len(nearest)
    return 0


class AmplifierInRange(PulseCheck):
    """No response is clipped, which would make it read too small."""

    waivable = FaultName.AMPLIFIER_CLIPPED

    def after_pulse(self, outcome: TrialOutcome) -> Fault | None:
        labels = outcome.trial.labels
        if labels.get("away") or not (clipped := labels.get("clipped")):
            return None
        return Fault(
            FaultName.AMPLIFIER_CLIPPED,
            f"The amplifier clipped on {', '.join(clipped)}, so the response reads too small.",
            "Check the electrodes. If the responses are really this large, lower the gain, state it in the "
            "rig file, and begin a new session.",
        )
