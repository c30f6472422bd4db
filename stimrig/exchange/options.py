"""What a user may say about a recording. The command line and the import dialog are both built from this."""

from dataclasses import dataclass, field, fields
from typing import Any

from stimrig import units
from stimrig.analysis.measures import Window
from stimrig.analysis.windows import read_windows
from stimrig.errors import InputError
from stimrig.trace import SweepSpan

AXES = ("samples", "sweeps", "channels")


def _option(example: str, summary: str, default: object = "") -> Any:
    return field(default=default, metadata={"example": example, "help": summary})


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def quoted(text: str) -> str:
    """An option's value for a message, as a shell takes it."""
    return (
        f"'{text}'" if set(text) & set('"$`\\!') and "'" not in text else '"' + text.replace('"', '\\"') + '"'
    )


@dataclass(frozen=True)
class ImportOptions:
    """Each is text as it would be typed, with its unit. Empty means: take it from the file."""

    window: str = _option(
        "2ms:16ms", "auto (the default), START:END, NAME=START:END or CHANNEL/NAME=START:END; repeatable"
    )
    trigger: str = _option(
        "CHANNEL",
        "a sync channel, `artefact`, `artefact:CHANNEL`, or markers (`#` is any number); repeatable",
    )
    stimulus_at: str = _option("50ms", "the stimulus's time after each sweep's first sample")
    value: tuple[str, ...] = _option("NAME", "a channel, column or variable to import; repeatable", ())
    intensity: str = _option(
        "COL", "the column or variable of intensities, in the file or in the log; or `markers`"
    )
    log: str = _option("FILE", "a table with a row per stimulus, for intensities and pulse durations")
    duration: str = _option("COL", "the column of pulse durations, in the table or in the log")
    sweep: str = _option("COL", "the column that tells sweeps apart")
    time: str = _option("COL", "the column or variable of sample times")
    channel: str = _option("COL", "the column that tells channels apart")
    rate: str = _option("30kHz", "the sample rate, where the file states none")
    unit: str = _option(
        "mV", "the samples' unit, where the file states none; or CHANNEL:UNIT, whatever it states; repeatable"
    )
    axes: str = _option("samples,sweeps", "what the rows, columns and pages are: samples, sweeps, channels")
    span: str = _option("20ms:50ms", "how much to keep before and after each stimulus")
    threshold: str = _option("1V", "the sync pulse's height, or the artefact's step, that marks a stimulus")
    dead_time: str = _option("20ms", "the quiet time needed before a new stimulus")

    def given(self) -> dict[str, Any]:
        return {option.name: value for option in fields(self) if (value := getattr(self, option.name))}

    def check(self) -> None:
        """Refuse what is wrong whichever file it is meant for."""
        for name, unit in (("stimulus_at", "s"), ("dead_time", "s"), ("rate", "Hz")):
            self.quantity(name, unit)
        self.windows()
        self.axis_names()
        self.sweep_span()

    def common_unit(self) -> str:
        """The unit that is given for no channel in particular."""
        return ["", *(part.strip() for part in self.unit.split(";") if part.strip() and ":" not in part)][-1]

    def own_units(self) -> dict[str, str]:
        """The units that are given as `CHANNEL:UNIT`."""
        parts = (part.rpartition(":") for part in self.unit.split(";") if ":" in part)
        return {name.strip(): unit.strip() for name, _, unit in parts}

    def quantity(self, name: str, unit: str) -> float | None:
        text = getattr(self, name)
        try:
            return units.parse(text, unit) if text else None
        except InputError as error:
            raise InputError(f"{flag(name)}: {error}") from None

    def windows(self) -> tuple[bool, tuple[Window, ...]]:
        """Whether `auto` is asked for, and the windows that are given."""
        try:
            return read_windows(self.window, Window().artefact_end) if self.window else (False, ())
        except InputError as error:
            raise InputError(f"--window: {error}") from None

    def axis_names(self) -> list[str]:
        names = [word.strip().lower() for word in self.axes.split(",")] if self.axes else []
        if names and ("samples" not in names or len(set(names) & set(AXES)) != len(names)):
            raise InputError('--axes takes samples, and sweeps or channels or both, like "samples,sweeps"')
        return names

    def sweep_span(self) -> SweepSpan | None:
        if not self.span:
            return None
        before, _, after = self.span.partition(":")
        try:
            return SweepSpan(abs(units.parse(before, "s")), units.parse(after, "s"))
        except InputError as error:
            raise InputError(f"--span is written like 20ms:50ms: {error}") from None
