"""One shot of an oscilloscope for each pulse, in the dialect that its `*IDN?` calls for."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field, field_validator

from stimrig import units
from stimrig.errors import Fault, InputError, Refusal
from stimrig.rig.clock import Clock
from stimrig.rig.devices import Capture, Instrument, Scope
from stimrig.trace import Trace

from .scope_dialect import ScopeStatus, SettingRows
from .scope_replies import ChannelOff, ScopeRecord
from .scope_tables import DIALECTS
from .visa_link import Model, VisaLink, VisaSettings

# As shares of the screen's height, zero sits below the middle and the predicted peak above zero. The
# converter then has room for 140 % of the peak, and for an undershoot of 60 %.
ZERO_SHARE = -0.2
PEAK_SHARE = 0.5
PRETRIGGER_SHARE = 0.1
TRIGGER_FRACTION = 0.2
#: A longer record is averaged down to between this many points and twice as many.
KEPT_POINTS = 10_000
POLL = 0.02
_LEVEL_ROUNDING = 0.05  # divisions


class ScopeSettings(VisaSettings):
    """An oscilloscope across the current sensor."""

    channel: int = Field(default=1, ge=1, le=4)
    """The input that the current sensor is on."""
    probe: int = Field(default=1, ge=1, le=1000)
    """The probe's attenuation: 10 for a 10× probe."""
    polarity: Literal["positive", "negative"] = "positive"
    """Which way the coil's current moves the trace."""
    baud: Literal[1200, 2400, 4800, 9600, 19200, 38400] = 9600
    """The speed of an RS-232 connection."""


class OscilloscopeSettings(ScopeSettings):
    """A Tektronix, Keysight or Rigol oscilloscope across the current sensor."""

    channel: int = Field(default=1, ge=1, le=6)
    """The input that the current sensor is on."""
    model: str | None = None
    """The model that must answer, such as `MSO44`. On a simulated rig, the one that is simulated."""

    @field_validator("model")
    @classmethod
    def _known(cls, model: str | None) -> str | None:
        if model is not None and not any(dialect.covers(model.strip()) for dialect in DIALECTS):
            raise InputError(f"{model[:60]!r} is no model that stimrig knows. {_how_to_add()}")
        return None if model is None else model.strip()


def _how_to_add() -> str:
    return (
        f"It knows these series: {', '.join(dialect.name for dialect in DIALECTS)}. To add another, write "
        'its table in drivers/scope_tables.py, as "Adding a model" in docs/oscilloscopes.md shows.'
    )


def _plain(model: str) -> str:
    return re.sub(r"[ -]", "", model).upper()


class _AwaitedShot(NamedTuple):
    """The seconds of the whole record and of the pulse in it, and the vertical scale."""

    record: float
    pulse: float
    volts_per_division: float


