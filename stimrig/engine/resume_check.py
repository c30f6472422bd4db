"""A resumed Python protocol must yield again the steps that its session records, before any new one."""

import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from stimrig.errors import Refusal
from stimrig.protocol import steps
from stimrig.record.events import Answer, Ended, Event, Faulted, Note, Result, Resumed
from stimrig.trial import Trial
from stimrig.units import counted

Record = Trial | Answer | Result
#: How the engine's note begins when a recharged train is stopped part of the way.
TRAIN_ENDED = "The train ended after"
#: How far recorded times may stray: in seconds, and as a share of a train's period.
_JITTER, _SHARE = 0.1, 0.25


@dataclass
class _StepRecords:
    """One step's records: its trials by number, or its answer or result under 0."""

    latest: dict[int, Record] = field(default_factory=dict)
    #: Those of an `unknown` pulse that was then asked for again.
    earlier: dict[int, Record] = field(default_factory=dict)
    #: A train may have fewer trials than were asked for.
    cut_short: bool = False

    @property
    def records(self) -> dict[int, Record]:
        return self.latest or self.earlier


class RecordedSteps:
    """The steps of one block. Each is compared only if it was taken before the last resumption."""

    def __init__(self, run: int, began: float) -> None:
        self._run, self._began = run, began
        self._steps: dict[int, _StepRecords] = {}
        self._resumed_at = 0
        self._open: _StepRecords | None = None
        self._waited: dict[int, float] = {}

    def observe(self, event: Event) -> None:
        if isinstance(event, Resumed):
            self._resumed_at, self._open = max(self._steps, default=0), None
        elif isinstance(event, Record) and event.run == self._run:
            self._record(event)
        elif self._open and _interrupts(event):
            self._open.cut_short = True

    def _record(self, event: Record) -> None:
        if self._open is None or self._steps.get(event.step) is not self._open:
            before = self._steps.get(event.step, _StepRecords())
            self._open = self._steps[event.step] = _StepRecords({}, before.records, before.cut_short)
        if not isinstance(event, Trial):
            if not (isinstance(event, Answer) and event.choice == steps.STOP):
                self._open.latest[0] = event
        elif event.status == "aborted":
            self._open.latest.pop(event.number, None)
            self._open.cut_short = bool(self._open.records)
        else:
            self._open.latest[event.number] = replace(event, sweeps={}, traces={})

    def check(self, index: int, step: steps.Step | None) -> None:
        """Refuse `step`, or with None the protocol's end, unless it agrees with the record."""
        if index > self._resumed_at or isinstance(step, steps.Fetch):
            return
        taken = self._steps.get(index, _StepRecords())
        records = list(taken.records.values())
        if step is None:
            later = (each.records for place, each in self._steps.items() if place >= index)
            records = list(next(filter(None, later), {}).values())
            agrees = not records
        elif records:
            agrees = _agrees(step, records, taken.cut_short)
        else:
            agrees = index == self._resumed_at or (
                isinstance(step, steps.Wait) and self._had_time(index, step)
            )
        if not agrees:
            given = "ends" if step is None else f"yields {step!r:.200}"
            raise Refusal(
                f"The protocol differs from the one that this session was run with. At step {index // 2} it "
                f"{given}, but the session has {_describe(records)}. Nothing was fired. Resume with the "
                "protocol as it was, or record a new file."
            )

    def _had_time(self, index: int, wait: steps.Wait) -> bool:
        """A wait leaves no record, but the records on either side lie at least so far apart."""
        times = {
            place: min(record.time for record in taken.records.values())
            for place, taken in self._steps.items()
            if taken.records
        }
        before = max((place for place in times if place < index), default=0)
        after = min((time for place, time in times.items() if place > index), default=math.inf)
        self._waited[index] = wait.seconds
        waited = sum(seconds for place, seconds in self._waited.items() if place > before)
        return waited <= 1.001 * (after - times.get(before, self._began)) + _JITTER


def _interrupts(event: Event) -> bool:
    if isinstance(event, Note):
        return event.text.startswith(TRAIN_ENDED)
    return isinstance(event, Faulted) or (
        isinstance(event, Ended) and event.outcome in ("interrupted", "fault")
    )


