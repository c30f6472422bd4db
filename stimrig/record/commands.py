"""The operator's commands that leave no other trace in the record. Each is kept as an `Answer`."""

from typing import Literal, NamedTuple

from stimrig.record.events import Answer, Event

_TOPIC = "command"
#: In the `Ended` of a session whose engine outlived its client.
CLIENT_LOST = "The window or the program that ran the session ended without warning."


class RecordedCommand(NamedTuple):
    kind: str
    text: str


def command_event(time: float, kind: Literal["stop", "pause", "resume", "rehearsal"], text: str) -> Answer:
    return Answer(time, _TOPIC, kind, text)


def recorded_command(event: Event) -> RecordedCommand | None:
    if isinstance(event, Answer) and event.topic == _TOPIC and not event.run:
        return RecordedCommand(event.question, event.choice)
    return None
