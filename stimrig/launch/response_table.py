"""The trials of the table that `simulation.responses` names, by channel."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stimrig import units
from stimrig.errors import InputError
from stimrig.files.schema import fold, suggest
from stimrig.files.tables import Column, DataTable, listing, name_key, read_table
from stimrig.results.columns import choose, holds_sweeps, labels, unit_of, usable_rows
from stimrig.rig.tables import Simulation
from stimrig.trace import Floats

#: What `stimrig trials` calls a stimulus, the most exact first.
_OWN_STIMULI = ("initial_voltage_v", "set_voltage_v", "intensity")
_STIMULI = ("x", "stimulus", "intensity", "pulseamplitude", "stim", "voltage", "energy", "current")
_AMPLITUDES = ("y", "amplitude", "response", "cmap", "mep", "mwave", "p2p", "emg")
_RECORDINGS = ("scan", "recording", "record", "subject", "animal", "rat", "participant", "nerve", "session")
_COUNTERS = ("index", "trial", "sweep", "repeat", "time", "latency")
_PLACE = ("gap_mm", "offset_mm", "reversed", "compound_position", "position")
#: Amplitudes with no unit are millivolts if the largest lies in this range; none with a unit is larger.
_MILLIVOLTS = (0.1, 200.0)


@dataclass(frozen=True)
class ResponseTable:
    """Each array has a value for every row, or NaN. `channels` holds volts, and NaN in rows left out."""

    source: str
    stimulus: Column
    stimuli: Floats
    channels: dict[str, Floats]
    durations: Floats
    capacitances: Floats
    coils: list[str]
    #: The external stimulator's volts, in the rows of a session's Mmax.
    electrical: Floats
    notes: list[str]


def _filled(table: DataTable, *names: str) -> Column | None:
    found = (table.find(name) for name in names)
    return next((column for column in found if column and (column.cells != "").any()), None)


def _si(column: Column | None, unit: str, rows: int) -> Floats:
    if column is None:
        return np.full(rows, np.nan)
    values = column.si(unit)
    if (wrong := values <= 0).any():
        raise InputError(f"{column.place(int(wrong.argmax()))}: it must be above zero")
    return values


def _volts(column: Column) -> Floats:
    if _is_voltage(column):
        values = np.abs(column.numbers()) * (units.scale(unit_of(column), "V") or 1.0)
    elif not column.unit and _MILLIVOLTS[0] <= np.nanmax(np.abs(column.numbers())) <= _MILLIVOLTS[1]:
        column.table.note(f'column "{column.name}" has no unit, and is taken as mV')
        values = np.abs(column.numbers()) * 1e-3
    else:
        raise InputError(
            f'{column.table.source}: column "{column.name}" needs a unit of voltage; put it in its name, '
            f'or give it like simulation.amplitude_column = "{column.name}:uV"'
        )
    if (wrong := values > _MILLIVOLTS[1] * 1e-3).any():
        row = int(wrong.argmax())
        raise InputError(
            f"{column.place(row)}: no muscle gives {units.show(values[row], 'V')}; check its unit"
        )
    return values


def _one_recording(table: DataTable, wanted: str | None) -> NDArray[np.bool_]:
    column = _filled(table, *_RECORDINGS)
    if column is None:
        if wanted:
            raise InputError(
                f"{table.source}: simulation.recording needs a column called one of {listing(_RECORDINGS)}"
            )
        return np.ones(len(table), bool)
    texts = column.texts()
    names = list(dict.fromkeys(filter(None, texts)))
    if wanted is None and len(names) > 1:
        raise InputError(
            f'{table.source} holds {len(names)} recordings in column "{column.name}" ({listing(names, 4)}); '
            f"choose one, like --set simulation.recording={names[0]}"
        )
    if wanted and fold(wanted) not in map(fold, names):
        raise InputError(f'{table.source} has no {column.name} "{wanted}"; {suggest(wanted, names)}')
    return np.array([not wanted or fold(text) == fold(wanted) for text in texts])


def _columns(table: DataTable, keys: Simulation, taken: Sequence[Column]) -> tuple[Column, list[Column]]:
    """The stimulus, and one amplitude or one for each channel."""
    named = [table.column(keys.amplitude_column)] if keys.amplitude_column else []
    own = None if keys.stimulus_column else _filled(table, *_OWN_STIMULI)
    stimulus = own or choose(
        table, "simulation.stimulus_column", keys.stimulus_column, _STIMULI, [*taken, *named]
    )
    rest = table.numeric_columns([stimulus, *taken, *named])
    if stimulus is None and (len(rest) == 2 - len(named) or (rest and not _is_voltage(rest[0]))):
        stimulus = rest.pop(0)
        table.note(f'"{stimulus.name}" is taken as the stimulus')
    if amplitude := _filled(table, "amplitude_mv"):
        named = named or [amplitude]
    voltages = [column for column in rest if _is_voltage(column)]
    called = [column for column in rest if re.search("|".join(_AMPLITUDES[1:]), name_key(column.name))]
    both = [column for column in voltages if column in called]
    amplitudes = named or both or voltages or called or (rest if len(rest) == 1 else [])
    if stimulus is None or not amplitudes or stimulus.index in [each.index for each in amplitudes]:
        raise InputError(
            f"{table.source}: name two different columns with simulation.stimulus_column and "
            f"simulation.amplitude_column; it has {listing(table.names)}"
        )
    return stimulus, amplitudes


def _is_voltage(column: Column) -> bool:
    return bool(column.unit and units.scale(unit_of(column), "V"))


def _at_usual_place(
    table: DataTable, columns: Sequence[Column], rows: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Which of these rows have the coil where most of them have it; `columns` state its place."""
    cells = list(zip(*(labels(column) for column in columns), strict=True))
    if not cells or not rows.any():
        return rows
    among = [each for each, kept in zip(cells, rows, strict=True) if kept]
    usual = max(dict.fromkeys(among), key=among.count)
    chosen: NDArray[np.bool_] = rows & np.array([each == usual for each in cells])
    if others := int(rows.sum() - chosen.sum()):
        table.note(f"left out {others} rows with another {' or '.join(each.name for each in columns)}")
    return chosen


