"""Vicon Nexus's ASCII export: sections, each with its rate, whose rows count frames and subframes."""

import re
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.text.blocks import LEAD, Block, TextFile, cell, number
from stimrig.exchange.readers.text.signals import add_events, add_signal, finish, new_recording, timed
from stimrig.exchange.recording import Episode, Recording, match_name
from stimrig.files.tables import listing

#: A title alone in its row, over a rate alone in its row.
_SECTION = r'^"?[A-Z][A-Z ]{2,40}"?[\t,;| ]*\n\s*"?\d[\d.,]*"?[\t,;| ]*$'
_COLUMNS = LEAD + r"(Frame\W+Sub ?Frame|Subject\W+Context)"


def _channels(block: Block) -> dict[int, tuple[str, str]]:
    """By column, the name and unit. A name that does not tell channels apart gets its device's."""
    row = next((at for at, row in enumerate(block.header) if row[0].lower() == "frame"), 0)
    if not row:
        return {}
    devices, names = block.header[row - 1] if row > 2 else [], block.header[row]
    units = block.header[row + 1] if row + 1 < len(block.header) else []
    counts, device, channels = Counter(names), "", {}
    for column, name in enumerate(names[2:], 2):
        device = cell(devices, column) or device
        vague = counts[name] > 1 or re.fullmatch(r"[A-Z]?[XYZ]|\d*", name, re.IGNORECASE)
        channels[column] = (f"{device} {name}" if vague else name).strip(), cell(units, column)
    return channels


def _read_section(recording: Recording, block: Block, channels: dict[int, tuple[str, str]]) -> None:
    rate = number(block.header[1][0])
    values = block.numbers(max(_channels(block)) + 1).values
    if not rate > 0 or not len(values):
        return
    subframes = np.nan_to_num(values[:, 1])
    times = ((values[:, 0] - 1) * (subframes.max() + 1) + subframes) / rate  # frame 1 is at zero
    for column, (name, unit) in channels.items():
        segments = timed(values[:, column], times, 1 / rate, f'{recording.source}: "{name}"')
        add_signal(recording, recording.episodes[0], name, unit, segments)


def _read_events(episode: Episode, block: Block) -> None:
    """Rows of subject, context, name and time. `General` is the context of an event without a side."""
    rows = [*block.header[3:], *block.rows()]
    named = (f"{cell(row, 1)} {cell(row, 2)}".removeprefix("General ") for row in rows)
    add_events(episode, zip(named, (number(cell(row, 3)) for row in rows), strict=True))


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    file = TextFile(path)
    recording = new_recording(file, "Vicon text")
    recording.episodes = [Episode()]
    blocks = list(file.blocks(_SECTION, _COLUMNS))
    has_devices = any(block.header[0][0] == "Devices" for block in blocks)
    asked = [part for text in (*options.value, options.trigger) for part in (text, text.rpartition(":")[0])]
    left_out = []
    for block in blocks:
        title, channels = block.header[0][0], _channels(block)
        if title == "Events":
            _read_events(recording.episodes[0], block)
        elif has_devices and title != "Devices":  # markers and models run to hundreds of columns
            wanted = {
                at: each for at, each in channels.items() if any(match_name(n, each[:1]) for n in asked)
            }
            left_out += [name for at, (name, _) in channels.items() if at not in wanted]
            channels = wanted
        if channels:
            _read_section(recording, block, channels)
    if left_out:
        recording.notes.append(
            f"outside Devices, and read only if --value names them: {listing(left_out, 6)}"
        )
    return finish(recording, options)
