"""National Instruments' common cards: what each has, and what it therefore cannot do.

The driver fills in a `Card` from a real card's own answers. docs/ni-cards.md gives the table's sources.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from stimrig.units import show

#: The time that NI-DAQmx adds between two conversions, where the rate leaves room for it.
_PADDING = 10e-6


@dataclass(frozen=True)
class Card:
    name: str
    #: By `differential`, `rse` or `nrse`: the analog inputs that can be so referenced.
    inputs: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: Volts either side of zero.
    ranges: tuple[float, ...] = ()
    #: The most samples a second on one input, and on several together.
    single_rate: float = 0.0
    total_rate: float = 0.0
    input_lines: tuple[str, ...] = ()
    output_lines: tuple[str, ...] = ()
    #: The counters that give pulses, each with the line that its output takes, if that is known.
    counters: Mapping[str, str | None] = field(default_factory=dict)
    #: Each input has a converter of its own, and can be sampled at `single_rate`.
    simultaneous: bool = False
    #: Its lines are pulled up while no program drives them.
    idles_high: bool = False
    watchdog: bool = False
    usb: bool = True
    bits: int = 16
    #: The clock that is divided down to the sampling rate.
    timebase: float = 100e6

    def highest_rate(self, inputs: int) -> float:
        """On each of so many inputs."""
        if self.simultaneous or inputs == 1:
            return self.single_rate
        return min(self.single_rate, self.total_rate / inputs)

    def convert_interval(self, rate: float, inputs: int) -> float:
        """The time from one input's conversion to the next one's; zero with no multiplexer."""
        if self.simultaneous or not self.total_rate:
            return 0.0
        return min(1 / self.total_rate + _PADDING, 1 / (rate * inputs))

    def input_objection(self, terminals: Sequence[str], mode: str, volts: float, rate: float) -> str | None:
        """Why it cannot sample these inputs so, beginning with the key to change; None if it can."""
        if not terminals:
            return None
        if not self.inputs:
            return f"inputs: the {self.name} has no analog inputs"
        every = list(dict.fromkeys(each for group in self.inputs.values() for each in group))
        if absent := [each for each in terminals if each not in every]:
            return f"inputs: the {self.name} has no {absent[0]}; it has {_listed(every)}"
        able = [name for name, group in self.inputs.items() if set(terminals) <= set(group)]
        otherwise = f'set terminals = "{able[0]}" and wire it so' if able else "use other inputs"
        if mode not in self.inputs:
            return f'terminals: the {self.name} has no "{mode}" inputs; {otherwise}'
        if unfit := [each for each in terminals if each not in self.inputs[mode]]:
            return (
                f"inputs: {unfit[0]} of the {self.name} cannot be {mode}; "
                f"choose among {_listed(self.inputs[mode])}, or {otherwise}"
            )
        if volts > max(self.ranges):
            return f"range: the {self.name} reads up to {show(max(self.ranges), 'V')}, not {show(volts, 'V')}"
        if rate > (highest := self.highest_rate(len(terminals))):
            shared = f" on each of {len(terminals)} inputs" if len(terminals) > 1 else ""
            return (
                f"rate: the {self.name} samples at up to {show(int(highest), 'Hz', 7)}{shared}, "
                f"not {show(rate, 'Hz', 7)}; lower the rate, or use a faster card"
            )
        return None

    def line_objection(self, lines: Mapping[str, str], counter: str | None) -> str | None:
        """The same for the gate's counter, and for the lines of `charge`, `dump` and `interlock`."""
        for key, line in lines.items():
            if self.idles_high:
                return (
                    f"{key}: the lines of the {self.name} idle high, so at plug-in it would close the charge "
                    "relay and open the dump, and a loose interlock lead would read as closed; put the "
                    "relays and the interlock on the gate board or another card"
                )
            action, able = ("read", self.input_lines) if key == "interlock" else ("drive", self.output_lines)
            if line not in able:
                return f"{key}: the {self.name} cannot {action} {line}; it can {action} {_listed(able)}"
            if counter and line == self.counters.get(counter):
                return f"{key}: on the {self.name}, {line} carries the gate from {counter}; use another line"
        if counter and not self.counters:
            return (
                f"gate: the {self.name} has no counter that gives pulses; use the gate board or another card"
            )
        if counter and counter not in self.counters:
            return f"gate: the {self.name} has no {counter}; it has {_listed(list(self.counters))}"
        return None


def _listed(names: Sequence[str]) -> str:
    """Such as "ai0 to ai7, ai16 to ai23"."""
    runs: list[list[str]] = []
    following = ""
    for name in names:
        if name != following:
            runs.append([])
        runs[-1].append(name)
        following = re.sub(r"\d+$", lambda number: str(int(number[0]) + 1), name)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(run) for run in runs) or "none"


