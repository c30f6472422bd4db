"""The events in another program's NWB file, which of them are the stimuli, and their intensities."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.marked_blocks import events_by_text
from stimrig.exchange.readers.nwb_signals import is_numeric, text_of
from stimrig.exchange.recording import MAX_TRIALS, RecorderSettings, Recording, Values, match_name
from stimrig.exchange.stimulus_log import INTENSITY_NAMES
from stimrig.files.header import is_unit, split_unit
from stimrig.files.tables import listing, name_key
from stimrig.units import scale

_TIME = re.compile(r"(_times?|onsets?|^timestamps?)(_s)?$", re.IGNORECASE)
_STIMULUS = re.compile(r"stim|pulse|trigger|tms|shock", re.IGNORECASE)
_END = re.compile(r"(?<![a-z])(stop|end|off|offset)(?![a-z])|stimoff", re.IGNORECASE)
_INTENSITY = re.compile(
    r"intensit|(stim|pulse)[a-z]*[ _]?(amp|current|voltage|strength|level)", re.IGNORECASE
)
_DURATION = re.compile(r"pulse[ _]?(width|duration)", re.IGNORECASE)
#: Timestamps that come more slowly than this, in Hz, mark stimuli rather than sample a waveform.
_SLOWEST_WAVEFORM = 200.0


@dataclass
class NwbEvents:
    """Times in order, each with its row's values in a table or series."""

    #: The table or series, and the column.
    owner: str
    column: str
    times: Values
    values: dict[str, Values] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    #: The file keeps them among its stimuli.
    presented: bool = False

    def __post_init__(self) -> None:
        order = np.argsort(self.times, kind="stable")[: np.isfinite(self.times).sum()]
        self.times = self.times[order]
        self.values = {name: column[order] for name, column in self.values.items()}

    @property
    def name(self) -> str:
        return f"{self.owner}.{self.column}" if self.column else self.owner

    @property
    def rank(self) -> int:
        """How surely these are the stimuli; 0 if nothing speaks for it."""
        if _END.search(self.column) or not len(self.times):
            return 0
        if _STIMULUS.search(self.column):
            return 3
        begins = self.column in ("", "start_time", "timestamp")
        if begins and (self.presented or _STIMULUS.search(self.owner)):
            return 2
        return 1 if self.name == "trials.start_time" else 0


def _unit(name: str, column: Any) -> str:
    """NWB has no place for a column's unit, so people put it in the name or the description."""
    described = text_of(column.attrs.get("description", "")).replace("percent", "%").rstrip(".")
    last = re.search(r"(?:^|\bin |[(\[])([^\s()\[\]]+)[)\]]?$", described)
    guess = last[1] if last and is_unit(last[1]) else ""
    return text_of(column.attrs.get("unit", "")) or split_unit(name)[1] or guess


def table_events(title: str, table: Any) -> Iterator[NwbEvents]:
    """Each column of times. A ragged one has any number of times to a row."""
    rows = len(table["id"])
    numeric = {name: table[name] for name in table if is_numeric(table.get(name)) and table[name].ndim == 1}
    numeric = {name: column for name, column in numeric.items() if len(column) <= 10 * MAX_TRIALS}
    indices = {name for name in numeric if name.endswith("_index") and name[:-6] in table}
    columns = {name: np.asarray(each, dtype=np.float64) for name, each in numeric.items()}
    units = {name: _unit(name, each) for name, each in numeric.items()}
    plain = [name for name in columns if name not in indices and f"{name}_index" not in indices]
    for name in filter(_TIME.search, columns):
        if name in plain:
            owners, alike = np.arange(rows), []
        else:
            ends = columns[f"{name}_index"]
            owners = np.searchsorted(ends, np.arange(len(columns[name])), side="right")
            alike = [each[:-6] for each in indices if np.array_equal(columns[each], ends)]
        if len(owners) == len(columns[name]) and owners.max(initial=-1) < rows:
            values = {other: columns[other][owners] for other in plain if len(columns[other]) == rows}
            values |= {other: columns[other] for other in alike if other in columns}
            yield NwbEvents(title, name, columns[name], values, units)


