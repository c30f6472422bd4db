"""One simulated NI card: what it answers about itself, what it refuses, and its lines on the bench."""

import math
from collections.abc import Iterable
from typing import Any

from nidaqmx.errors import DaqError

from stimrig.errors import InputError
from stimrig.files.schema import fold, suggest
from stimrig.rig.ni_cards import CARDS, MYDAQ, Card, card_named
from stimrig.sim.hardware import Bench

INVALID_VALUE, NOT_SUPPORTED, NO_CHANNEL = -200077, -200452, -200170
_NO_SUCH_PROPERTY = -200197
#: NI-DAQmx's number for each way of referencing an input, and its bit in an input's list of them.
_MODES = {10106: "differential", -1: "differential", 10083: "rse", 10078: "nrse"}
_MODE_BITS = {"rse": 1, "nrse": 2, "differential": 4}
_X_SERIES, _MIODAQ, _OTHER_CATEGORY = 15858, 16182, 12588
_USB, _PCIE = 12586, 13612
_ROLES = ("charge", "dump", "interlock", "gate")


def refusal(code: int, words: str) -> Exception:
    error: Exception = DaqError(words, code)
    return error


def _card_on_bench(bench: Bench, settings: Any) -> Card:
    """The one of `simulation.actual`, else the stated model, else the one that the device is named like."""
    actual = bench.rig.simulation.actual
    swapped = {fold(name): model for name, model in ((actual and actual.cards) or {}).items()}
    names = [name for name, table in bench.rig.instruments.items() if table.get("device") == settings.device]
    if not (model := next((swapped[fold(name)] for name in names if fold(name) in swapped), settings.model)):
        return card_named(settings.device) or CARDS["USB-6341"]
    if not (card := card_named(model)):
        raise InputError(f'{settings.device}: there is no simulated "{model}"; {suggest(model, list(CARDS))}')
    return card


class SimulatedCard:
    def __init__(self, bench: Bench, settings: Any) -> None:
        self.name, self.card, self._bench = settings.device, _card_on_bench(bench, settings), bench
        #: Terminal -> the bench's signal or control that is wired to it.
        self.wires = dict(zip(settings.inputs.values(), settings.signals(), strict=True))
        self.wires |= {getattr(settings, role): role for role in _ROLES if getattr(settings, role)}
        #: Its watchdog has expired, and it takes no write until that is cleared.
        self.expired = False
        if self.card.idles_high:
            with bench.lock:
                self.drive(self.wires, True)

    def drive(self, lines: Iterable[str], high: bool) -> None:
        roles = [self.wires.get(line) for line in lines]
        if "charge" in roles:
            self._bench.set_charge(high)
        if "dump" in roles:
            self._bench.set_dump(not high)

    def level(self, line: str) -> bool:
        """An open interlock leaves its line to the card's own resistor."""
        return self.card.idles_high or (self.wires.get(line) == "interlock" and self._bench.interlock_closed)

    def attribute(self, number: int) -> Any:
        card = self.card
        inputs = list(dict.fromkeys(each for group in card.inputs.values() for each in group))
        series = _MIODAQ if card.name.startswith("USB-64") else _X_SERIES
        answers: dict[int, Any] = {
            0x631: f"{card.name} (simulated)",
            0x632: 0,
            0x29A9: series if card.watchdog else _OTHER_CATEGORY,
            0x2326: _USB if card.usb else _PCIE,
            0x231E: self._channels([*inputs, "audioInputLeft", "dmm"] if card is MYDAQ else inputs),
            0x2320: self._channels(card.input_lines),
            0x2322: self._channels(card.output_lines),
            0x2325: self._channels([*card.counters, "freqout"] if card.counters else []),
        }
        if inputs:
            answers[0x2990] = [end for top in card.ranges for end in (-top, top)]
            answers |= {0x298C: card.single_rate, 0x298D: card.total_rate, 0x298F: card.simultaneous}
        if number not in answers:
            raise refusal(_NO_SUCH_PROPERTY, "Device does not support this property.")
        return answers[number]

    def _channels(self, terminals: Iterable[str]) -> str:
        return ", ".join(f"{self.name}/{terminal}" for terminal in terminals)

    def mode_bits(self, terminal: str) -> int:
        return sum(_MODE_BITS[mode] for mode, group in self.card.inputs.items() if terminal in group)

    def input_range(self, terminal: str, mode: int, low: float, high: float) -> float:
        if not self.mode_bits(terminal):
            raise refusal(NO_CHANNEL, f"Physical channel {terminal} does not exist on this device.")
        if terminal not in self.card.inputs.get(_MODES.get(mode, ""), ()):
            raise refusal(INVALID_VALUE, f"The terminal configuration is not supported on {terminal}.")
        # The USB-6008 and 6009 amplify only a differential input.
        fixed_gain = self.card.name in ("USB-6008", "USB-6009") and _MODES[mode] == "rse"
        fitting = [each for each in ((10.0,) if fixed_gain else self.card.ranges) if each >= max(-low, high)]
        if not fitting or low >= high:
            raise refusal(INVALID_VALUE, f"The range {low} V to {high} V is not supported.")
        return min(fitting)

    def true_rate(self, rate: float, inputs: int) -> float:
        if not 0 < rate <= self.card.highest_rate(inputs):
            raise refusal(INVALID_VALUE, f"A rate of {rate:g} S/s on {inputs} inputs is not supported.")
        return self.card.timebase / math.floor(self.card.timebase / rate)

    def check_terminal(self, kind: str, terminal: str) -> None:
        card = self.card
        if terminal not in {"di": card.input_lines, "do": card.output_lines, "co": card.counters}[kind]:
            raise refusal(NO_CHANNEL, f"Physical channel {terminal} does not exist on this device.")