def _lines(*widths: int) -> tuple[str, ...]:
    return tuple(f"port{port}/line{line}" for port, width in enumerate(widths) for line in range(width))


def _inputs(count: int, *single_ended: str) -> dict[str, tuple[str, ...]]:
    """In each group of 16, or of all if there are fewer, the upper half are the lower's negative sides."""
    group = min(count, 16)
    every = tuple(f"ai{number}" for number in range(count))
    positive = tuple(name for number, name in enumerate(every) if number % group < group // 2)
    return {"differential": positive} | dict.fromkeys(single_ended, every)


def _usb_600x(name: str, rate: float, bits: int) -> Card:
    lines = _lines(8, 4, 1)
    return Card(name, _inputs(8, "rse"), (10.0,), rate, rate, lines, lines, bits=bits, timebase=80e6)


def _usb_6008(name: str, rate: float, bits: int) -> Card:
    ranges, lines = (1.0, 1.25, 2.0, 2.5, 4.0, 5.0, 10.0, 20.0), _lines(8, 4)
    card = Card(name, _inputs(8, "rse"), ranges, rate, rate, lines, lines)
    return replace(card, idles_high=True, bits=bits, timebase=24e6)


def _usb_621x(name: str) -> Card:
    inputs, lines = _inputs(16, "rse", "nrse"), _lines(4, 4)
    counters = {"ctr0": "port1/line0", "ctr1": "port1/line1"}
    return Card(name, inputs, _FOUR_RANGES, 250e3, 250e3, lines[:4], lines[4:], counters, timebase=20e6)


def _x_series(name: str, count: int, rate: float) -> Card:
    inputs, lines = _inputs(count, "rse", "nrse"), _lines(32 if count > 16 else 8, 8, 8)
    counters = {f"ctr{number}": f"port2/line{number + 4}" for number in range(4)}
    card = Card(name, inputs, _FOUR_RANGES, rate, rate, lines, lines, counters)
    return replace(card, watchdog=True, usb=name.startswith("USB"))


def _miodaq(name: str, count: int, rate: float, simultaneous: bool = False) -> Card:
    inputs, lines = _inputs(count, "rse", "nrse"), _lines(16)
    ranges = (0.2, 2.5, 5.0, 10.0) if simultaneous else _FOUR_RANGES
    counters = dict.fromkeys(f"ctr{number}" for number in range(4))
    return Card(name, inputs, ranges, rate, rate, lines, lines, counters, simultaneous, watchdog=True)


_FOUR_RANGES = (0.2, 1.0, 5.0, 10.0)
MYDAQ = Card(
    "NI myDAQ",
    {"differential": ("ai0", "ai1")},
    (2.0, 10.0),
    200e3,
    400e3,
    _lines(8),
    _lines(8),
    {"ctr0": "port0/line3"},
)
#: By the product type that NI-DAQmx gives.
CARDS = {
    card.name: card
    for card in (
        MYDAQ,
        _usb_600x("USB-6001", 20e3, 14),
        _usb_600x("USB-6002", 50e3, 16),
        _usb_600x("USB-6003", 100e3, 16),
        _usb_6008("USB-6008", 10e3, 12),
        _usb_6008("USB-6009", 48e3, 14),
        Card("USB-6501", input_lines=_lines(8, 8, 8), output_lines=_lines(8, 8, 8), idles_high=True),
        _usb_621x("USB-6210"),
        _usb_621x("USB-6211"),
        _x_series("PCIe-6320", 16, 250e3),
        _x_series("PCIe-6321", 16, 250e3),
        _x_series("PCIe-6323", 32, 250e3),
        _x_series("USB-6341", 16, 500e3),
        _x_series("USB-6343", 32, 500e3),
        _x_series("PXIe-6345", 80, 500e3),
        _miodaq("USB-6421", 16, 250e3),
        _miodaq("USB-6423", 32, 250e3),
        _miodaq("USB-6451", 16, 1e6, simultaneous=True),
        _miodaq("USB-6453", 32, 1e6, simultaneous=True),
    )
}


def model_of(text: str) -> str:
    """What tells one model from another, whatever its bus and connectors: `mydaq`, or its number."""
    found = re.search(r"mydaq|(?<!\d)\d{4}(?!\d)", text.lower())
    return found[0] if found else text.strip().lower()


def card_named(text: str) -> Card | None:
    """The known card that a product type, a stated model or a device's name stands for."""
    return next((card for card in CARDS.values() if model_of(card.name) == model_of(text)), None)