def _agrees(step: steps.Step, records: list[Record], cut_short: bool) -> bool:
    trials = [record for record in records if isinstance(record, Trial)]
    match step, records[-1]:
        case steps.Pulse() as pulse, Trial() as trial:
            return len(trials) == 1 and _same_pulse(pulse, trial)
        case steps.Burst() as burst, Trial():
            whole = len(trials) == burst.count or (cut_short and len(trials) < burst.count)
            return (
                whole and all(_same_pulse(burst.pulse, each) for each in trials) and _on_time(burst, trials)
            )
        case steps.Ask() as ask, Answer() as answer:
            return _same_question(ask, answer)
        case steps.Hold() as hold, Answer() as answer:
            return _same_question(hold.ask, answer)
        case steps.Report() as report, Result() as result:
            said = (report.kind, report.summary, report.ok) == (result.kind, result.summary, result.ok)
            return said and _text(report.data) == _text(result.data)
        case steps.Judge(), Result(kind="controls"):
            return True
        case steps.Listen() as listen, Answer(topic="listen") as answer:
            return listen.text == answer.question
        case steps.Listen() as listen, Trial(set_voltage=None, duration=None) as trial:
            return listen.intensity == trial.intensity and _labelled(trial, listen.labels)
        case steps.Drive() as drive, Trial(set_voltage=None) as trial:
            return _same_drive(drive, trial)
    return False


def _text(value: Any) -> str:
    return json.dumps(value, sort_keys=True)


def _labelled(trial: Trial, labels: Mapping[str, Any]) -> bool:
    return all(_text(trial.labels.get(key)) == _text(value) for key, value in labels.items())


def _close(asked: float | None, recorded: float | None) -> bool:
    return asked is recorded if asked is None or recorded is None else math.isclose(asked, recorded)


def _same_pulse(pulse: steps.Pulse, trial: Trial) -> bool:
    same = _close(pulse.voltage, trial.set_voltage) and _close(pulse.duration, trial.commanded_duration)
    away = pulse.away or pulse.labels.get("away")
    return same and bool(away) == bool(trial.labels.get("away")) and _labelled(trial, pulse.labels)


def _same_drive(drive: steps.Drive, trial: Trial) -> bool:
    """A train is played as whole cycles, so its recorded length may be up to one cycle out."""
    cycle = 1 / drive.frequency if drive.frequency else 0.0
    same = math.isclose(drive.length, trial.duration or 0.0, abs_tol=cycle)
    labels = {**drive.labels, "frequency_hz": drive.frequency}
    return same and _close(drive.amplitude, trial.intensity) and _labelled(trial, labels)


def _on_time(burst: steps.Burst, trials: list[Trial]) -> bool:
    """The computer times a recharged train, so its pulses may have come late."""
    gaps = [second.time - first.time for first, second in itertools.pairwise(trials)]
    if burst.recharge:
        return all(gap >= (1 - _SHARE) * burst.period - _JITTER for gap in gaps)
    return all(math.isclose(gap, burst.period, rel_tol=_SHARE) for gap in gaps)


def _same_question(ask: steps.Ask, answer: Answer) -> bool:
    if (ask.topic, ask.text) != (answer.topic, answer.question) or answer.choice not in ask.choices:
        return False
    change = ask.change if answer.choice == ask.choices[0] else {}
    if answer.conditions is None:
        return not change
    return bool(change) and replace(answer.conditions, **change) == answer.conditions


def _describe(records: list[Record]) -> str:
    match records[0] if records else None:
        case Trial(set_voltage=volts) as trial if volts is not None:
            length = f" for {trial.duration * 1e6:g} µs" if trial.duration else ""
            return f"{counted(len(records), 'pulse')} of {volts:g} V{length}, from trial {trial.number}"
        case Trial() as trial:
            return f"trial {trial.number}"
        case Answer() as answer:
            return f'the answer "{answer.choice}" to "{answer.question:.100}"'
        case Result() as result:
            return f'the report "{result.summary:.100}"'
    return "no record there, only a wait that ended before the next step"
