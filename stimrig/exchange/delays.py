"""Markers that come a fixed time before or after the stimulus itself, and the trigger to use instead."""

import numpy as np

from stimrig import units
from stimrig.exchange.detection import Stimuli
from stimrig.exchange.evidence import Evidence
from stimrig.exchange.markers import SAME_TIME, marker_times
from stimrig.exchange.options import quoted
from stimrig.exchange.recording import Recording

_AS_ONE = 0.003  # seconds
_NEAR = 0.01  # seconds; a step this soon may as well be a fast response


def _marker_delays(
    recording: Recording, stimuli: Stimuli, families: dict[str, list[str]], reach: float
) -> dict[str, float]:
    """The other markers that pair up with the stimuli, each at one delay."""
    found = {}
    for trigger, names in families.items():
        times = marker_times(recording, names)
        if list(map(len, times)) == list(map(len, stimuli.times)):
            delays = np.concatenate(times) - np.concatenate(stimuli.times)
            if len(delays) > 1 and np.ptp(delays) <= 2 * _AS_ONE and _AS_ONE < abs(delays[0]) <= reach:
                found[trigger] = float(np.median(delays))
    return found


def doubt_delay(recording: Recording, stimuli: Stimuli, families: dict[str, list[str]]) -> list[str]:
    """`families` are the file's kinds of marker, by the name that `--trigger` takes."""
    evidence = Evidence(recording, stimuli.times)
    steps = evidence.locked_steps()
    if any(abs(step.delay) <= (_AS_ONE if step.is_pulse else _NEAR) for step in steps):
        return []
    others = _marker_delays(recording, stimuli, families, evidence.reach)
    if steps:
        step = next((each for each in steps if not each.is_pulse), steps[0])
        delay, what = step.delay, f'{"a pulse" if step.is_pulse else "an artefact"} on "{step.channel}"'
        offers = [each.channel for each in steps if each.is_pulse and abs(each.delay - delay) <= _AS_ONE]
        offers += [trigger for trigger, own in others.items() if abs(own - delay) <= _AS_ONE]
        trigger = [*offers, f"artefact:{step.channel}"][0]
    elif later := {trigger: own for trigger, own in others.items() if own > SAME_TIME}:
        trigger, delay = min(later.items(), key=lambda each: each[1])
        what = f'the marker "{trigger}"'
    else:
        return []
    return [
        f"{what} comes a steady {units.show(abs(delay), 's', 3)} {'after' if delay > 0 else 'before'} "
        "the markers, from which windows and latencies count; "
        f"if that is the stimulus, say --trigger {quoted(trigger)}"
    ]
