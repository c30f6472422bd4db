"""What a session's trials so far say about the animal, for a block that builds on them."""

import math
from collections.abc import Generator, Iterable, Mapping, Sequence
from statistics import fmean, median
from typing import Any

from stimrig.analysis.adaptive.mmax_reference import SILENT, MmaxReference
from stimrig.analysis.adaptive.pooled import CRITERION
from stimrig.model.nerve.typical_threshold import typical_threshold
from stimrig.protocol.blocks.base import Context
from stimrig.protocol.blocks.courses import Choice
from stimrig.protocol.steps import STOP, Ask, Report, Step
from stimrig.trial import Trial

#: A muscle whose Mmax is not known is taken to have this one, in volts.
_USUAL_MMAX = 10e-3
#: The usual width of a recruitment curve, in ln V.
_WIDTH = 0.11
#: Between these shares of Mmax, a response tells how far its pulse was from the threshold.
_TELLING = 0.02, 0.9
#: A living animal responds to a pulse this many times its known threshold.
_SURE = 1.5
#: And to a pulse this many times one that has just evoked a threshold response.
_SURE_AGAIN = 1.1
_SKIP, _GO_ON = "Skip this block", "Go on"


def above_threshold(share: float) -> float:
    """About how far, in ln V, a pulse that evoked this share of Mmax lay above the threshold."""
    share = min(max(share, _TELLING[0]), _TELLING[1])
    return _WIDTH * math.log(share / (1 - share) * (1 - CRITERION) / CRITERION)


class EarlierTrials:
    """Reads `context.history` as it stands when the block begins."""

    def __init__(self, context: Context, channels: Sequence[str]) -> None:
        self._context, self._channels = context, channels
        self._trials = [t for t in context.history if t.status == "ok" and not t.labels.get("away")]
        self.reference = MmaxReference.latest(
            self._trials, lambda trial: {name: trial.evoked.get(name, math.nan) for name in channels}
        )

    def shares(self, trial: Trial) -> dict[str, float]:
        """Each response over its Mmax. If only some muscles have an Mmax, the others are left out."""
        maxima = self.reference.maxima or dict.fromkeys(self._channels, _USUAL_MMAX)
        found = {name: trial.evoked.get(name, math.nan) / maximum for name, maximum in maxima.items()}
        return {name: share for name, share in found.items() if math.isfinite(share)}

    def responded(self, trial: Trial) -> bool:
        return any(share >= SILENT for share in self.shares(trial).values())

    def thresholds(self, durations: Iterable[float | None]) -> dict[float | None, float]:
        """Roughly the muscles' mean threshold voltages, from pulses with a coil in this place; or none."""
        rig, here = self._context.rig, self._context.conditions
        relative = []
        for trial in self._trials:
            then, shares = trial.conditions, list(self.shares(trial).values())
            if not (then and shares and trial.initial_voltage and SILENT <= fmean(shares) <= _TELLING[1]):
                continue
            if (then.offset, then.gap, then.reversed) == (here.offset, here.gap, here.reversed):
                usual = typical_threshold(rig.arrangement(then), trial.commanded_duration)
                relative.append(trial.initial_voltage / math.exp(fmean(map(above_threshold, shares))) / usual)
        if not relative:
            return {}
        return {each: median(relative) * typical_threshold(rig.arrangement(here), each) for each in durations}

    def _silent_to(self) -> str | None:
        """What the animal has failed to respond to, if it has responded to nothing since."""
        answered = [index for index, trial in enumerate(self._trials) if self.responded(trial)]
        runs = {self._trials[index].run for index in answered[-1:]}
        since = {t.kind for t in self._trials[max(answered, default=-1) + 1 :] if t.run not in runs}
        if "electrical-maximum" in since:
            return "the hook electrode"
        return "the coil in any position" if since & {"position", "adaptive-position"} else None

    def worth_stimulating(self, kind: str) -> Generator[Step, Any, bool]:
        """Only the operator can have the voltage climb on an animal that seems dead."""
        if (stimulus := self._silent_to()) is None:
            return True
        finding = f"No muscle responded to {stimulus}"
        advice = "Check the animal and the electrodes. If you go on, the voltage may climb to its limit."
        if (yield Ask(f"{finding}. {advice}", "no-response", (_SKIP, _GO_ON, STOP))).choice == _GO_ON:
            return True
        yield Report(kind, f"{finding}, so this block gave no pulse.", False, {"pulses": 0})
        return False


class ResponseWatch:
    """Notices a pulse that should have evoked a response and did not. A search would answer it by climbing.

    Such a pulse is to be repeated, and if that is silent too, the responses are `lost`.
    """

    def __init__(self, earlier: EarlierTrials, expected: Mapping[float | None, float]) -> None:
        self._earlier, self._expected, self._sure = earlier, expected, _SURE
        self.to_repeat: Choice | None = None
        self.lost = False

    def add(self, choice: Choice, trial: Trial) -> None:
        shares = self._earlier.shares(trial)
        if not self._expected or not shares:
            return
        strength = choice[0] / self._expected[choice[1]]
        missed = strength >= self._sure and not self._earlier.responded(trial)
        self.lost, self.to_repeat = missed and self.to_repeat is not None, choice if missed else None
        # One muscle may twitch of itself, so it takes several to say where a response is sure.
        if len([share for share in shares.values() if share >= CRITERION]) > 1:
            self._sure = min(self._sure, _SURE_AGAIN * strength)
