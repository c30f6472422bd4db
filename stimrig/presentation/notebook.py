"""The animal's details and the anaesthesia log as text."""

from stimrig.record import subject
from stimrig.record.events import Answer
from stimrig.record.notebook import CORRECTED, entry_of, signed_clock


def notebook_text(answer: Answer) -> str | None:
    """The log's line for an edit of the details or an anaesthesia entry; None for any other answer."""
    if answer.topic == subject.TOPIC and answer.choice == subject.EDITED:
        given = ", ".join(f"{key} {value or 'removed'}" for key, value in answer.values.items())
        return f"Subject edited: {given}. {answer.question}"
    if (entry := entry_of(answer)) is None:
        return None
    text = entry.described(signed_clock if abs(entry.time - entry.entered) >= 1 else None)
    if answer.choice == CORRECTED:
        return f"Anaesthesia entry {entry.number} corrected: {text}. {answer.question}"
    return f"Anaesthesia: {text}"
