"""The one shape of a safety check, and the list through which every stimulus passes."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from stimrig.errors import Fault, FaultName
from stimrig.trial import Trial

Stimulus = TypeVar("Stimulus", contravariant=True)
Outcome = TypeVar("Outcome", contravariant=True)


class NotReady(Fault):
    """Nothing was fired, and getting ready once more may help. It is a fault if it keeps happening."""


class Check(Generic[Stimulus, Outcome]):
    """One hazard. A subclass overrides the moments at which it has something to say."""

    #: For how many seconds the answer of `before_fire` holds.
    valid_for = 1.0
    #: The fault of this check that an operator may accept, after which the check is left out.
    waivable: FaultName | None = None

    def review(self, stimulus: Stimulus) -> None:
        """Raise a `Refusal` if no wait would make it safe. The dry run asks too, so nothing is measured."""

    def before_fire(self, stimulus: Stimulus, now: float) -> None:
        """Raise if it must not fire now. Asked before the intent is synced to the disk, and again after."""

    def after_pulse(self, outcome: Outcome) -> Fault | None:
        """What was wrong with the stimulus or its recording, if anything."""
        return None

    def restore(self, trials: list[Trial]) -> None:
        """Take up what was learnt from a resumed session's trials."""


@dataclass(frozen=True)
class Clearance:
    """Every check has agreed to a stimulus, which may be fired until `expires`."""

    expires: float


class Checklist(Generic[Stimulus, Outcome]):
    """Checks in the order in which they are asked. The first objection counts."""

    def __init__(self, checks: Iterable[Check[Stimulus, Outcome]]) -> None:
        self._checks = list(checks)

    def add(self, *checks: Check[Stimulus, Outcome]) -> None:
        self._checks += checks

    def add_first(self, check: Check[Stimulus, Outcome]) -> None:
        self._checks.insert(0, check)

    def review(self, stimulus: Stimulus) -> None:
        for check in self._checks:
            check.review(stimulus)

    def clear(self, stimulus: Stimulus, now: Callable[[], float]) -> Clearance:
        expires = math.inf
        for check in self._checks:
            asked = now()
            check.before_fire(stimulus, asked)
            expires = min(expires, asked + check.valid_for)
        return Clearance(expires)

    def judge(self, outcome: Outcome) -> Fault | None:
        for check in self._checks:
            if fault := check.after_pulse(outcome):
                return fault
        return None

    def restore(self, trials: list[Trial]) -> None:
        for check in self._checks:
            check.restore(trials)

    def can_waive(self, name: str) -> bool:
        return any(check.waivable == name for check in self._checks)

    def waive(self, name: str) -> None:
        self._checks = [check for check in self._checks if check.waivable != name]
