"""Blocks that ran with another set-up than they were planned for, and the comparisons that this spoils."""

from stimrig.results.analysis import Analysis
from stimrig.results.series import CONTROLS


def departure_notes(analysis: Analysis) -> list[str]:
    """A sentence or two for each such block."""
    ran = {(t.block, t.conditions): t for t in analysis.session.trials if t.energy is not None}
    notes = []
    for (block, conditions), trial in ran.items():
        if not (departure := analysis.departure(block, conditions)):
            continue
        history, note = analysis.queue_history, f'Block "{block}" ran with {departure}.'
        alike = [
            f'"{name}"'
            for (name, set_up), other in ran.items()
            if (set_up, other.kind) == (conditions, trial.kind) and name in history.begun
            if history.differing(history.begun[name].set_up, history.begun[block].set_up)
        ]
        if alike and trial.kind not in CONTROLS:
            note += f" It had the same set-up as {' and '.join(alike)}, so no set-ups were compared."
        notes.append(note)
    return list(dict.fromkeys(notes))
