"""A simulated AFG1022, with the commands that the real one has and the quirks that its users report.

Where nothing is known it takes the worse case: a change of shape or frequency plays a burst if the output
is on, and an output that is on while the burst is off, or timed from within, plays by itself. Between
bursts it rests where a cycle from the start phase ends, as other makers' generators do.
"""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from stimrig.sim.instruments import scpi
from stimrig.sim.instruments.visa_server import over_vxi11
from stimrig.sim.outputs import Played, outputs_of
from stimrig.trace import Floats

if TYPE_CHECKING:
    from stimrig.sim.hardware import Bench

IDENTITY = b"TEKTRONIX,AFG1022,0000000,SCPI:99.0 FV:V1.3.0"
GATE_THRESHOLD = 2.0
_ERRORS = {0: "No error", -102: "Syntax error", -201: "Invalid while in local"}
_OUTPUT, _LOAD = "OUTPut1[:STATe]", "OUTPut1:IMPedance"
_SHAPE, _FREQUENCY = "[SOURce1:]FUNCtion[:SHAPe]", "[SOURce1:]FREQuency[:FIXed]"
_AMPLITUDE, _OFFSET = "[SOURce1:]VOLTage[:AMPLitude]", "[SOURce1:]VOLTage:OFFSet"
_DUTY, _BURST, _MODE = "[SOURce1:]PULSe:DCYCle", "[SOURce1:]BURSt:STATe", "[SOURce1:]BURSt:MODE"
_CYCLES, _SOURCE = "[SOURce1:]BURSt:NCYCles", "[SOURce1:]BURSt:SOURce"
_PHASE = "[SOURce1:]PHASe[:ADJust]"
#: A gate that rests high is on for longer than any discharge lasts.
_HELD_HIGH = 0.1


def _radians(text: str) -> float:
    """A bare number is in radians, and is cut to whole degrees."""
    if text.upper().endswith("DEG"):
        return math.radians(int(scpi.number(text[:-3].strip(), 0, 360)))
    return math.radians(int(math.degrees(scpi.number(text.upper().removesuffix("RAD").strip(), 0, math.tau))))


# Header -> (how its argument is read, its value at power-up).
_SETTINGS: dict[str, tuple[Callable[[str], Any], Any]] = {
    _OUTPUT: (scpi.switch, 0),
    "OUTPut2[:STATe]": (scpi.switch, 0),
    _LOAD: (
        lambda text: math.inf if text.upper() in ("INF", "INFINITY") else scpi.number(text, 1, 1e4),
        50.0,
    ),
    _SHAPE: (scpi.choice("SINusoid", "SQUare", "PULSe", "EMEMory"), "SINusoid"),
    _FREQUENCY: (lambda text: scpi.number(text, 1e-6, 12.5e6), 5e5),
    _AMPLITUDE: (lambda text: round(scpi.number(text, 1e-3, 20), 3), 1.0),
    _OFFSET: (lambda text: round(scpi.number(text, -10, 10), 3), 0.0),
    _DUTY: (lambda text: round(scpi.number(text, 0.1, 99.9), 1), 50.0),
    _PHASE: (_radians, 0.0),
    _BURST: (scpi.switch, 0),
    _MODE: (scpi.choice("TRIGgered", "GATed"), "TRIGgered"),
    _CYCLES: (lambda text: int(scpi.number(text, 1, 50_000)), 5),
    _SOURCE: (scpi.choice("TIMer", "MANual", "EXTernal"), "TIMer"),
}
_OTHERS = ("*IDN", "*CLS", "*RST", "*TRG", "*WAI", "SYSTem:ERRor", "DATA:POINts")


