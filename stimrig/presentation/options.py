"""Messages for the window. They are written for the terminal, and name its options."""

import re
from collections.abc import Collection

from stimrig.presentation.formats import field_label

_OPTION = re.compile(r"(?<![^\s(])--([a-z]+(?:-[a-z]+)*)")
#: Advice that the window follows in another way.
REWORDED = {
    "give it as --rig": "open it as the rig",
    "name a copy with --out": "save a copy from the Set-up tab, and choose that",
    "add --accept-failed": "correct the rig file in the Set-up tab",
}


def for_window(message: str, fields: Collection[str] = ()) -> str:
    """Each option becomes its field's label: `--dead-time` is `[Dead time]`.

    `fields` are the keys of those in view. A later clause that advises any other option is left out.
    """
    for advice, instead in REWORDED.items():
        message = message.replace(advice, instead)
    lines = []
    for line in message.split("\n"):
        first, *rest = line.split("; ")
        usable = [clause for clause in rest if all(_key(m) in fields for m in _OPTION.finditer(clause))]
        lines.append("; ".join([first, *usable]))
    return _OPTION.sub(lambda option: f"[{field_label(_key(option))}]", "\n".join(lines))


def _key(option: re.Match[str]) -> str:
    return option[1].replace("-", "_")
