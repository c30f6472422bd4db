"""The animal's details and the anaesthesia log as text."""

import re
from datetime import datetime, timedelta

from stimrig import units
from stimrig.errors import InputError
from stimrig.record import subject
from stimrig.record.anaesthesia import OBSERVATIONS, AnaesthesiaEntry
from stimrig.record.events import Answer
from stimrig.record.notebook import CORRECTED, SubjectChange, entry_of
from stimrig.units import clock

ANAESTHESIA_HEADER = ("Time", "Clock", *(key.capitalize() for key in OBSERVATIONS), "Earlier")
CHANGES_HEADER = ("Time", "Detail", "Earlier", "Changed to")
_DAY = 86400.0


def notebook_text(answer: Answer) -> str | None:
    """The log's line for an edit of the details or an anaesthesia entry; None for any other answer."""
    if answer.topic == subject.TOPIC and answer.choice == subject.EDITED:
        given = ", ".join(f"{key} {value or 'removed'}" for key, value in answer.values.items())
        return f"Subject edited: {given}. {answer.question}"
    if answer.topic == subject.TOPIC and answer.choice == subject.ENTERED:
        return "Subject: " + ", ".join(f"{key} {value}" for key, value in answer.values.items())
    if (entry := entry_of(answer)) is None:
        return None
    text = entry.described(clock if abs(entry.time - entry.entered) >= 1 else None)
    if answer.choice == CORRECTED:
        return f"Anaesthesia entry {entry.number} corrected: {text}. {answer.question}"
    return f"Anaesthesia: {text}"


def time_of_day(created: str, seconds: float) -> str:
    """By the clock of the place where the session began."""
    try:
        return f"{datetime.fromisoformat(created) + timedelta(seconds=seconds):%H:%M}"
    except (ValueError, OverflowError):
        return ""


def observation_time(text: str, created: str, now: float | None) -> float | None:
    """The session's time of `14:05`, `0:25:00` or `10 min ago`; None for a blank.

    `now` is None for a recorded session, where a time of day lies from 6 h before its start to 18 h after.
    """
    text = " ".join(text.lower().replace("−", "-").split())
    if text in ("", "now"):
        return None
    if now is not None and text.endswith(" ago"):
        return now - units.parse(text.removesuffix(" ago"), "s")
    if match := re.fullmatch(r"(-?)(\d{1,3}):([0-5]\d):([0-5]\d)", text):
        seconds = int(match[2]) * 3600.0 + int(match[3]) * 60 + int(match[4])
        return -seconds if match[1] else seconds
    if (match := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", text)) and time_of_day(created, 0):
        start = datetime.fromisoformat(created)
        then = start.replace(hour=int(match[1]), minute=int(match[2]), second=0, microsecond=0)
        earliest = (18 * 3600 if now is None else now + 3600) - _DAY
        return ((then - start).total_seconds() - earliest) % _DAY + earliest
    ago = "" if now is None else ', or like "10 min ago"'
    raise InputError(f'write the time of day like "14:05", the session\'s time like "0:25:00"{ago}')


def earlier_versions(entry: AnaesthesiaEntry) -> str:
    return "; then ".join(version.described(clock) for version in entry.versions()[:-1])


def anaesthesia_row(entry: AnaesthesiaEntry, created: str) -> list[str]:
    values = dict(entry.values)
    if entry.withdrawn or entry.afterwards:
        mark = "(withdrawn)" if entry.withdrawn else "(typed after the session)"
        values["remark"] = f"{values.get('remark', '')} {mark}".strip()
    times = [clock(entry.time), time_of_day(created, entry.time)]
    return [*times, *(values.get(key, "") for key in OBSERVATIONS), earlier_versions(entry)]


def change_row(change: SubjectChange) -> list[str]:
    when = "afterwards" if change.afterwards else clock(change.time)
    label = subject.DETAILS[change.key].label if change.key in subject.DETAILS else change.key
    return [when, label, change.earlier, change.value or "(removed)"]
