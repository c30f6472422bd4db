"""What the table of an oscilloscope's commands holds. The tables are in `scope_tables.py`."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from .scope_replies import ScopeRecord
from .visa_link import VisaLink

#: Headers with their values, in the order in which they are sent. Each is read back. A `bool` is sent as
#: ON or OFF, and a keyword is written in its short form. The driver fills in these names in braces:
#:
#: - `n`, the sensor's input, and `other`, which repeats a row for each other input;
#: - `probe`, the attenuation, and `gain`, its inverse; `slope`, one of the dialect's `slopes`;
#: - `position`, the divisions from the middle of the screen up to zero volts;
#: - for a shot, `volts` and `seconds` a division, `rate` in samples a second, and the trigger's `level`;
#: - `centre`, the volts in the middle of the screen, and `lift`, the same with the other sign;
#: - `delay`, the seconds from the trigger to the middle of the screen.
SettingRows = Mapping[str, str | float | bool]


@dataclass(frozen=True)
class ReplyIs:
    """Holds when the reply to `query` begins with the regular expression `pattern`."""

    query: str
    pattern: str

    def holds(self, link: VisaLink) -> bool:
        return re.match(self.pattern, link.query(self.query), re.IGNORECASE) is not None


@dataclass(frozen=True)
class BitIs:
    """Holds when bit number `bit` of the register that `query` reads has this value."""

    query: str
    bit: int
    value: int

    def holds(self, link: VisaLink) -> bool:
        return int(link.number(self.query)) >> self.bit & 1 == self.value


ScopeStatus = ReplyIs | BitIs


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """How one series of oscilloscopes takes a single shot."""

    name: str
    #: Regular expressions: for the start of the first field of `*IDN?`, and for the whole of its second.
    maker: str
    models: str

    #: Commands sent on connecting, and not read back. Then the settings that hold for every shot.
    opening: tuple[str, ...]
    setup: SettingRows
    #: The keywords for a rising and a falling trigger.
    slopes: tuple[str, str]
    #: For a series that is not told of the probe: the query for the gain that it assumes by itself.
    assumed_gain: str | None = None
    #: Queries for the session file, by the key that each reply gets there.
    snapshot: Mapping[str, str]

    #: Before each shot: commands, what must then come true, and the settings. `levels` depend on `scales`.
    stop: tuple[str, ...]
    stopped: tuple[ScopeStatus, ...] = ()
    scales: SettingRows
    levels: SettingRows
    start: str
    #: A trigger would now count; it is still awaited; the record is complete.
    armed: ScopeStatus
    waiting: ScopeStatus
    done: ScopeStatus

    #: What the instrument has refused since it was last asked, or "".
    errors: Callable[[VisaLink], str]
    #: One input's record. Raises `ChannelOff`, or a `ValueError` that says what is wrong with it.
    read: Callable[[VisaLink, int], ScopeRecord]
    #: A record has at least so many points. Fewer are the screen's, or a part.
    points: int

    #: The seconds a division to choose from, rising, and the limits of volts a division with no probe.
    time_scales: tuple[float, ...]
    volt_scales: tuple[float, float]
    #: The share by which it may round a volts a division of two digits.
    rounding: float = 0.05
    #: The divisions across the screen, and those from bottom to top that the converter is sure to cover.
    width: int = 10
    height: int
    #: A sample further than so many divisions from the middle counts as clipped, whatever its code.
    reach: float = math.inf

    def covers(self, model: str) -> bool:
        return re.fullmatch(self.models, model, re.IGNORECASE) is not None