def series_events(title: str, series: Any, presented: bool) -> list[NwbEvents]:
    """Bare timestamps, annotations, intervals, or stimuli that are listed one by one. None of a waveform."""
    stamps, data = series.get("timestamps"), series.get("data")
    if not is_numeric(stamps) or stamps.ndim > 1 or len(stamps) > MAX_TRIALS:
        return []
    times = np.asarray(stamps, dtype=np.float64)
    if data is None:
        return [NwbEvents(title, "", times, presented=presented)]
    if data.shape != times.shape:
        return []
    if not is_numeric(data):
        texts = events_by_text(zip(map(text_of, data[()]), times.tolist(), strict=True))
        return [NwbEvents(title, text, each) for text, each in texts.items()]
    values = data[()] * float(data.attrs.get("conversion", 1.0)) + float(data.attrs.get("offset", 0.0))
    if text_of(series.attrs.get("neurodata_type")) == "IntervalSeries":
        return [NwbEvents(title, "", times[values > 0], presented=presented)]
    if not presented or (len(times) > 2 and np.median(times[2:] - times[:-2]) < 2 / _SLOWEST_WAVEFORM):
        return []
    switched = len(values) > 2 and values[::2].all() and not values[1::2].any()  # on, off, on, off
    kept, unit = slice(None, None, 2 if switched else 1), text_of(data.attrs.get("unit", ""))
    return [NwbEvents(title, "", times[kept], {"intensity": values[kept]}, {"intensity": unit}, True)]


def likeliest(events: list[NwbEvents]) -> list[NwbEvents]:
    """Those with the best claim to be the stimuli. The same times under two names count once."""
    best = max((each.rank for each in events), default=0)
    found: dict[bytes, NwbEvents] = {}
    for each in events:
        if each.rank == best > 0:
            found.setdefault(each.times.tobytes(), each)
    return list(found.values())


def is_stimulus(name: str) -> bool:
    return bool(_STIMULUS.search(name))


def intensity_columns(events: NwbEvents, options: ImportOptions) -> list[str]:
    """The column that `--intensity` names, or else those that are named like an intensity."""
    if bare := options.intensity.partition(":")[0]:
        return list(filter(None, [match_name(bare.removeprefix(f"{events.owner}."), events.values)]))
    keys = set(map(name_key, INTENSITY_NAMES[:-1]))
    exact = [name for name in events.values if name_key(split_unit(name)[0]) in keys]
    if like := exact or [name for name in events.values if _INTENSITY.search(name)]:
        return like
    # A bare "amplitude" may as well be the response's, unless the table is one of stimuli.
    words = ("current", "amplitude") if events.rank == 2 else ("current",)
    return [name for name in events.values if name_key(split_unit(name)[0]) in words]


def settings_of(events: NwbEvents, recording: Recording, options: ImportOptions) -> RecorderSettings:
    """A row for each of the events."""
    bare, _, unit = options.intensity.partition(":")
    found = intensity_columns(events, options)
    if bare:
        if not found:
            raise recording.problem(
                f'its {events.owner} have {listing(events.values) or "no columns"}, but no "{bare}"; '
                "or give a --log"
            )
    else:
        if len(found) != 1:
            if others := found or [name for name in events.values if name != "id" and not _TIME.search(name)]:
                recording.notes.append(
                    f'--intensity may name a column of "{events.owner}": {listing(others)}'
                )
            return RecorderSettings()
        recording.notes.append(f'"{events.owner}.{found[0]}" is taken as the intensity')
    name = found[0]
    settings = RecorderSettings(f'"{events.owner}"', events.values[name], name, unit or events.units[name])
    width, _, width_unit = options.duration.partition(":")
    widths = [match_name(width, events.values)] if width else list(filter(_DURATION.search, events.values))
    if len(widths) == 1 and widths[0] and (seconds := scale(width_unit or events.units[widths[0]], "s")):
        settings.durations = events.values[widths[0]] * seconds
    elif width:
        raise recording.problem(f'give --duration a column of "{events.owner}" with its unit, like width:us')
    return settings
