"""The queue of blocks, and the place in the one under way.

It moves only on events that are in the record. So a step whose pulse may have fired is never offered again,
and a resumed session finds its place by the same route as a live one.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from stimrig.engine.dry_run import DryRun, block_rng
from stimrig.engine.estimate import BlockEstimate, TimeRange
from stimrig.engine.resume_check import RecordedSteps
from stimrig.errors import InputError
from stimrig.protocol.blocks.base import Block, Context
from stimrig.protocol.blocks.scripted import Scripted
from stimrig.protocol.file import MAX_BLOCKS, Protocol, recorded_blocks
from stimrig.protocol.steps import STOP, Ask, Burst, Fetch, Hold, Listen, Reply, Step, Steps
from stimrig.record.events import Answer, BlockEnded, BlockStarted, Event, Intent, Queued, Result
from stimrig.record.queue_history import QueueHistory
from stimrig.rig.safety.guard import Guard
from stimrig.trial import Trial


@dataclass
class RunningBlock:
    """A block under way. Its steps count from 1."""

    run: int
    name: str
    block: Block
    estimate: BlockEstimate
    context: Context
    key: int
    departure: str
    steps: Steps | None = None
    step: Step | None = None
    index: int = 0
    #: By step: its trials by number, or its answer or result under 0.
    records: dict[int, dict[int, Any]] = field(default_factory=dict)
    pulses: int = 0
    #: What the steps of a protocol written in Python are compared with, when it is resumed.
    recorded_steps: RecordedSteps | None = None


class BlockQueue:
    """`emit` must pass each event on to `observe`."""

    def __init__(self, guard: Guard, protocol: Protocol, seed: int) -> None:
        self.conditions = guard.rig.conditions
        self.queue: list[tuple[Block, BlockEstimate]] = [
            (block, BlockEstimate("")) for block in protocol.blocks
        ]
        self._new_keys = itertools.count(1)
        #: One for each of `queue`, by which a command finds its block although the queue has moved on.
        self.keys = [next(self._new_keys) for _ in self.queue]
        self.history = QueueHistory()
        self.running: RunningBlock | None = None
        self.last: Block | None = None
        self.done = 0
        self._guard, self._protocol, self._seed = guard, protocol, seed
        self._history: list[Trial] = []
        self._names: set[str] = set()

    def observe(self, event: Event) -> None:
        self.history.observe(event)
        if isinstance(event, Intent):
            event = event.trial
        if self.running and self.running.recorded_steps:
            self.running.recorded_steps.observe(event)
        if isinstance(event, Answer) and event.conditions:
            self.conditions = event.conditions
        if isinstance(event, Queued):
            self.queue = [(block, BlockEstimate("")) for block in recorded_blocks(event.blocks)]
            self.keys = [next(self._new_keys) for _ in self.queue]
        elif isinstance(event, BlockStarted):
            self._begin(event)
        elif isinstance(event, BlockEnded):
            self._end()
        elif isinstance(event, Trial | Answer | Result) and self.running and event.run == self.running.run:
            self._record(self.running, event)

    def _begin(self, event: BlockStarted) -> None:
        self.last, estimate = self.queue.pop(0)
        self._names.add(event.name)
        context = Context(self._guard, self.conditions, block_rng(self._seed, event.run), list(self._history))
        key, departure = self.keys.pop(0), self.history.departure(event.name, self.history.set_up)
        self.running = RunningBlock(event.run, event.name, self.last, estimate, context, key, departure)
        if isinstance(self.last, Scripted):
            self.running.recorded_steps = RecordedSteps(event.run, event.time)

    def _end(self) -> None:
        assert self.running is not None
        records = (each for step in self.running.records.values() for each in step.values())
        self._history += [_without_samples(record) for record in records if isinstance(record, Trial)]
        self.running = None

    def _record(self, running: RunningBlock, event: Trial | Answer | Result) -> None:
        records = running.records.setdefault(event.step, {})
        key = event.number if isinstance(event, Trial) else 0
        before = _count_pulses(records)
        records.pop(key, None)
        aborted = isinstance(event, Trial) and event.status == "aborted"
        if not (aborted or (isinstance(event, Answer) and event.choice == STOP)):
            records[key] = event
        change = _count_pulses(records) - before
        running.pulses += change
        self.done += change

    def forget_unknown(self) -> None:
        """Offer the last step again if all that is known of it is that it may have fired."""
        if self.running and self.running.records:
            records = self.running.records[max(self.running.records)]
            for trial in list(records.values()) if _all_unknown(records) else ():
                self._record(self.running, replace(trial, status="aborted"))

    def current(self, emit: Callable[[Event], None], time: float) -> Step | None:
        """The step to take now, starting and ending blocks on the way; None once the queue is empty."""
        while self.running or self.queue:
            if self.running is None:
                block = self.queue[0][0]
                emit(BlockStarted(time, len(self._names) + 1, self._unique(block), block.to_table()))
            elif (step := self._advance(self.running)) is not None:
                return step
            else:
                emit(BlockEnded(time, self.running.run))
        return None

    def resolve(self, result: Any = None) -> None:
        """Give the present step a result that leaves no record."""
        assert self.running is not None
        self._send(self.running, result)

    def _advance(self, running: RunningBlock) -> Step | None:
        if running.steps is None:
            running.steps = running.block.steps(running.context)
            self._send(running, None)
        while True:
            if running.recorded_steps:
                running.recorded_steps.check(running.index, running.step)
            if running.step is None:
                break
            if records := running.records.get(running.index):
                index = running.index
                self._send(running, self._result(running, records))
                running.records[index] = {key: _without_samples(record) for key, record in records.items()}
            elif not isinstance(running.step, Fetch) and max(running.records, default=0) > running.index:
                self._send(running, None)
            else:
                break
        return running.step

    def _result(self, running: RunningBlock, records: dict[int, Any]) -> Any:
        last = records[max(records)]
        if isinstance(last, Trial):
            running.context.history += map(_without_samples, records.values())
            return list(records.values()) if isinstance(running.step, Burst) else last
        if isinstance(last, Answer) and isinstance(running.step, Ask | Hold):
            running.context.conditions = last.conditions or running.context.conditions
            return Reply(last.choice, last.values)
        assert isinstance(last, Result) or isinstance(running.step, Listen)
        return None

    def _send(self, running: RunningBlock, result: Any) -> None:
        assert running.steps is not None
        running.step, running.index = None, running.index + 1
        try:
            running.step = running.steps.send(result)
        except StopIteration:
            return

    def _unique(self, block: Block) -> str:
        name, count = block.name or block.kind, 1
        while (unique := name if count == 1 else f"{name} {count}") in self._names:
            count += 1
        return unique

    def plan(self, blocks: Sequence[Block], timed: bool = False) -> list[BlockEstimate]:
        """A dry run of `blocks` as the queue; raises if the rig could not do them."""
        if len(blocks) > MAX_BLOCKS:
            raise InputError(f"the queue holds {MAX_BLOCKS} blocks at most")
        dry_run = DryRun(self._guard.rig, self.conditions, self._protocol.interval, self._seed)
        return dry_run.play(blocks, "the queue", timed).blocks

    def estimate(self) -> None:
        """Estimate every block's time. The guard judges each pulse again when it comes."""
        blocks = [self.running.block] if self.running else []
        blocks += [block for block, _ in self.queue]
        try:
            estimates = self.plan(blocks, timed=True)
        except InputError:
            interval = TimeRange(1.0, 1.0, 1.0).scaled(self._protocol.interval)
            estimates = [BlockEstimate("", each.pulses(), interval.scaled(each.pulses())) for each in blocks]
        if self.running:
            self.running.estimate, blocks = estimates.pop(0), blocks[1:]
        self.queue = list(zip(blocks, estimates, strict=True))

    def left(self) -> tuple[int, TimeRange]:
        """The pulses and the time still to come."""
        pulses = sum(estimate.pulses for _, estimate in self.queue)
        time = sum((estimate.time for _, estimate in self.queue), TimeRange())
        if self.running and (estimate := self.running.estimate).pulses:
            fired = self.running.pulses
            return pulses + max(estimate.pulses - fired, 0), time + estimate.after(fired)
        return pulses, time


def _without_samples(record: Any) -> Any:
    return replace(record, sweeps={}, traces={}) if isinstance(record, Trial) else record


def _count_pulses(records: dict[int, Any]) -> int:
    trials = (record for record in records.values() if isinstance(record, Trial))
    return len([trial for trial in trials if trial.kind not in ("signal-check", "electrical-maximum")])


def _all_unknown(records: dict[int, Any]) -> bool:
    return all(isinstance(record, Trial) and record.status == "unknown" for record in records.values())
