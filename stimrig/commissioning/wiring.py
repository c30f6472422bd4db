"""The first step: a wiring into the rig file, changing no more of it than it must."""

from typing import Any

from stimrig.commissioning.progress import Commissioning, StepResult
from stimrig.commissioning.wiring_draft import PLACES, WiringDraft
from stimrig.errors import InputError
from stimrig.files.toml import to_toml
from stimrig.files.toml_edit import Key
from stimrig.rig.commissioning import value_at
from stimrig.units import counted

_HEADER = (
    "# Begun by `stimrig commission`. Your own keys and comments stay as they are when it saves a result.\n"
)


def _changes(old: WiringDraft | None, draft: WiringDraft) -> dict[Key, Any]:
    changes: dict[Key, Any] = {
        (key,): getattr(draft, key)
        for key in ("name", "simulated", "stimulator", "dump_relay")
        if old is None or getattr(old, key) != getattr(draft, key)
    }
    before = old.instruments if old else {}
    changes |= {("instruments", name): None for name in before if name not in draft.instruments}
    if list(before) != list(draft.instruments):
        changes["wiring",] = None
    for name, table in draft.instruments.items():
        was = before.get(name, {})
        for key in dict.fromkeys([*table, *was]):
            if repr(table.get(key)) != repr(was.get(key)):  # the order of the inputs counts
                changes["instruments", name, key] = table.get(key)
    return changes


def save_wiring(commissioning: Commissioning, draft: WiringDraft) -> StepResult:
    """Raises, and saves nothing, unless the draft makes a whole rig."""
    for each in () if draft.simulated else draft.connections():
        if each.key in PLACES and not each.value:
            raise InputError(f"{each.instrument}: choose its {each.key}")
    old = WiringDraft.of(commissioning.rig()) if commissioning.begun else None
    if old != draft and not value_at(commissioning.stated(), "instruments"):
        old = None  # The file only builds on a simulated rig, so its instruments are yet to be written.
    start = "" if commissioning.begun else f"\n{_HEADER}{to_toml({'name': draft.name})}".lstrip()
    count = f"{counted(len(draft.instruments), 'instrument')} and {counted(len(draft.channels()), 'channel')}"
    result = StepResult(True, f"{count} make a whole rig.", _changes(old, draft))
    commissioning.save("wiring", result, start=start)
    return result
