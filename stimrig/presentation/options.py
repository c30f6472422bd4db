"""Messages for the window. They are written for the terminal, and name its options and the rig's keys."""

import re
from collections.abc import Collection

from stimrig.presentation.formats import field_label

_OPTION = re.compile(r"(?<![^\s(])--([a-z]+(?:-[a-z]+)*)")
#: A key of one of the rig file's tables, but no file's name such as `circuit.csv`; or the file itself.
_RIG_KEY = re.compile(
    r"(?<![^\s(])(limits|circuit|charger|divider|sensor|amplifier|thermistor|micro_coil|wiring)"
    r"\.(?!toml|xlsx|html|tdms)[a-z_]{4}|the rig file|_limit\b|longest_train|highest_frequency"
    r"|\bcoil_in\b|(?<![^\s(])commissioning\.[a-z]"
)
#: Advice that the window follows in another way.
REWORDED = {
    "Run `stimrig commission`": "Commission the rig from the Set-up tab",
    "give it as --rig": "open it as the rig",
    "name a copy with --out": "save a copy from the Set-up tab, and choose that",
    "add --accept-failed": "correct the rig file in the Set-up tab",
}


def for_window(message: str, fields: Collection[str] = (), rig_hint: bool = True) -> str:
    """Each option becomes its field's label: `--dead-time` is `[Dead time]`.

    `fields` are the keys of those in view. A later clause that advises any other option is left out.
    With `rig_hint`, a message that names a key of the rig ends by saying where that is edited.
    """
    for advice, instead in REWORDED.items():
        message = message.replace(advice, instead)
    lines = []
    for line in message.split("\n"):
        first, *rest = line.split("; ")
        usable = [clause for clause in rest if all(_key(m) in fields for m in _OPTION.finditer(clause))]
        lines.append("; ".join([first, *usable]))
    message = _OPTION.sub(lambda option: f"[{field_label(_key(option))}]", "\n".join(lines))
    if rig_hint and _RIG_KEY.search(message) and "Set-up tab" not in message:
        return f"{message.rstrip('. ')}. The rig's settings are edited in the Set-up tab, between sessions."
    return message


def _key(option: re.Match[str]) -> str:
    return option[1].replace("-", "_")
