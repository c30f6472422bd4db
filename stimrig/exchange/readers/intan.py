"""Intan .rhd and .rhs files, and the folders with a file for each kind of signal or for each channel.

neo reads the header. Its RawIO class loads every timestamp, and takes the auxiliary inputs of a folder to be
four times as long as they are, so the samples are laid out here.
"""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stimrig.errors import InputError, require
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.markers import pulse_onsets
from stimrig.exchange.readers.stored import StoredChannel, changes, check_width, cut_off, in_order, times_of
from stimrig.exchange.recording import (
    Episode,
    RecorderSettings,
    Recording,
    checked_rate,
    match_name,
    unique_name,
)

_RHD, _RHS = b"\x02\x27\x91\xc6", b"\xac\x27\x91\xd6"
#: neo's number for each kind of signal, and its file in a folder. Supply and temperature are not read.
_RHD_KINDS = {0: "amplifier", 1: "auxiliary", 3: "analogin", 4: "digitalin", 5: "digitalout"}
_RHS_KINDS = {0: "amplifier", 3: "analogin", 4: "analogout", 5: "digitalin", 6: "digitalout"}
_RHS_KINDS |= {10: "dcamplifier", 11: "stim"}
_PREFIXES = {"amplifier": "amp", "auxiliary": "aux", "dcamplifier": "dc", "stim": "stim"}
#: neo's names for the words, in a block, that hold all the digital lines.
_WORDS = {"digitalin": "USB board digital input channel", "digitalout": "USB board digital output channel"}
_MAGNITUDE, _NEGATIVE, _COMPLIANCE = 0xFF, 0x100, 0x8000
_TRAIN_GAP = 0.02  # seconds, as for a sync channel
_Fields = dict[str, Any]


def _in_blocks(path: Path, position: int, block: np.dtype[Any], field: str) -> StoredChannel:
    assert block.fields is not None
    kind, offset = block.fields[field][:2]
    return StoredChannel(path, position + offset, kind.base.str, block.itemsize, kind.shape[0])


def _in_folder(folder: Path, channel: _Fields, channels: list[_Fields], count: int) -> StoredChannel | None:
    kind = channel["kind"]
    dtype, shared = "<i2" if kind == "amplifier" else "<u2", folder / f"{kind}.dat"
    if shared.is_file() and kind in _WORDS:
        return StoredChannel(shared, 0, dtype, 2)
    if shared.is_file():
        names = [each["native_channel_name"] for each in channels if each["kind"] == kind]
        # The acquisition program can append the auxiliary inputs to the amplifiers' rows.
        wider = len(names) + sum(each["kind"] == "auxiliary" for each in channels)
        appended = kind == "amplifier" and round(shared.stat().st_size / 2 / count) == wider
        width = wider if appended else len(names)
        return StoredChannel(shared, 2 * names.index(channel["native_channel_name"]), dtype, 2 * width)
    native = channel["native_channel_name"].removesuffix("_DC").removesuffix("_STIM")
    own = folder / f"{_PREFIXES.get(kind, 'board')}-{native}.dat"
    return StoredChannel(own, 0, dtype, 2) if own.is_file() else None


def _stimulating(stored: dict[str, StoredChannel], count: int) -> list[str]:
    """The channels that carry any current. Those that lie side by side in a file are searched in one pass."""
    first, *others = stored.values()
    if any(other.path != first.path for other in others):
        return [name for name, each in stored.items() if _stimulating({name: each}, count)]
    together, bits = replace(first, run=first.run * len(stored)), np.zeros(len(stored), np.uint16)
    for piece in together.pieces(count * len(stored)):
        if piece.any():
            bits |= np.bitwise_or.reduce(piece.reshape(-1, len(stored), first.run), axis=(0, 2))
    return [name for name, used in zip(stored, bits, strict=True) if used & _MAGNITUDE]


class _Events:
    """Finds a recording's digital pulses and stimuli."""

    def __init__(
        self, recording: Recording, stretches: list[tuple[int, float]], count: int, rate: float
    ) -> None:
        self.recording, self.stretches, self.count, self.rate = recording, stretches, count, rate
        self.events = recording.episodes[0].events
        self.settings: dict[str, RecorderSettings] = {}

    def add_lines(self, stored: StoredChannel, masks: dict[str, int]) -> None:
        count = min(self.count, stored.held())
        indices, words = changes(stored.pieces(count), stored.path)
        for name, mask in masks.items() if count else ():
            onsets = pulse_onsets(indices.astype(np.float64), words & mask != 0, count)
            self.events[name] = times_of(onsets.astype(np.int64), self.stretches, self.rate)

    def add_stimuli(self, name: str, stored: StoredChannel, step: float, gap: float) -> None:
        """A pulse or a train is one stimulus, with the current and the duration of its first phase."""
        count, notes = min(self.count, stored.held()), self.recording.notes
        bits = _MAGNITUDE | _NEGATIVE
        indices, words = changes((piece & bits for piece in stored.pieces(count)), stored.path)
        flowing = np.flatnonzero(words & _MAGNITUDE)
        begins, ends = indices[flowing], np.append(indices[1:], count)[flowing]
        leading = np.append(True, begins[1:] - ends[:-1] > gap * self.rate)
        self.events[name] = times_of(begins[leading], self.stretches, self.rate)
        currents = np.round((words[flowing][leading] & _MAGNITUDE) * step * 1e6, 3)
        durations = (ends - begins)[leading] / self.rate
        self.settings[name] = RecorderSettings(f'"{name}"', currents, "current", "µA", durations)
        if len(flowing) > 3 * leading.sum():
            notes.append(f'"{name}" has trains, each of which is one stimulus; --dead-time changes this')
        if any((piece & _COMPLIANCE).any() for piece in stored.pieces(count)):
            notes.append(f'"{name}" reached its compliance limit, so less current flowed than was set')


