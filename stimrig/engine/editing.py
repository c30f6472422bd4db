"""Commands that change the record or the queue, and leave the rig alone."""

from stimrig.engine import messages as m
from stimrig.engine.block_queue import BlockQueue
from stimrig.engine.publisher import EventPublisher
from stimrig.errors import InputError
from stimrig.protocol.file import block_from
from stimrig.record.events import BlockEnded, Exclusion, Note, Queued

LONGEST_NOTE = 10_000


def edit(command: object, block_queue: BlockQueue, publisher: EventPublisher) -> None:
    """Carry out `command`, or raise `InputError` and change nothing."""
    now, blocks = publisher.now(), [block for block, _ in block_queue.queue]
    match command:
        case m.AddNote(text):
            publisher.emit(Note(now, _text(text)))
            return
        case m.EditSubject(values):
            if answer := publisher.notebook.subject_edit(now, values):
                publisher.emit(answer)
            return
        case m.LogAnaesthesia(values, observed, corrects):
            publisher.emit(publisher.notebook.anaesthesia_entry(now, values, observed, corrects))
            return
        case m.Exclude(trial, reason, excluded):
            if not 1 <= trial <= publisher.trials:
                raise InputError(f"there is no trial {trial}")
            publisher.emit(Exclusion(now, trial, _text(reason), excluded))
            return
        case m.Skip(place=None):
            if block_queue.running is None:
                raise InputError("no block is under way")
            publisher.emit(BlockEnded(now, block_queue.running.run, skipped=True))
            return
        case m.Skip(place=int(place)) if 0 <= place < len(blocks):
            del blocks[place]
        case m.Enqueue(tables, first):
            added = [block_from(table) for table in tables]
            blocks = added + blocks if first else blocks + added
        case m.Repeat() if block_queue.last and block_queue.last.kind != "script":
            blocks.insert(0, block_queue.last)
        case _:
            raise InputError("there is no such block")
    block_queue.plan(blocks)
    publisher.emit(Queued(now, [block.to_table() for block in blocks]))
    block_queue.estimate()


def _text(text: str) -> str:
    if len(text) > LONGEST_NOTE:
        raise InputError(f"a note may have {LONGEST_NOTE} characters at most")
    return text
