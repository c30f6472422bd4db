"""An oscilloscope's capture as a single sweep, whose trigger is the stimulus."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from stimrig.exchange.options import ImportOptions
from stimrig.exchange.recording import Episode, Recording, Segment, unique_name
from stimrig.files.grid import Grid
from stimrig.files.tables import name_key
from stimrig.validation.captures import read_capture
from stimrig.validation.scope_csv import find_layout

_LONGEST_SWEEP = 0.5  # seconds; a longer record may hold many stimuli


def is_capture(grid: Grid) -> bool:
    """Whether a table begins as an oscilloscope writes its own."""
    top = {name_key(cell) for cell in grid.cells[:20, :8].ravel().tolist()}
    return {"recordlength", "sampleinterval"} <= top or find_layout(grid) is not None


def header_has_times(grid: Grid) -> bool:
    """Whether a capture's start and interval are in its header, where no reader of tables would find them."""
    layout = find_layout(grid)
    return layout is not None and layout.interval is not None


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    episode = Episode()
    recording = Recording(str(path), "oscilloscope capture", {}, [episode], in_sweeps=True, timed=True)
    for channel in read_capture(path, options.quantity("rate", "Hz")):
        name, trace = unique_name(channel.name, recording.units), channel.trace
        recording.units[name] = trace.unit
        episode.signals[name] = [Segment.of(np.asarray(trace.samples, float), trace.start, trace.rate)]
        recording.notes += [note for note in channel.notes if note not in recording.notes]
        if options.trigger and len(trace.samples) > _LONGEST_SWEEP * trace.rate:
            recording.in_sweeps = False
        if channel.doubt:
            recording.notes.append(f'"{name}": {channel.doubt}')
        if channel.clipped:
            recording.notes.append(f'"{name}" is clipped')
        if channel.envelope:
            recording.notes.append(f'"{name}" is an envelope: its samples are minima and maxima in turn')
    return recording