class Oscilloscope(Instrument, Scope):
    """Takes one shot for each pulse, triggered by the current's own rise."""

    Settings: ClassVar[type[ScopeSettings]] = OscilloscopeSettings
    settings: ScopeSettings

    def __init__(self, settings: ScopeSettings, clock: Clock) -> None:
        super().__init__(settings, clock)
        rts_cts = 2
        self._link = VisaLink(
            settings,
            self._expected(),
            lambda line: self.log(line),
            baud_rate=settings.baud,
            flow_control=rts_cts,
        )
        self._link.waiting = lambda: self.waiting()
        self._sign = 1 if settings.polarity == "positive" else -1
        self._dialect = DIALECTS[0]  # until it is open
        self._inputs = 0
        self._untold = 1.0  # the part of the probe's attenuation that the instrument does not allow for
        self._shot: _AwaitedShot | None = None

    def _expected(self) -> Model:
        models = "|".join(dialect.models for dialect in DIALECTS)
        advice = f"If that is another instrument, check the `address` key. {_how_to_add()}"
        return Model("scope", "oscilloscope", f"(?:{models})", advice, "is no model that stimrig knows:")

    def open(self) -> None:
        self._link.connect()
        self._identify()
        for command in self._dialect.opening:
            self._link.write(command)
        self._set(self._dialect.setup)
        self._untold = 1.0
        if query := self._dialect.assumed_gain:
            gain = self._link.number(query.format(n=self.settings.channel))
            self._untold = self.settings.probe * gain
            if self._untold < 0.99:
                message = f"senses a probe of gain {gain:g}, but its `probe` key is {self.settings.probe}"
                raise self._link.fault("error", message, "Set `probe` to the probe's attenuation.")

    def _identify(self) -> None:
        link = self._link
        maker, model = (field.strip() for field in link.identity.split(",")[:2])
        found = [
            each for each in DIALECTS if each.covers(model) and re.match(each.maker, maker, re.IGNORECASE)
        ]
        if not found:
            message = f"is no model that stimrig knows: {link.identity[:80]!r} answers"
            raise link.fault("wrong-model", message, _how_to_add())
        stated = getattr(self.settings, "model", None)
        if stated and _plain(stated) != _plain(model):
            advice = "Check its `address` and `model` keys."
            raise link.fault("wrong-model", f"is a {model}, where the rig file says {stated}", advice)
        self._dialect = found[0]
        self._inputs = int(re.findall(r"\d", model)[-1])  # every maker here ends its number so
        if self.settings.channel > self._inputs:
            message = f"is a {model}, which has no input {self.settings.channel}"
            raise link.fault("error", message, "Check its `channel` key.")

    def close(self) -> None:
        self._shot = None
        self._link.close()

    def snapshot(self) -> dict[str, Any]:
        found: dict[str, Any] = {"identity": self._link.identity, "channel": f"CH{self.settings.channel}"}
        for key, query in self._dialect.snapshot.items():
            found[key] = _number_or_word(self._link.query(query.format(n=self.settings.channel)))
        return found

    def expect(self, peak: float, length: float) -> None:
        self._shot, dialect = None, self._dialect
        volts, seconds = self._volts_per_division(peak), self._seconds_per_division(length)
        record, centre = dialect.width * seconds, -self._position() * volts
        self._stop()
        if not all(self._await(status, 0.0) for status in dialect.stopped):
            raise self._link.fault(
                "not-ready", "did not stop when it was told to", "Close any menu on its screen."
            )
        near = _LEVEL_ROUNDING * volts
        self._set(
            dialect.scales,
            volts=(volts, dialect.rounding * volts),
            seconds=(seconds, 0.0),
            rate=(dialect.points / record, 0.0),
        )
        self._set(
            dialect.levels,
            level=(self._sign * TRIGGER_FRACTION * peak / self._untold, near),
            centre=(centre, near),
            lift=(-centre, near),
            delay=((0.5 - PRETRIGGER_SHARE) * record, _LEVEL_ROUNDING * seconds),
        )
        self._link.write(dialect.start)
        if not self._await(dialect.armed, record):
            advice = "If it triggered on noise, shorten the leads to the current sensor."
            raise self._link.fault("not-ready", "did not get ready for a trigger", advice)
        self._shot = _AwaitedShot(record, length, volts)

    def is_ready(self) -> bool:
        return self._shot is not None and self._dialect.waiting.holds(self._link)

    def fetch(self) -> Capture:
        shot, self._shot = self._shot, None
        if shot is None or not self._await(self._dialect.done, shot.record):
            with suppress(Fault):
                self._stop()
            raise self._link.fault(
                "no-trigger",
                "did not trigger on the pulse",
                f"Check that the current sensor is on CH{self.settings.channel}, "
                "and the `polarity` and `probe` keys.",
            )
        volts, interval, start, clipped, centre = self._read(shot)
        clipped |= bool(np.abs(volts - centre).max() > self._dialect.reach * shot.volts_per_division)
        size = max(1, len(volts) // KEPT_POINTS)
        means = volts[: len(volts) // size * size].reshape(-1, size).mean(axis=1)
        samples = (self._sign * self._untold * means).astype(np.float32)
        return Capture(Trace(samples, 1 / (size * interval), start + (size - 1) / 2 * interval), clipped)

    def _read(self, shot: _AwaitedShot) -> ScopeRecord:
        try:
            record = self._dialect.read(self._link, self.settings.channel)
        except ChannelOff:
            raise self._link.fault("error", f"has CH{self.settings.channel} switched off") from None
        except ValueError as error:
            raise self._link.fault("error", f"sent a waveform that cannot be read: {error}") from None
        if len(record.volts) < self._dialect.points:
            raise self._link.fault("error", "sent an empty or incomplete waveform")
        end = record.start + len(record.volts) * record.interval
        if record.start >= 0 or end < 0.95 * shot.pulse:
            span = f"from {units.show(record.start, 's')} to {units.show(end, 's')} after its trigger"
            advice = "Leave its front panel alone during a run."
            raise self._link.fault("error", f"recorded {span}, which misses part of the pulse", advice)
        return record

    def _position(self) -> float:
        return self._sign * ZERO_SHARE * self._dialect.height

    def _volts_per_division(self, peak: float) -> float:
        """On the instrument's own screen."""
        told = self.settings.probe / self._untold
        lowest, highest = (limit * told for limit in self._dialect.volt_scales)
        volts = peak / self._untold / (PEAK_SHARE * self._dialect.height)
        if not 0 < volts <= highest:
            raise Refusal(
                f"the oscilloscope cannot show {units.show(peak, 'V')} through a {self.settings.probe}× "
                "probe; use a less sensitive current sensor, or a probe that attenuates more"
            )
        return max(lowest, float(f"{volts:.2g}"))

    def _seconds_per_division(self, length: float) -> float:
        for scale in self._dialect.time_scales:
            if 0 < length <= self._dialect.width * scale * (1 - PRETRIGGER_SHARE) * (1 + 1e-9):
                return scale
        raise Refusal(f"the oscilloscope cannot capture a pulse that lasts {units.show(length, 's')}")

    def _stop(self) -> None:
        for command in self._dialect.stop:
            self._link.write(command)

    def _set(self, rows: SettingRows, **quantities: tuple[float, float]) -> None:
        """Send `rows` and read them back. Each quantity comes with how far the instrument may round it."""
        link = self._link
        settings = self._filled(rows, {name: value for name, (value, _) in quantities.items()})
        for header, _, value in settings:
            link.write(f"{header} {_spelled(value)}")
        if errors := self._dialect.errors(link):
            raise link.fault("error", f"refused a setting: {errors[:200]}")
        for header, name, value in settings:
            link.confirm(header, value, quantities[name][1] if name in quantities else 0.0)

    def _filled(
        self, rows: SettingRows, quantities: Mapping[str, float]
    ) -> list[tuple[str, str, str | float]]:
        """Each row's header, the name of the quantity that it sets, if any, and its value."""
        channel, probe = self.settings.channel, self.settings.probe
        numbers = {"probe": probe, "gain": 1 / probe, "position": self._position(), **quantities}
        slope = self._dialect.slopes[0 if self._sign > 0 else 1]
        others = [number for number in range(1, self._inputs + 1) if number != channel]
        filled = []
        for header, value in rows.items():
            name = str(value).strip("{}")
            if isinstance(value, str):
                value = numbers[name] if name in numbers else value.format(n=channel, slope=slope)
            for other in others if "{other}" in header else [channel]:
                filled.append((header.format(n=channel, other=other), name, value))
        return filled

    def _await(self, status: ScopeStatus, record: float) -> bool:
        for _ in range(math.ceil((self.settings.timeout + record) / POLL)):
            if status.holds(self._link):
                return True
            self.waiting()
            self.clock.sleep(POLL)
        return False


def _spelled(value: str | float) -> str:
    if isinstance(value, bool):
        return "ON" if value else "OFF"
    return value if isinstance(value, str) else format(value, ".8g")


def _number_or_word(reply: str) -> str | float:
    with suppress(ValueError):
        if math.isfinite(number := float(reply)):
            return number
    return reply
