"""A session as a Neurodata Without Borders file."""

import json
import uuid
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from stimrig import __version__
from stimrig.errors import require
from stimrig.exchange.readers.nwb import RECORD, RECORD_VERSION
from stimrig.exchange.writers import tabulate
from stimrig.exchange.writers.nwb_anaesthesia import add_anaesthesia, pharmacology
from stimrig.exchange.writers.nwb_continuous import Piece, empty_series, fill, place_pieces
from stimrig.exchange.writers.nwb_series import NwbSeriesSet
from stimrig.exchange.writers.subject import nwb_subject
from stimrig.exchange.writers.tabulate import nwb_text, storable
from stimrig.record import layout
from stimrig.record.codec import to_json
from stimrig.record.events import Started
from stimrig.results.analysis import Analysis
from stimrig.results.trials import set_up_cells
from stimrig.trace import Floats
from stimrig.trial import Trial

_Place = tuple[str, int, int]
_SHORTEST_TRIAL = 1e-3


def _columns(pynwb: Any, table: tabulate.Table) -> list[Any]:
    columns = []
    for name, values in tabulate.by_column(table).items():
        if any(value is not None for value in values):
            data = list(map(nwb_text, values)) if tabulate.is_text(values) else np.array(values, dtype=float)
            label = f"{name}_name" if name in ("name", "id", "description", "columns") else name
            description = f"{name.replace('_', ' ')}; the unit, if any, ends the column's name"
            columns.append(pynwb.core.VectorData(name=label, description=description, data=data))
    return columns


def _description(header: Started) -> str:
    parts = [f"{header.name}: stimuli and the responses to them."]
    if header.simulated:
        parts.append("Simulated data: no animal was used.")
    if header.source:
        parts.append(f"Imported from {header.source.get('file')}.")
        if not header.source.get("dated"):
            parts.append("The file gives no date, so the start time is that of the import.")
        if header.source.get("end_to_end"):
            parts.append("The file gives no times for its sweeps, so they are laid end to end.")
    return storable(" ".join(parts))


def _trials(
    pynwb: Any, analysis: Analysis, places: Mapping[int, list[_Place]], series: Mapping[str, Any]
) -> Any:
    trials = sorted(analysis.session.trials, key=lambda trial: trial.time)
    fields = {"trial": "number", "block": "block", "kind": "kind"}
    fields |= {column: name for name, column in layout.NUMBERS.items() if name != "time"}
    rows = [[analysis.status(t.number), *(getattr(t, name) for name in fields.values())] for t in trials]
    set_ups = [set_up_cells(analysis, trial) for trial in trials]
    set_up_names = list(dict.fromkeys(name for cells in set_ups for name in cells))
    rows = [[*row, *map(cells.get, set_up_names)] for row, cells in zip(rows, set_ups, strict=True)]
    starts = np.array([trial.time for trial in trials], dtype=float)
    lengths = []
    for trial in trials:
        sweep_ends = [t.start + len(t.samples) / t.rate for t in (trial.sweeps | trial.traces).values()]
        lengths.append(max([_SHORTEST_TRIAL, *sweep_ends]))
    held = [[place for place in places[trial.number] if place[0]] for trial in trials]
    reference = pynwb.base.TimeSeriesReference
    columns = [
        pynwb.core.VectorData(name="start_time", description="The stimulus, in seconds", data=starts),
        pynwb.core.VectorData(name="stop_time", description="The end of its sweeps", data=starts + lengths),
        *_columns(pynwb, (["status", *fields, *set_up_names], rows)),
    ]
    if any(held):
        references = pynwb.base.TimeSeriesReferenceVectorData(
            name="timeseries",
            description="The trial's sweeps, which begin before its stimulus",
            data=[
                reference(first, stop - first, series[name]) for each in held for name, first, stop in each
            ],
        )
        ends = np.cumsum([len(each) for each in held]).tolist()
        columns += [references, pynwb.core.VectorIndex(name="timeseries_index", data=ends, target=references)]
    header = analysis.header
    description = "A row for each stimulus."
    if header.intensity_name:
        description += f" The intensity is {header.intensity_name} ({header.intensity_unit or 'no unit'})."
    return pynwb.epoch.TimeIntervals(name="trials", description=storable(description), columns=columns)


def _record(
    analysis: Analysis, collection: NwbSeriesSet, pieces: list[Piece]
) -> tuple[str, dict[int, list[_Place]]]:
    """Place every sweep. Return the session's events as JSON, and each trial's places."""
    arrays: list[Floats] = []
    events, order = [], []
    places: dict[int, list[_Place]] = {}
    for event in analysis.session.events:
        events.append(json.loads(to_json(event, arrays)))
        if isinstance(event, Trial):
            places[event.number] = [
                collection.place(group, name, event.time, trace)
                for group in layout.SIGNAL_GROUPS
                for name, trace in getattr(event, group).items()
            ]
            order += places[event.number]
    continuous = list(map(asdict, pieces))
    record = {"version": RECORD_VERSION, "events": events, "arrays": order, "continuous": continuous}
    return json.dumps(record), places


def _log_line(time: float, kind: str, trial: int | None, text: str) -> str:
    what = f"trial {trial} {kind}" if kind in ("excluded", "included") else kind
    return f"{time:.3f} s, {what}" + (f": {text}" if text else "")


def write_nwb(analysis: Analysis, path: Path, subject: Mapping[str, str], notes: list[str]) -> None:
    pynwb = require("pynwb", "nwb", "Exporting to NWB")
    session, header = analysis.session, analysis.header
    log = "\n".join(_log_line(*row) for row in tabulate.log(analysis)[1])
    equipment = {"rig": header.rig, "instruments": header.instruments}
    file = pynwb.NWBFile(
        session_description=_description(header),
        identifier=str(uuid.uuid4()),
        session_start_time=datetime.fromisoformat(header.created),
        subject=pynwb.file.Subject(**nwb_subject(session.subject, subject, notes)),
        keywords=["nerve stimulation", "evoked response", *(["simulated"] if header.simulated else [])],
        notes=storable(log) or None,
        pharmacology=pharmacology(session),
        protocol=json.dumps(header.protocol) if header.protocol else None,
        data_collection=json.dumps(equipment) if header.rig else None,
        was_generated_by=[["stimrig", __version__]],
    )
    collection = NwbSeriesSet()
    pieces = place_pieces(session)
    record, places = _record(analysis, collection, pieces)
    series = {name: each.build(pynwb) for name, each in collection.series.items()}
    continuous = empty_series(pieces, pynwb)
    for each in (*series.values(), *continuous):
        file.add_acquisition(each)
    if session.trials:
        file.trials = _trials(pynwb, analysis, places, series)
    window = f"stimrig's analysis, with these settings: {json.dumps(analysis.settings.to_json())}"
    for name, table in (("responses", tabulate.trials(analysis)), ("fits", tabulate.fits(analysis))):
        if table[1]:
            file.add_analysis(
                pynwb.core.DynamicTable(name=name, description=window, columns=_columns(pynwb, table))
            )
    add_anaesthesia(pynwb, file, tabulate.anaesthesia(analysis))
    file.add_scratch(record, name=RECORD, description="The session's events as JSON, for `stimrig import`")
    with warnings.catch_warnings(action="ignore"), pynwb.NWBHDF5IO(path, "w") as io:
        io.write(file)
    if continuous:
        fill(session, pieces, path)
