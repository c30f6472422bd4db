"""A session's log: what happened, in order. It is derived from the events, so every stored session has it."""

from collections.abc import Iterable
from typing import NamedTuple

from stimrig.presentation.events import event_text, event_tone, stimulus
from stimrig.presentation.formats import joined, runs
from stimrig.record import events
from stimrig.record.commands import CLIENT_LOST, recorded_command
from stimrig.record.queue_history import PlannedBlock, QueueHistory
from stimrig.trial import Trial

#: The kinds of entry that tell how the run went, beside its notes, answers, results and faults.
COURSE = frozenset(
    {"arm", "skip", "queue", "set-up", "stop", "pause", "resume", "crash", "manual", "unknown", "rehearsal"}
)


class LogEntry(NamedTuple):
    time: float
    #: One of `COURSE`, or empty.
    kind: str
    text: str
    tone: str = "plain"
    trial: int | None = None


def _quoted(blocks: Iterable[PlannedBlock]) -> list[str]:
    return [f'"{block.name}"' for block in blocks]


class SessionLog:
    """Give it a session's events in order."""

    def __init__(self) -> None:
        self._history = QueueHistory()
        self._block = ""
        self._ended = False
        #: The last trials, as far as nothing is known of their fate.
        self._unknown: list[int] = []

    def add(self, event: events.Event) -> list[LogEntry]:
        before = list(self._history.queue) if isinstance(event, events.Queued) else []
        self._history.observe(event)
        time, text = event.time, event_text(event)
        match event:
            case Trial():
                return self._trial(event)
            case events.Queued():
                return self._requeued(time, before, self._history.queue)
            case events.BlockStarted():
                self._block = event.name
                if departure := self._history.departure(event.name, self._history.set_up):
                    return [LogEntry(time, "set-up", f"{text}, with {departure}", "warning")]
            case events.BlockEnded(skipped=True):
                return [LogEntry(time, "skip", f'Skipped the rest of "{self._block}"', "warning")]
            case events.Ended():
                return self._ending(event)
            case events.Resumed():
                crash = [] if self._ended else [self._crash(time, "The run had ended without warning.")]
                self._ended, self._unknown = False, []
                return [*crash, LogEntry(time, "resume", str(text))]
            case events.Answer() if command := recorded_command(event):
                return [LogEntry(time, *command, event_tone(event))]
            case events.Answer(topic="arm", run=0):
                return [LogEntry(time, "arm", str(text), "muted")]
            case events.Answer(topic="fault", run=0):
                kind = "stop" if event.choice == "Stop" else "resume"
                return [LogEntry(time, kind, f"After the fault: {event.choice}")]
            case events.Answer(conditions=conditions) if conditions and event.topic in ("coil", "change"):
                return [LogEntry(time, "set-up", f"Confirmed: {event.question}", "muted")]
        return [] if text is None else [LogEntry(time, "", text, event_tone(event))]

    def _trial(self, trial: Trial) -> list[LogEntry]:
        unknown = trial.status == "unknown"
        self._unknown = [*self._unknown, trial.number] if unknown else []
        if not (unknown or trial.kind == "manual"):
            return []
        given = ", ".join(stimulus(trial))
        if trial.kind == "manual":
            coil = f", coil {trial.conditions.coil}" if trial.conditions else ""
            status = "" if trial.status == "ok" else f" ({trial.status})"
            text = f"Manual pulse, trial {trial.number}: {given}{coil}{status}"
            return [LogEntry(trial.time, "manual", text, "warning" if status else "plain", trial.number)]
        text = f"Trial {trial.number}{f' ({given})' if given else ''} may have fired, but was not recorded"
        return [LogEntry(trial.time, "unknown", text, "warning", trial.number)]

    def _requeued(self, time: float, old: list[PlannedBlock], new: list[PlannedBlock]) -> list[LogEntry]:
        entries = [
            LogEntry(time, "skip", f"Skipped {name} before it began", "warning")
            for name in _quoted(block for block in old if block not in new)
        ]
        if added := [block for block in new if block not in old]:
            where = "next" if added[0] is new[0] else "last"
            entries.append(LogEntry(time, "queue", f"Queued {joined(_quoted(added))}, to run {where}"))
        elif not entries and (changed := [b for a, b in zip(old, new, strict=True) if a is not b]):
            if old.index(changed[0]) > old.index(changed[1]):
                order = f'"{changed[0].name}" now comes before "{changed[1].name}"'
            else:
                order = f'"{changed[-1].name}" now comes after "{changed[-2].name}"'
            entries.append(LogEntry(time, "queue", f"Reordered the queue: {order}"))
        return entries

    def _ending(self, event: events.Ended) -> list[LogEntry]:
        self._ended = True
        if event.outcome == "interrupted":
            return [self._crash(event.time, event.message)]
        message = event.message.replace(CLIENT_LOST, "")
        text = str(event_text(events.Ended(event.time, event.outcome, message)))
        ended = LogEntry(event.time, "" if event.outcome == "finished" else "stop", text, "muted")
        return [self._crash(event.time, CLIENT_LOST), ended] if CLIENT_LOST in event.message else [ended]

    def _crash(self, time: float, message: str) -> LogEntry:
        where = f' during "{self._block}"' if self._history.running else ""
        text = f"Crash{where}. {message}".strip()
        if self._unknown:
            trials = "trials" if self._unknown[1:] else "trial"
            text += f" It is not known whether {trials} {runs(self._unknown)} fired."
        return LogEntry(time, "crash", text, "bad")


def log_entries(session_events: Iterable[events.Event], kinds: Iterable[str] = COURSE) -> list[LogEntry]:
    """A whole session's entries of these kinds."""
    log, wanted = SessionLog(), set(kinds)
    return [entry for event in session_events for entry in log.add(event) if entry.kind in wanted]
