"""Recording the muscles with the rig safe: at rest, or around an external stimulator's pulse."""

import math
from dataclasses import replace

from stimrig.engine.controllers.acquisition import LATENCY, span_of, with_sweeps
from stimrig.engine.controllers.base import RigController
from stimrig.engine.dry_run import check_listening
from stimrig.errors import Fault, FaultName
from stimrig.protocol.steps import Listen
from stimrig.rig.onsets import TRIGGER_WIDTH, SyncOnsets
from stimrig.rig.safety.pulses import TrialOutcome
from stimrig.rig.streams import Tap
from stimrig.rig.sweeps import Sweeps
from stimrig.trace import SweepSpan
from stimrig.trial import Trial, protocol_labels

_LOOK = 0.05
#: The sync line's noise is measured for this long before a trigger is looked for.
_QUIET = 0.02


def listen(controller: RigController, step: Listen, trial: Trial) -> Trial | None:
    """Record and return the trial; None if the trigger did not come."""
    services, rig, found = controller.services, controller.rig, Sweeps()
    check_listening(rig, step)
    services.publisher.check_room()
    services.say(step.text or "Recording")
    with controller.streams.taps(rig.muscles) as taps:
        services.hooks.before(trial.number, step)
        if not step.triggered:
            services.wait(step.seconds)
            for tap in taps:
                tap.fill(round(step.seconds * tap.rate) + 1)
                found.add(tap, rig, 0, SweepSpan(0.0, step.seconds))
        elif not _triggered(controller, taps, step.seconds, found):
            return None
    trial = replace(
        trial, time=services.publisher.now(), intensity=step.intensity, labels=protocol_labels(step.labels)
    )
    trial = with_sweeps(trial, found, rig.muscles, services.windows)
    fault = controller.checklist.judge(TrialOutcome(trial)) if step.triggered else None
    if fault:
        controller.record(replace(trial, status="fault", labels=trial.labels | {"fault": fault.name}))
        raise fault
    controller.record(trial)
    return trial


def _triggers(tap: Tap) -> list[int]:
    first = math.ceil(_QUIET * tap.rate)
    return SyncOnsets(tap, first, TRIGGER_WIDTH).found() if tap.count > first else []


def _triggered(controller: RigController, taps: list[Tap], seconds: float, found: Sweeps) -> bool:
    services, rig, span = controller.services, controller.rig, span_of(controller.services.windows)
    deadline = services.publisher.now() + seconds
    while not _triggers(taps[0]):
        if services.publisher.now() > deadline:
            return False
        for tap in taps:
            tap.keep(round((span.before + 2 * LATENCY) * tap.rate))
        services.wait(_LOOK)
    for tap in taps:
        if not _triggers(tap):
            tap.fill(tap.count + round(LATENCY * tap.rate))
        if not (marks := _triggers(tap)):
            raise Fault(FaultName.NO_SYNC, f"{tap.name} recorded no trigger.", "Check its sync lead.")
        tap.fill(marks[0] + math.ceil(span.after * tap.rate) + 2)
        found.add(tap, rig, marks[0], span, services.windows.start)
    return True
