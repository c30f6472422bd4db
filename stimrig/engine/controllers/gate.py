"""The only way to a stimulus, on every rig: clear the checks, record the intent, and clear them again."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from stimrig.engine.controllers.base import EngineServices, RigController
from stimrig.errors import FaultName
from stimrig.record.events import Intent
from stimrig.rig.safety.check import Check, Checklist, NotReady
from stimrig.trial import Trial

Stimulus = TypeVar("Stimulus")
_CLEARINGS = 3


class StillArmed(Check[Any, Any]):
    """Nobody has stopped the rig, the client answers, no time is missing, and the interlock is closed.

    It comes last in its list, and its answer holds only for a moment.
    """

    valid_for = 0.15

    def __init__(self, controller: RigController) -> None:
        self._controller = controller

    def before_fire(self, stimulus: Any, now: float) -> None:
        self._controller.check()


def clear_to_fire(
    services: EngineServices,
    checklist: Checklist[Stimulus, Any],
    measure: Callable[[], Stimulus],
    intend: Callable[[Stimulus], list[Trial]],
) -> tuple[Stimulus, list[Trial]]:
    """Return the stimulus as last measured, and its trials, which are on disk as intended. Fire at once.

    If this raises, nothing may be fired, and the intents have been recorded as aborted.
    """
    publisher, recorded = services.publisher, []
    services.check_client()
    checklist.clear(stimulus := measure(), publisher.now)
    try:
        for intent in intend(stimulus):
            publisher.emit(Intent(publisher.now(), intent))
            recorded.append(intent)
        # The disk may have taken any time, so all that was known before it counts for nothing.
        for _ in range(_CLEARINGS):
            services.checkpoint(stop_only=True)
            if checklist.clear(stimulus := measure(), publisher.now).expires > publisher.now():
                return stimulus, recorded
        raise NotReady(
            FaultName.CLEARANCE_EXPIRED,
            "The last checks took so long that they no longer held at the gate.",
            "Close programs that load the computer or its USB.",
        )
    except Exception:
        abort(services, recorded)
        raise


def abort(services: EngineServices, intents: list[Trial]) -> None:
    for intent in intents:
        services.publisher.emit_anyway(replace(intent, status="aborted"))
