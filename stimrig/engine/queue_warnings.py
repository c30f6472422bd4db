"""What follows from a change to the queue. The window says it beforehand, and the engine records it."""

from collections import defaultdict
from collections.abc import Sequence

from stimrig.record.queue_history import SEARCHES, UNAFFECTED, PlannedBlock, QueueHistory

_CONTROLS = frozenset({"control", "adaptive-control"})
#: Kinds of block that those which stimulate later rely on, and what would then be lacking.
_RELIED_ON = {
    "coil-check": "the coil's check",
    "signal-check": "the check of the signals",
    "prompt": "what it asks for",
    "electrical-maximum": "its Mmax",
}
_MOST_NAMED = 8


def _names(blocks: Sequence[PlannedBlock]) -> str:
    names = [f'"{block.name}"' for block in blocks[:_MOST_NAMED]]
    if len(blocks) > _MOST_NAMED:
        names.append(f"{len(blocks) - _MOST_NAMED} more")
    return f"{', '.join(names[:-1])} and {names[-1]}" if names[1:] else names[0]


def _other_set_ups(
    history: QueueHistory, running: PlannedBlock | None, queue: Sequence[PlannedBlock]
) -> list[str]:
    """Of the blocks that this change takes away from the set-up that they were planned for."""
    before, alike = history.projected(history.running, history.queue), defaultdict(list)
    for block, set_up in history.projected(running, queue).items():
        if block in before and block.kind not in UNAFFECTED:
            changed = history.differing(set_up, before[block])
            keys = [key for key in history.differing(set_up, block.set_up) if key in changed]
            if keys := [key for key in keys if not (key == "offset" and block.kind in SEARCHES)]:
                alike[history.instead(set_up, block.set_up, keys)].append(block)
    return [f"{_names(blocks)} will run with {words}." for words, blocks in alike.items()]


def _lacking(needed: PlannedBlock, blocks: Sequence[PlannedBlock], how: str) -> list[str]:
    relying = [
        block
        for block in blocks
        if block.kind not in UNAFFECTED
        and (needed.kind != "electrical-maximum" or block.kind.startswith("adaptive"))
    ]
    if needed.kind not in _RELIED_ON or not relying:
        return []
    return [f'{_names(relying)} will run {how} "{needed.name}", and so lack {_RELIED_ON[needed.kind]}.']


def _out_of_order(old: Sequence[PlannedBlock], new: Sequence[PlannedBlock]) -> list[str]:
    warnings, was = [], {block: place for place, block in enumerate(old)}
    kept = [block for block in new if block in was]
    for place, block in enumerate(kept):
        now_before = [other for other in kept[:place] if was[other] > was[block]]
        now_after = [other for other in kept[place + 1 :] if was[other] < was[block]]
        warnings += _lacking(block, now_before, "before")
        unseen = [each for each in now_after if each.kind in _CONTROLS | {"electrical-maximum"}]
        crossed = [each for each in (*now_before, *now_after) if each.kind not in UNAFFECTED]
        if block.kind == "verdict" and unseen:
            warnings.append(f'"{block.name}" will be given without {_names(unseen)}.')
        elif block.kind in _CONTROLS and crossed:
            warnings.append(
                f'"{block.name}" changes places with {_names(crossed)}, so the controls will vouch '
                "for another stretch of the session."
            )
    return warnings


def reordering_warning(history: QueueHistory, queue: Sequence[PlannedBlock]) -> str:
    """Of making `queue` the queue. Empty if nothing is amiss."""
    return " ".join([*_other_set_ups(history, history.running, queue), *_out_of_order(history.queue, queue)])


def skipping_warning(history: QueueHistory, place: int | None) -> str:
    """Of skipping the queued block at `place`, or with None the rest of the one under way."""
    queue = list(history.queue)
    skipped = history.running if place is None else queue.pop(place)
    if skipped is None:
        return ""
    warnings = _other_set_ups(history, None if place is None else history.running, queue)
    if skipped.kind != "prompt":
        warnings += _lacking(skipped, queue[place or 0 :], "without")
    if place is None and skipped.kind == "change":
        if history.differing(skipped.leaves(history.set_up), history.set_up):
            warnings.append("If you have made this change already, undo it, or go on and confirm it.")
        elif "coil" in skipped.table:
            warnings.append("The coil may be unchecked, or still lie away from the nerve.")
    elif place is None and skipped.kind == "coil-check":
        warnings.append("The coil may still lie away from the nerve.")
    return " ".join(warnings)
