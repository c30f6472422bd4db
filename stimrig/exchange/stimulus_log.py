"""Intensities and pulse durations from the columns of a table."""

from pathlib import Path

import numpy as np

from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.recording import RecorderSettings
from stimrig.files.tables import Column, DataTable, listing, name_key, read_table

INTENSITY_NAMES = ("intensity", "intensities", "stimulus", "stimulus_intensity", "stim_intensity", "stim")
_DURATION_NAMES = ("duration", "pulse_duration", "pulse_width", "width")
_COUNTERS = ("trial", "sweep", "frame", "number", "no", "n", "#", "index", "pulse", "time")


def setting_columns(table: DataTable, options: ImportOptions) -> tuple[Column | None, Column | None]:
    """The columns of intensity and of duration, as the options name them or by their usual names."""
    intensity = table.column(options.intensity) if options.intensity else table.find(*INTENSITY_NAMES)
    if options.duration:
        return intensity, table.column(options.duration)
    duration = table.find(*_DURATION_NAMES)
    return intensity, duration if duration and duration.unit else None


def read_settings(intensity: Column | None, duration: Column | None) -> RecorderSettings:
    """A value for each row of the table."""
    settings = RecorderSettings(durations=duration.si("s") if duration else None)
    if intensity:
        settings.intensities = intensity.numbers()
        settings.intensity_name = intensity.stem if intensity.table.has_header else "intensity"
        settings.intensity_unit = intensity.unit
    return settings


def read_log(options: ImportOptions, notes: list[str]) -> RecorderSettings:
    """The separate log, which has a row per stimulus."""
    table = read_table(Path(options.log))
    intensity, duration = setting_columns(table, options)
    if intensity is None:
        others = [column for column in table.numeric_columns() if column is not duration]
        numeric = [column for column in others if name_key(column.stem) not in _COUNTERS]
        if len(numeric) != 1:
            raise InputError(
                f"{table.source}: name the column of intensities with --intensity; "
                f"its columns are {listing(table.names)}"
            )
        intensity = numeric[0]
        notes.append(f'{table.source}: "{intensity.name}" is taken as the intensity')
    settings = read_settings(intensity, duration)
    settings.source = table.source
    assert settings.intensities is not None
    if empty := int(np.isnan(settings.intensities).sum()):
        notes.append(f"{table.source}: {empty} empty cell(s); those trials have no intensity")
    notes += table.notes
    return settings