def read_responses(keys: Simulation) -> ResponseTable:
    table = read_table(Path(keys.responses or ""))
    keep = usable_rows(table) & _one_recording(table, keys.recording)
    channel, coil = _filled(table, "channel", "muscle"), _filled(table, "coil")
    bank, window = _filled(table, "capacitance"), _filled(table, "window")
    duration = _filled(table, "duration", "pulse duration", "pulse width", "width", "pw")
    place = [column for name in _PLACE if (column := _filled(table, name))]
    others = [table.find(name) for name in (*_RECORDINGS, *_COUNTERS)]
    taken = [each for each in (channel, coil, bank, duration, *place, *others) if each]
    stimulus, amplitudes = _columns(table, keys, taken)
    if holds_sweeps(table, stimulus) and not keys.amplitude_column and not table.find("trial"):
        raise InputError(
            f"{table.source}: its rows seem to be samples of sweeps; "
            "measure them with `stimrig import` and `stimrig trials`"
        )
    stimuli, electrical = np.abs(stimulus.numbers()), np.full(len(table), np.nan)
    hook = _filled(table, "intensity")
    if hook and hook.index != stimulus.index:
        electrical = np.where(np.isnan(stimuli), np.abs(hook.numbers()), np.nan)
    table.complete(np.where(keep, np.fmax(stimuli, electrical), 0.0))
    keep = _at_usual_place(table, place, keep & ~np.isnan(stimuli)) | (keep & ~np.isnan(electrical))

    channels = {}
    names = channel.texts() if channel else [""] * len(table)
    if window:
        pairs = list(zip(names, window.texts(), strict=True))
        first = dict(reversed(pairs))
        keep &= [first[name] == each for name, each in pairs]
        table.note(f"each channel's first window is taken ({listing(dict.fromkeys(first.values()))})")
    if channel and len(amplitudes) > 1:
        found = listing(each.name for each in amplitudes)
        raise InputError(f"{table.source}: choose one of {found} with simulation.amplitude_column")
    for column in amplitudes:
        values = _volts(column)
        table.complete(np.where(keep, values, 0.0))
        for name in dict.fromkeys(names):
            rows = keep & np.array([each == name for each in names]) & ~np.isnan(values)
            if (name or not channel) and (rows & ~np.isnan(stimuli)).any():
                channels[name or column.stem] = np.where(rows, values, np.nan)
    if not channels:
        raise InputError(f"{table.source}: no usable row has both {stimulus.name} and {amplitudes[0].name}")
    return ResponseTable(
        table.source,
        stimulus,
        stimuli,
        channels,
        _si(duration, "s", len(table)),
        _si(bank, "F", len(table)),
        coil.texts() if coil else [""] * len(table),
        electrical,
        [note.removeprefix(f"{table.source}: ") for note in table.notes],
    )
