"""Events and trials as text."""

from stimrig.presentation.formats import FINE, cell, figure, labelled
from stimrig.presentation.notebook import notebook_text
from stimrig.record import events
from stimrig.record.commands import recorded_command
from stimrig.trial import Trial
from stimrig.units import show

#: Why a trial of each status is left out of the analysis.
CAUSES = {
    "misfire": "No current flowed.",
    "unknown": "The run was cut off; the pulse may have fired.",
    "fault": "The pulse or its recording was faulty.",
    "aborted": "Stopped before it fired.",
    "incomplete": "Samples were lost.",
}
VERDICTS = {True: "passed", False: "failed", None: ""}
#: Beside each finding of the doctor.
MARKS = {True: "ok", False: "FAIL", None: "-"}


def stimulus(trial: Trial, intensity_unit: str = "") -> list[str]:
    """Those of its voltage, duration, energy and intensity that are known."""
    parts = []
    if voltage := figure(trial.initial_voltage) or figure(trial.set_voltage):
        parts.append(f"{voltage} V")
    if trial.duration is not None and figure(trial.duration):
        parts.append(show(trial.duration, "s", FINE))
    if energy := figure(trial.energy):
        parts.append(f"{energy} J")
    if figure(trial.intensity):
        parts.append(f"{cell(trial.intensity, FINE)} {intensity_unit}".strip())
    return parts


def event_text(event: events.Event) -> str | None:
    """None for an event that is not worth a line."""
    match event:
        case events.Note(text=text) | events.Result(summary=text):
            return text
        case events.Faulted():
            return f"FAULT ({event.name}): {event.message} {event.advice}"
        case events.BlockStarted():
            return f'Block "{event.name}" began'
        case events.BlockEnded(skipped=True):
            return "The block was skipped"
        case events.Exclusion(excluded=True):
            return labelled(f"Trial {event.trial} excluded", event.reason)
        case events.Exclusion():
            return f"Trial {event.trial} included again"
        case events.Answer() if line := notebook_text(event):
            return line
        case events.Answer() if command := recorded_command(event):
            return command.text
        case events.Answer(topic="arm"):
            return f'Armed with coil "{event.choice}"'
        case events.Answer(choice="Stop") if event.topic != "fault":
            return f"Stopped at the question: {event.question}"
        case events.Answer() if event.choice != "Done" or event.values:
            given = ", ".join(f"{key} {value}" for key, value in event.values.items() if value)
            return f"{event.topic.capitalize()}: {given or event.choice}"
        case events.Resumed():
            return "The session was resumed."
        case events.Ended():
            return f"Ended: {event.outcome}. {event.message}".strip()
    return None


def event_tone(event: events.Event) -> str:
    match event:
        case events.Note():
            return "accent" if event.author == "operator" else "warning"
        case events.Faulted() | events.Result(ok=False):
            return "bad"
        case events.Result(ok=True):
            return "good"
        case events.Result() | events.Exclusion():
            return "plain"
        case events.Answer() if command := recorded_command(event):
            return "warning" if command.kind == "rehearsal" else "plain"
    return "muted"
