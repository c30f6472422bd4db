"""What the operator wrote about the animal: its details and its anaesthesia log, with every earlier value.

Both are `Answer` events. One that replaces something says what in its `question`, so it can be read alone.
"""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from stimrig.errors import InputError
from stimrig.record import anaesthesia, subject
from stimrig.record.anaesthesia import AnaesthesiaEntry
from stimrig.record.events import Answer, Ended, Event, Resumed, Started
from stimrig.units import clock

LOGGED, CORRECTED = "Logged", "Corrected"
#: How long before a session, or after its end, an observation may have been made.
_DAY = 86400.0


@dataclass(frozen=True)
class SubjectChange:
    time: float
    key: str
    earlier: str
    value: str
    #: It was made once the session had ended.
    afterwards: bool


def entry_of(answer: Answer) -> AnaesthesiaEntry | None:
    """None for an answer that is no entry of the anaesthesia log."""
    if answer.topic == anaesthesia.TOPIC:
        values = dict(answer.values)
        with suppress(KeyError, ValueError, InputError):
            number, time = int(values.pop("entry")), float(values.pop("observed_s"))
            if math.isfinite(time):
                return AnaesthesiaEntry(number, time, answer.time, anaesthesia.checked(values))
    return None


class Notebook:
    """It follows a session's events, and makes those that add to it."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        #: The latest details, and each that took the place of another.
        self.subject: dict[str, str] = {}
        self.changes: list[SubjectChange] = []
        #: The latest version of each entry, withdrawn or not, by its number.
        self.entries: dict[int, AnaesthesiaEntry] = {}
        self.ended = False
        for event in events:
            self.observe(event)

    @property
    def anaesthesia(self) -> list[AnaesthesiaEntry]:
        """The entries that stand, in the order of their observation."""
        standing = (entry for entry in self.entries.values() if not entry.withdrawn)
        return sorted(standing, key=lambda entry: entry.time)

    def observe(self, event: Event) -> None:
        if isinstance(event, Started):
            self.ended = bool(event.source)  # An import was over before it was made.
        elif isinstance(event, Ended | Resumed):
            self.ended = isinstance(event, Ended)
        if not isinstance(event, Answer):
            return
        if event.topic == subject.TOPIC:
            for key, value in event.values.items():
                if value or event.choice == subject.EDITED:
                    self._set(event.time, key, value)
        elif entry := entry_of(event):
            earlier = self.entries.get(entry.number)
            self.entries[entry.number] = replace(entry, earlier=earlier, afterwards=self.ended)

    def _set(self, time: float, key: str, value: str) -> None:
        if (earlier := self.subject.get(key, value)) != value:
            self.changes.append(SubjectChange(time, key, earlier, value, self.ended))
        if value:
            self.subject[key] = value
        else:
            self.subject.pop(key, None)

    def subject_edit(self, time: float, values: Mapping[str, str]) -> Answer | None:
        """The event that gives the animal these details; None if it has them already."""
        if strange := set(values) - {*subject.DETAILS, *self.subject}:
            raise InputError(f'a subject has no "{min(strange)}"; it has {", ".join(subject.DETAILS)}')
        typed = {key: subject.one_line(str(text)) for key, text in values.items()}
        changed = {key: text for key, text in typed.items() if text != self.subject.get(key, "")}
        for key, problem in subject.problems(changed).items():
            raise InputError(f"{key}: {problem}")
        if earlier := ", ".join(f"{key} {self.subject[key]}" for key in changed if key in self.subject):
            return Answer(time, subject.TOPIC, f"Earlier: {earlier}", subject.EDITED, changed)
        return (
            Answer(time, subject.TOPIC, "The animal's details", subject.ENTERED, changed) if changed else None
        )

    def anaesthesia_entry(
        self,
        time: float,
        values: Mapping[str, str],
        observed: float | None = None,
        corrects: int | None = None,
    ) -> Answer:
        """The event for a new entry, or for one in the place of entry `corrects`, which blanks withdraw."""
        fields = anaesthesia.checked({key: str(text) for key, text in values.items()})
        latest = time + (_DAY if self.ended else 0)
        if observed is None and corrects is None and self.ended:
            raise InputError("the session has ended, so an entry needs the time of its observation")
        if observed is not None and not -_DAY <= observed <= latest + 1:
            span = f"{clock(-_DAY)} and {clock(latest)}"
            raise InputError(f"the time of an observation must lie between {span} on the session's clock")
        if corrects is None:
            if not any(key in fields for key in anaesthesia.OBSERVATIONS):
                raise InputError(f"an entry needs one of {', '.join(anaesthesia.OBSERVATIONS)}")
            number, usual = max(self.entries, default=0) + 1, time
            question, choice = "The anaesthesia log", LOGGED
        elif earlier := self.entries.get(corrects):
            number, usual = corrects, earlier.time
            question, choice = f"Earlier: {earlier.described(clock)}", CORRECTED
            if "interval" in earlier.values:
                fields["interval"] = earlier.values["interval"]
        else:
            raise InputError(f"the anaesthesia log has no entry {corrects}")
        place = {"entry": str(number), "observed_s": repr(float(usual if observed is None else observed))}
        return Answer(time, anaesthesia.TOPIC, question, choice, place | fields)