def _header_file(path: Path) -> Path:
    if path.is_file() and path.suffix.lower() != ".dat":
        return path
    return min((path if path.is_dir() else path.parent).glob("info.rh[ds]"))


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    intan = require("neo.rawio.intanrawio", "import", "Reading Intan files")
    source, path = path, _header_file(path)
    with path.open("rb") as file:
        magic = file.read(4)
    if magic not in (_RHD, _RHS):
        raise InputError(f"{path} is no Intan file")
    parse, kinds = (intan.read_rhd, _RHD_KINDS) if magic == _RHD else (intan.read_rhs, _RHS_KINDS)
    info, listed, fields, position, *_ = parse(path, "header-attached")
    channels = [
        each | {"kind": kinds[each["signal_type"]]} for each in listed if each["signal_type"] in kinds
    ]
    check_width(sum(each["kind"] not in ("stim", *_WORDS) for each in channels), path)
    rate, block = checked_rate(1 / float(info["sampling_rate"]), str(path)), np.dtype(fields)
    recording = Recording(str(source), "Intan", {}, [Episode()])

    blocks, spare = divmod(path.stat().st_size - position, block.itemsize)
    attached = blocks > 0
    if attached:
        clock = _in_blocks(path, position, block, "timestamp")
        count = blocks * clock.run
        recording.notes += [cut_off(path)] if spare else []
    else:
        clock = StoredChannel(path.with_name("time.dat"), 0, "<i4", 4)
        count = clock.held() if clock.path.is_file() and not spare else 0
    if not count:
        raise InputError(
            f"{path} holds no samples: it is cut off, or time.dat must lie beside it with the others"
        )
    firsts, stamps = changes(clock.pieces(count), path, step=1)
    stretches = in_order(list(zip(firsts.tolist(), (stamps / rate).tolist(), strict=True)), rate)

    ports: dict[StoredChannel, dict[str, int]] = {}
    stimulators, missing = {}, []
    for channel in channels:
        kind, native = channel["kind"], channel["native_channel_name"]
        name = unique_name(channel["custom_channel_name"] or native, recording.units)
        if attached:
            stored = _in_blocks(path, position, block, _WORDS.get(kind, native))
        elif found := _in_folder(path.parent, channel, channels, count):
            stored = found
        else:
            missing += [] if kind == "stim" else [name]
            continue
        if kind in _WORDS:
            alone = stored.path.name.startswith("board-")
            ports.setdefault(stored, {})[name] = 0xFFFF if alone else 1 << int(channel["native_order"])
        elif kind == "stim":
            stimulators[name] = stored
        else:
            # The DC amplifier inverts, which neo leaves out. A folder's amplifier samples are signed.
            sign = -1 if kind == "dcamplifier" else 1
            offset = 0.0 if stored.dtype == "<i2" else sign * channel["offset"]
            stored = replace(stored, gain=sign * channel["gain"], offset=offset)
            slower = clock.run // stored.run
            own = [(first // slower, start) for first, start in stretches]
            held = min(count // slower, stored.held())
            if held < count // slower and cut_off(stored.path) not in recording.notes:
                recording.notes.append(cut_off(stored.path))
            recording.units[name] = channel["units"]
            recording.episodes[0].signals[name] = stored.segments(own, held, rate / slower)
    if missing:
        recording.notes.append(f"{path.name} lists {', '.join(missing)}, but no file beside it holds them")

    events = _Events(recording, stretches, count, rate)
    for stored, masks in ports.items():
        events.add_lines(stored, masks)
    if stimulators:
        gap = options.quantity("dead_time", "s")
        for name in _stimulating(stimulators, min(count, *(each.held() for each in stimulators.values()))):
            step = float(info["stim_step_size"])
            events.add_stimuli(name, stimulators[name], step, _TRAIN_GAP if gap is None else gap)
    recording.stimulus_marks = list(events.settings)
    chosen = [match_name(options.trigger, events.settings)] if options.trigger else recording.stimulus_marks
    if len(chosen) == 1 and chosen[0] and not options.stimulus_at:
        recording.settings = events.settings[chosen[0]]
    return recording
