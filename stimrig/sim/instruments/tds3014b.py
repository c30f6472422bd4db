"""A simulated TDS 3014B, with the bench's current sensor on one input. It starts as from the factory."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from stimrig.sim.faults import BenchFault
from stimrig.sim.instruments import scpi
from stimrig.sim.instruments.visa_server import over_vxi11
from stimrig.trace import Floats

if TYPE_CHECKING:
    from stimrig.sim.hardware import Bench, Fired

IDENTITY = b"TEKTRONIX,TDS 3014B,0,CF:91.1CT FV:v3.35 TDS3FFT:v1.00 TDS3TRG:v1.00"
NOISE_DIVISIONS = 0.03
CLICK, CLICK_POINTS = 0.15, 20  # what a relay puts on the trace: divisions, and for how many points
ARMING = 0.03  # seconds from RUN to READY, besides the time to fill the record before the trigger
_TIME_SCALES = [step * 10.0**power for power in range(-9, 2) for step in (1, 2, 4)][2:-2]
_CHANNELS = ("CH1", "CH2", "CH3", "CH4")
_ENCODINGS = {"RIBinary": ">i", "RPBinary": ">u", "SRIbinary": "<i", "SRPbinary": "<u", "ASCIi": ">i"}
_EVENTS = {
    113: (32, "Undefined header"),
    222: (16, "Data out of range"),
    401: (128, "Power on"),
    410: (4, "Query INTERRUPTED"),
    2244: (16, "Source waveform is not active"),
}


def _nearest(allowed: list[float]) -> Callable[[str], float]:
    return lambda text: min(allowed, key=lambda value: abs(value - scpi.number(text, -1e30, 1e30)))


def _between(low: float, high: float) -> Callable[[str], float]:
    return lambda text: scpi.number(text, low, high)


# Header -> (how its argument is read, the factory's value).
_SETTINGS: dict[str, tuple[Callable[[str], Any], Any]] = {
    "HEADer": (scpi.switch, 1),
    "VERBose": (scpi.switch, 1),
    "ACQuire:MODe": (scpi.choice("SAMple", "PEAKdetect", "AVErage", "ENVelope"), "SAMple"),
    "ACQuire:STOPAfter": (scpi.choice("RUNSTop", "SEQuence"), "RUNSTop"),
    "HORizontal:RECORDLength": (_nearest([500, 10_000]), 10_000),
    "HORizontal:MAIn:SCAle": (_nearest(_TIME_SCALES), 4e-4),
    "HORizontal:DELay:STATE": (scpi.switch, 1),
    "HORizontal:TRIGger:POSition": (_between(0, 100), 10.0),
    "TRIGger:A:TYPe": (scpi.choice("EDGe", "LOGIc", "PULse", "VIDeo"), "EDGe"),
    "TRIGger:A:MODe": (scpi.choice("AUTO", "NORMal"), "AUTO"),
    "TRIGger:A:LEVel": (_between(-1e5, 1e5), 0.0),
    "TRIGger:A:EDGe:SOUrce": (scpi.choice(*_CHANNELS, "EXT"), "CH1"),
    "TRIGger:A:EDGe:SLOpe": (scpi.choice("RISe", "FALL"), "RISe"),
    "TRIGger:A:EDGe:COUPling": (scpi.choice("DC", "HFRej", "LFRej", "NOISErej"), "DC"),
    "DATa:SOUrce": (scpi.choice(*_CHANNELS), "CH1"),
    "DATa:ENCdg": (scpi.choice(*_ENCODINGS), "RIBinary"),
    "DATa:WIDth": (_nearest([1, 2]), 1),
    "DATa:STARt": (lambda text: int(scpi.number(text, 1, 10_000)), 1),
    "DATa:STOP": (lambda text: int(scpi.number(text, 1, 10_000)), 500),
}
for _name in _CHANNELS:
    _SETTINGS |= {
        f"SELect:{_name}": (scpi.switch, int(_name == "CH1")),
        f"{_name}:PRObe": (_between(1e-3, 10), 0.1),
        f"{_name}:SCAle": (lambda text: float(f"{scpi.number(text, 1e-4, 1e4):.3g}"), 1.0),
        f"{_name}:POSition": (_between(-5, 5), 0.0),
        f"{_name}:OFFSet": (_between(-100, 100), 0.0),
        f"{_name}:INVert": (scpi.switch, 0),
        f"{_name}:COUPling": (scpi.choice("AC", "DC", "GND"), "DC"),
        f"{_name}:IMPedance": (scpi.choice("FIFty", "MEG"), "MEG"),
    }
_OTHERS = (
    "*IDN",
    "*CLS",
    "*ESR",
    "*OPC",
    "ALLEv",
    "BUSY",
    "ACQuire:STATE",
    "TRIGger:STATE",
    "WFMPre",
    "CURVe",
)


@dataclass(frozen=True)
class _Shot:
    """Nine-bit codes, left-justified in sixteen, and the settings with which they were taken."""

    codes: np.ndarray
    values: dict[str, Any]


class SimulatedTds3014b(scpi.Device):
    """The current sensor reaches input `wired` through `gain`: a probe's, and negative if it is reversed."""

    discards_unread = True

    def __init__(self, bench: "Bench", wired: str = "CH1", gain: float = 1.0) -> None:
        super().__init__()
        self.bench, self.wired, self.gain = bench, wired, gain
        self.real_time = bench.clock.real_time
        self.values = {header: value for header, (_, value) in _SETTINGS.items()}
        self._pending, self._released = [401], list[int]()
        self._ready_at: float | None = None  # None while stopped
        self._discharged_at: float | None = None
        self._shot: _Shot | None = None
        self._noise = np.random.default_rng(3014)
        bench.on_discharge(self._discharged)

    def interrupted(self) -> None:
        self._event(410)

    def answer(self, message: bytes) -> bytes | None:
        self._acquire()
        replies = []
        try:
            for word, query, argument in scpi.commands(message):
                header = scpi.lookup(word, (*_SETTINGS, *_OTHERS))
                if not query:
                    self._command(header, argument)
                elif (reply := self._query(header)) is not None:
                    headed = self.values["HEADer"] and not header.startswith("*")
                    replies.append(f":{self._spelled(header)} ".encode() + reply if headed else reply)
        except (scpi.Unknown, scpi.OutOfRange) as error:
            self._event(113 if isinstance(error, scpi.Unknown) else 222)
        return b";".join(replies) if replies else None

    def _event(self, code: int) -> None:
        self._pending = [*self._pending, code][:40]

    def _spelled(self, keyword: str) -> str:
        return keyword.upper() if self.values["VERBose"] else scpi.short(keyword)

    def _command(self, header: str, argument: str) -> None:
        if header in _SETTINGS:
            value = _SETTINGS[header][0](argument)
            if header.startswith("CH") and header.endswith("SCAle"):  # out of range, it takes the nearest
                probe = self.values[f"{header[:3]}:PRObe"]
                value = min(max(value, 1e-3 / probe), 10 / probe)
            self.values[header] = value
        elif header == "ACQuire:STATE":
            run = scpi.lookup(argument, ("RUN", "ON", "1", "STOP", "OFF", "0")) in ("RUN", "ON", "1")
            filling = ARMING + _before(self.values) * _interval(self.values)
            self._ready_at, self._discharged_at = self.bench.now() + filling if run else None, None
        elif header == "*CLS":
            self._pending, self._released = [], []
        else:
            raise scpi.Unknown

    def _query(self, header: str) -> bytes | None:
        running = self._ready_at is not None
        busy = running and self.values["ACQuire:STOPAfter"] == "SEQuence"
        if header in ("WFMPre", "CURVe"):
            return self._waveform(header)
        if header == "*IDN":
            return IDENTITY
        if header == "*OPC":
            return None if busy else b"1"
        value: Any
        if header == "*ESR":
            self._released, self._pending = self._pending, []
            value = sum({_EVENTS[code][0] for code in self._released})
        elif header == "ALLEv":
            events, self._released = [f'{code},"{_EVENTS[code][1]}"' for code in self._released], []
            return (",".join(events) or '0,"No events to report - queue empty"').encode()
        elif header == "TRIGger:STATE":
            value = "SAVe" if self._ready_at is None else "ARMed" if not self._ready() else "REAdy"
            value = "AUTO" if running and self.values["TRIGger:A:MODe"] == "AUTO" else value
        elif header in ("BUSY", "ACQuire:STATE"):
            value = int(busy if header == "BUSY" else running)
        elif header in _SETTINGS:
            value = self.values[header]
        else:
            raise scpi.Unknown
        text = self._spelled(value) if isinstance(value, str) else f"{value:.6E}"
        return (str(value) if isinstance(value, int) else text).encode()

    def _ready(self) -> bool:
        return self._ready_at is not None and self.bench.now() >= self._ready_at

    def _discharged(self, fired: "Fired") -> None:
        self._acquire()
        if self._triggers_falsely():  # none of the rig's relays has moved, so one elsewhere does it
            self._click()
        if self._waiting() and BenchFault.SCOPE_NO_TRIGGER not in self.bench.faults:
            self._discharged_at = fired.time  # a real clock has moved on since

    def _waiting(self) -> bool:
        return self._ready() and self._discharged_at is None

    def _triggers_falsely(self) -> bool:
        return self._waiting() and BenchFault.SCOPE_EARLY_TRIGGER in self.bench.faults

    def _click(self) -> None:
        """Trigger on a relay, and keep a record with next to nothing in it."""
        self.bench.faults.discard(BenchFault.SCOPE_EARLY_TRIGGER)
        volts, first = np.zeros(self.values["HORizontal:RECORDLength"]), _before(self.values)
        volts[first : first + CLICK_POINTS] = (
            math.copysign(CLICK, self.gain) * self.values[f"{self.wired}:SCAle"]
        )
        self._keep(volts, dict(self.values))

    def _acquire(self) -> None:
        """Finish the shot, if its trigger has come and its record has passed."""
        if self._triggers_falsely() and self.bench.clicked > (self._ready_at or 0.0):
            self._click()
        values, points = dict(self.values), self.values["HORizontal:RECORDLength"]
        interval, before = _interval(values), _before(values)
        if self._discharged_at is None:
            if values["TRIGger:A:MODe"] == "AUTO" and self._ready():
                self._keep(np.zeros(points), values)  # it triggers by itself, on nothing
            return
        if self.bench.now() < self._discharged_at + 2 * points * interval:
            return
        start, self._discharged_at = self._discharged_at - before * interval, None
        volts = self.bench.signal("current", start, 1 / interval, 2 * points)
        volts = volts * self.gain / values[f"{self.wired}:PRObe"]
        if values[f"{self.wired}:COUPling"] == "GND":
            volts[:] = 0.0
        volts *= -1 if values[f"{self.wired}:INVert"] else 1
        beyond = (volts[before : before + points] > values["TRIGger:A:LEVel"]).astype(int)
        edges = np.flatnonzero(np.diff(beyond) == (1 if values["TRIGger:A:EDGe:SLOpe"] == "RISe" else -1))
        if len(edges) and values["TRIGger:A:EDGe:SOUrce"] == self.wired:
            if BenchFault.SCOPE_CLIPPED in self.bench.faults:  # a hand on the position knob
                values[f"{self.wired}:POSition"] += math.copysign(3, self.gain)
            self._keep(volts[edges[0] :][:points], values)

    def _keep(self, volts: Floats, values: dict[str, Any]) -> None:
        scale, position, offset = (values[f"{self.wired}:{key}"] for key in ("SCAle", "POSition", "OFFSet"))
        divisions = (volts - offset) / scale + position + self._noise.normal(0, NOISE_DIVISIONS, len(volts))
        self._shot = _Shot(np.clip(np.round(divisions * 50), -256, 255).astype(int) * 128, values)
        if values["ACQuire:STOPAfter"] == "SEQuence":
            self._ready_at = None

    def _waveform(self, header: str) -> bytes | None:
        """Whatever was last acquired, however the settings have changed since; all zeros if nothing was."""
        source, width, encoding = (self.values[f"DATa:{key}"] for key in ("SOUrce", "WIDth", "ENCdg"))
        order, kind = _ENCODINGS[encoding][0], _ENCODINGS[encoding][1]
        fields: list[object] = [width, 8 * width, "ASC" if encoding == "ASCIi" else "BIN"]
        fields += ["RI" if kind == "i" else "RP", "MSB" if order == ">" else "LSB"]
        if not self.values[f"SELect:{source}"]:
            self._event(2244)
            return None if header == "CURVe" else ";".join(map(str, fields)).encode()
        shot = self._shot
        if shot is None or source != self.wired:
            shot = _Shot(np.zeros(self.values["HORizontal:RECORDLength"], int), self.values)
        first, shift = self.values["DATa:STARt"] - 1, 256**width // 2 if kind == "u" else 0
        codes = shot.codes[first : self.values["DATa:STOP"]] // 256 ** (2 - width) + shift
        if header == "CURVe":
            if BenchFault.SCOPE_LATE_REPLY in self.bench.faults:
                self.late += 1
            self.cut |= BenchFault.SCOPE_DROPPED in self.bench.faults
            if encoding == "ASCIi":
                return ",".join(map(str, codes)).encode()
            data: bytes = codes.astype(f"{order}{kind}{width}").tobytes()
            return f"#{len(str(len(data)))}{len(data)}".encode() + data
        scale, position, offset = (shot.values[f"{source}:{key}"] for key in ("SCAle", "POSition", "OFFSet"))
        per_division, interval = 25 * 256 ** (width - 1), _interval(shot.values)
        described = (
            f'"{source.title()}, DC coupling, {scale:.1E} V/div, {len(shot.codes)} points, Sample mode"'
        )
        fields += [len(codes), described, "Y", interval, 0, (first - _before(shot.values)) * interval, '"s"']
        fields += [scale / per_division, offset, position * per_division + shift, '"V"']
        return ";".join(
            f"{field:.6E}" if isinstance(field, float) else str(field) for field in fields
        ).encode()


def _interval(values: dict[str, Any]) -> float:
    return float(10 * values["HORizontal:MAIn:SCAle"] / values["HORizontal:RECORDLength"])


def _before(values: dict[str, Any]) -> int:
    """How many points come before the trigger. In delay mode the trigger position does not count."""
    percent = 50 if values["HORizontal:DELay:STATE"] else values["HORizontal:TRIGger:POSition"]
    return int(values["HORizontal:RECORDLength"] * percent / 100)


def attach(bench: "Bench", settings: Any) -> AbstractContextManager[dict[str, Any]]:
    gain = (1 if settings.polarity == "positive" else -1) / settings.probe
    return over_vxi11(SimulatedTds3014b(bench, f"CH{settings.channel}", gain), bench.lock)
