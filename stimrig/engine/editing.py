"""Commands that change the record or the queue, and leave the rig alone."""

import re
from collections.abc import Sequence

from stimrig.engine import messages as m
from stimrig.engine.block_queue import BlockQueue
from stimrig.engine.publisher import EventPublisher
from stimrig.engine.queue_warnings import reordering_warning, skipping_warning
from stimrig.errors import InputError
from stimrig.protocol.blocks.base import Block
from stimrig.protocol.file import block_from
from stimrig.record.events import BlockEnded, Exclusion, Note, Queued
from stimrig.record.queue_history import PlannedBlock

LONGEST_NOTE = 10_000


def edit(command: object, block_queue: BlockQueue, publisher: EventPublisher) -> None:
    """Carry out `command`, or raise `InputError` and change nothing."""
    now = publisher.now()
    match command:
        case m.AddNote(text):
            publisher.emit(Note(now, _text(text)))
        case m.EditSubject(values):
            if answer := publisher.notebook.subject_edit(now, values):
                publisher.emit(answer)
        case m.LogAnaesthesia(values, observed, corrects):
            publisher.emit(publisher.notebook.anaesthesia_entry(now, values, observed, corrects))
        case m.Exclude(trial, reason, excluded):
            if not 1 <= trial <= publisher.trials:
                raise InputError(f"there is no trial {trial}")
            publisher.emit(Exclusion(now, trial, _text(reason), excluded))
        case m.Skip(place=None, key=None):
            if block_queue.running is None:
                raise InputError("no block is under way")
            skip_running(block_queue, publisher)
        case _:
            _edit_queue(command, block_queue, publisher)


def skip_running(block_queue: BlockQueue, publisher: EventPublisher) -> None:
    if block_queue.running:
        warning = skipping_warning(block_queue.history, None)
        publisher.emit(BlockEnded(publisher.now(), block_queue.running.run, skipped=True))
        _warn(warning, publisher)


def _edit_queue(command: object, block_queue: BlockQueue, publisher: EventPublisher) -> None:
    history, count = block_queue.history, len(block_queue.queue)
    #: The new queue: places in the present one, and blocks that are new to it.
    order: list[int | Block] = list(range(count))
    warning = None
    match command:
        case m.Skip(place, key):
            place = place if key is None else _place(key, block_queue)
            if place is None or not 0 <= place < count:
                raise InputError("there is no such block")
            order.remove(place)
            warning = skipping_warning(history, place)
        case m.Move(key, before):
            place = _place(key, block_queue)
            order.insert(count if before is None else _place(before, block_queue), -1)
            order = [place if each == -1 else each for each in order if each != place]
            if order == list(range(count)):
                return
        case m.Enqueue(tables, first):
            added = [block_from(table) for table in tables]
            order = [*added, *order] if first else [*order, *added]
        case m.Repeat() if block_queue.last and block_queue.last.kind != "script":
            order.insert(0, block_queue.last)
        case _:
            raise InputError("there is no such block")
    if warning is None:
        planned = [history.queue[at] if isinstance(at, int) else PlannedBlock(at.to_table()) for at in order]
        warning = reordering_warning(history, planned)
    blocks = [block_queue.queue[at][0] if isinstance(at, int) else at for at in order]
    _check(command, blocks, block_queue)
    _requeue(order, blocks, block_queue, publisher)
    _warn(warning, publisher)


def _check(command: object, blocks: list[Block], block_queue: BlockQueue) -> None:
    """A dry run of the new queue. For a skip or a move, the cure lies in the queue and not in the limits."""
    running = block_queue.running
    # The queue will follow a change that is still to be confirmed.
    planned = [running.block, *blocks] if running and running.block.kind == "change" else blocks
    try:
        block_queue.plan(planned)
    except InputError as error:
        place = re.match(r"the queue: block (\d+) ", str(error))
        if place is None or not isinstance(command, m.Skip | m.Move):
            raise
        block = planned[int(place[1]) - 1]
        name = block.name or block.kind
        cause = str(error).removeprefix(f"{place[0]}({name}): ").split("\n")[0].split("; ")[0].rstrip(".")
        advice = (
            f'To leave both out, skip "{name}" first, and then this block.'
            if isinstance(command, m.Skip)
            else f'Keep "{name}" with the set-up that it was planned for, or skip it first.'
        )
        raise type(error)(f'"{name}" could then not be run: {cause}. {advice}') from None


def refusal_text(command: object, error: Exception) -> str:
    """For a skip or a move, it says first that this was not done."""
    outcome = {m.Skip: m.NOT_SKIPPED, m.Move: m.NOT_MOVED}.get(type(command), "")
    return f"{outcome}{error}"


def _requeue(
    order: Sequence[int | Block], blocks: Sequence[Block], block_queue: BlockQueue, publisher: EventPublisher
) -> None:
    keys = block_queue.keys
    publisher.emit(Queued(publisher.now(), [block.to_table() for block in blocks]))
    fresh = zip(order, block_queue.keys, strict=True)
    block_queue.keys = [keys[at] if isinstance(at, int) else key for at, key in fresh]
    block_queue.estimate()


def _place(key: int, block_queue: BlockQueue) -> int:
    if key not in block_queue.keys:
        raise InputError("that block is no longer waiting in the queue.")
    return block_queue.keys.index(key)


def _warn(warning: str, publisher: EventPublisher) -> None:
    if warning:
        publisher.emit_anyway(Note(publisher.now(), warning, "stimrig"))


def _text(text: str) -> str:
    if len(text) > LONGEST_NOTE:
        raise InputError(f"a note may have {LONGEST_NOTE} characters at most")
    return text
