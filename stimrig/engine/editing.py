"""Commands that change the record or the queue, and leave the rig alone."""

from stimrig.engine import messages as m
from stimrig.engine.block_queue import Script
from stimrig.engine.publisher import Ledger
from stimrig.errors import InputError
from stimrig.protocol.file import block_from
from stimrig.record.events import BlockEnded, Exclusion, Note, Queued

LONGEST_NOTE = 10_000


def edit(command: object, script: Script, ledger: Ledger) -> None:
    """Carry out `command`, or raise `InputError` and change nothing."""
    now, blocks = ledger.now(), [block for block, _ in script.queue]
    match command:
        case m.AddNote(text):
            ledger.emit(Note(now, _text(text)))
            return
        case m.Exclude(trial, reason, excluded):
            if not 1 <= trial <= ledger.trials:
                raise InputError(f"there is no trial {trial}")
            ledger.emit(Exclusion(now, trial, _text(reason), excluded))
            return
        case m.Skip(place=None):
            if script.running is None:
                raise InputError("no block is under way")
            ledger.emit(BlockEnded(now, script.running.run, skipped=True))
            return
        case m.Skip(place=int(place)) if 0 <= place < len(blocks):
            del blocks[place]
        case m.Enqueue(tables, first):
            added = [block_from(table) for table in tables]
            blocks = added + blocks if first else blocks + added
        case m.Repeat() if script.last and script.last.kind != "script":
            blocks.insert(0, script.last)
        case _:
            raise InputError("there is no such block")
    script.plan(blocks)
    ledger.emit(Queued(now, [block.to_table() for block in blocks]))
    script.estimate()


def _text(text: str) -> str:
    if len(text) > LONGEST_NOTE:
        raise InputError(f"a note may have {LONGEST_NOTE} characters at most")
    return text