class SimulatedAfg1022(scpi.Device):
    """Channel 1 feeds a load of `load` ohms: the bench's gate driver if `gates`, and else its `Outputs`."""

    def __init__(self, bench: "Bench", gates: bool, load: float = math.inf) -> None:
        super().__init__()
        self.bench, self.gates, self.load = bench, gates, load
        self.real_time = bench.clock.real_time
        self.values = {header: value for header, (_, value) in _SETTINGS.items()}
        self.values[_PHASE] = math.pi / 2  # as its last user left it
        self.memory = np.zeros(1000)
        self.errors: list[int] = []
        self._just_cleared = False
        self._playing: Played | None = None
        self._resting: Played | None = None

    @property
    def on(self) -> bool:
        return bool(self.values[_OUTPUT])

    @property
    def resting_level(self) -> float:
        """The volts at the load between bursts."""
        return float(self._cycle()[-1]) if self.on else 0.0

    def answer(self, message: bytes) -> bytes | None:
        replies = []
        try:
            if upload := re.match(rb":?DATA(?::DATA)? EMEM(?:ORY)?,#([1-9])", message, re.IGNORECASE):
                self._upload(message[upload.end() :], int(upload[1]))
                return None
            for word, query, argument in scpi.commands(message):
                header = scpi.lookup(word, (*_SETTINGS, *_OTHERS))
                if query:
                    replies.append(self._query(header))
                else:
                    self._command(header, argument)
                if header == _DUTY:
                    raise scpi.Unknown  # it is obeyed, and logged as an error all the same
        except (scpi.Unknown, scpi.OutOfRange) as error:
            self.errors = [*self.errors, -102 if isinstance(error, scpi.Unknown) else -201][:64]
        return b";".join(replies) if replies else None

    def _query(self, header: str) -> bytes:
        if header == "*IDN":
            empty, self._just_cleared = self._just_cleared, False
            return b"" if empty else IDENTITY
        if header == "SYSTem:ERRor":
            code = self.errors.pop(0) if self.errors else 0
            return f'{code},"{_ERRORS[code]}"'.encode()
        if header == "DATA:POINts":
            return str(len(self.memory)).encode()
        if header not in _SETTINGS:
            raise scpi.Unknown
        value = self.values[header]
        if header == _LOAD:
            return (b"9.9E+37" if math.isinf(value) else f"{value:g}".encode()) + "Ω".encode("gbk")
        return (f"{value:e}" if isinstance(value, float) else scpi.short(str(value))).encode()

    def _command(self, header: str, argument: str) -> None:
        if header in _SETTINGS:
            self._change(header, _SETTINGS[header][0](argument))
        elif header == "*CLS":
            self.errors, self._just_cleared = [], True
        elif header == "*RST":
            self._stop()
            self.values = {header: value for header, (_, value) in _SETTINGS.items()}
        elif header == "*TRG":
            running = self._playing is not None and self.bench.now() < self._playing.end
            if self.on and self.values[_BURST] and self.values[_MODE] == "TRIGgered" and not running:
                self._stop()
                self._play(self.values[_CYCLES])
                self._rest()
        elif header != "*WAI":
            raise scpi.Unknown

    def _change(self, header: str, value: Any) -> None:
        values = self.values | {header: value}
        if header == _LOAD:  # the output stays as it is, so the levels shown change
            for level in (_AMPLITUDE, _OFFSET):
                values[level] *= _divided(value) / _divided(self.values[_LOAD])
        if abs(values[_OFFSET]) + values[_AMPLITUDE] / 2 > 10 * _divided(values[_LOAD]) + 1e-9:
            raise scpi.OutOfRange
        self.values = values
        if header in (_OUTPUT, _SHAPE, _FREQUENCY, _BURST, _SOURCE):
            self._stop()
            if self.on and (not values[_BURST] or values[_SOURCE] == "TIMer"):
                self._play(math.inf)
            elif self.on and header in (_SHAPE, _FREQUENCY, _BURST):
                self._play(values[_CYCLES])  # the waveform restarts
        self._rest()

    def _upload(self, rest: bytes, digits: int) -> None:
        data = rest[digits:]
        if not rest[:digits].isdigit() or int(rest[:digits]) != len(data) or len(data) % 2:
            raise scpi.Unknown
        codes = np.frombuffer(data, ">u2")
        if not 2 <= len(codes) <= 8192 or codes.max() > 16382:
            raise scpi.OutOfRange
        self.memory = codes / 8191 - 1

    def _cycle(self) -> Floats:
        """The volts at the load over one cycle. The source is 50 Ω, whatever load it was told to assume."""
        phase = np.arange(1000) / 1000
        shape = {
            "SINusoid": np.sin(2 * np.pi * phase),
            "SQUare": np.where(phase < 0.5, 1.0, -1.0),
            "PULSe": np.where(np.arange(1000) < round(self.values[_DUTY] * 10), 1.0, -1.0),
            "EMEMory": self.memory,
        }[self.values[_SHAPE]]
        stated = self.values[_OFFSET] + self.values[_AMPLITUDE] / 2 * shape
        stated = np.roll(stated, -round(self.values[_PHASE] / math.tau * len(stated)))
        return np.asarray(stated * _divided(self.load) / _divided(self.values[_LOAD]))

    def _play(self, cycles: float) -> None:
        now, frequency, levels = self.bench.now(), self.values[_FREQUENCY], self._cycle()
        self._playing = run = Played(now, now + cycles / frequency, frequency, levels)
        if self.gates:
            self._gate(run, 0)
            return
        outputs = outputs_of(self.bench)
        outputs.played.append(run)
        for listener in outputs.listeners:
            listener(run)

    def _rest(self) -> None:
        """Hold the resting level, from the end of what is playing."""
        now, level = self.bench.now(), self.resting_level
        start = max(now, self._playing.end) if self._playing else now
        if self._resting is not None:
            self._resting.end = min(self._resting.end, now)
        if math.isinf(start) or abs(level) < 1e-9:
            return
        if not self.gates:
            self._resting = Played(start, math.inf, self.values[_FREQUENCY], np.array([level]))
            outputs_of(self.bench).played.append(self._resting)
        elif level > GATE_THRESHOLD:
            self.bench.gate(_HELD_HIGH)

    def _gate(self, run: Played, cycle: int) -> None:
        high = float(np.mean(run.levels > GATE_THRESHOLD))
        # By a thousand pulses the capacitor is long empty.
        if high and cycle < 1000 and run.start + (cycle + 0.5) / run.frequency < run.end:
            self.bench.gate(round(high / run.frequency, 12))
            self.bench.call_at(run.start + (cycle + 1) / run.frequency, lambda: self._gate(run, cycle + 1))

    def _stop(self) -> None:
        for run in (self._playing, self._resting):
            if run is not None:
                run.end = min(run.end, self.bench.now())


def _divided(load: float) -> float:
    """How much of the source's voltage reaches a load."""
    return 1.0 if math.isinf(load) else load / (load + 50)


@contextmanager
def attach(bench: "Bench", settings: Any) -> Iterator[dict[str, Any]]:
    device = SimulatedAfg1022(
        bench, settings.drives == "gate", 50.0 if settings.load == "50-ohm" else math.inf
    )
    with over_vxi11(device, bench.lock) as reach:
        yield reach | {"idle_checked": True}
