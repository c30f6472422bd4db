"""What the simulated NI devices have, and therefore what they refuse. After NI's specifications."""

import math
from dataclasses import dataclass

from nidaqmx.errors import DaqError

INVALID_VALUE, NOT_SUPPORTED, NO_CHANNEL = -200077, -200452, -200170
DIFFERENTIAL = 10106


def refusal(code: int, words: str) -> Exception:
    error: Exception = DaqError(words, code)
    return error


@dataclass(frozen=True)
class Product:
    name: str
    differential_inputs: int
    single_ended_inputs: int
    ranges: tuple[float, ...]
    rate_per_input: float
    total_rate: float
    timebase: float
    lines: int
    counters: int
    #: The line that the counter's output takes from digital tasks.
    counter_line: str | None

    def input_range(self, terminal: str, mode: int, low: float, high: float) -> float:
        number = int(terminal[2:]) if terminal[:2] == "ai" and terminal[2:].isdigit() else math.inf
        if number >= max(self.differential_inputs, self.single_ended_inputs):
            raise refusal(NO_CHANNEL, f"Physical channel {terminal} does not exist on this device.")
        if number >= (self.differential_inputs if mode in (DIFFERENTIAL, -1) else self.single_ended_inputs):
            raise refusal(INVALID_VALUE, f"The terminal configuration is not supported on {terminal}.")
        fitting = [each for each in self.ranges if each >= max(-low, high)]
        if not fitting or low >= high:
            raise refusal(INVALID_VALUE, f"The range {low} V to {high} V is not supported.")
        return min(fitting)

    def true_rate(self, rate: float, inputs: int) -> float:
        if not 0 < rate <= min(self.rate_per_input, self.total_rate / inputs):
            raise refusal(INVALID_VALUE, f"A rate of {rate:g} S/s on {inputs} inputs is not supported.")
        return self.timebase / math.floor(self.timebase / rate)

    def skew(self, rate: float, inputs: int) -> float:
        """One converter serves all inputs, so each is sampled this much after the one before."""
        return min(12.5e-6, 1 / (rate * inputs))

    def check_line(self, line: str) -> None:
        if line not in {f"port0/line{number}" for number in range(self.lines)}:
            raise refusal(NO_CHANNEL, f"Physical channel {line} does not exist on this device.")

    def check_counter(self, counter: str) -> None:
        if counter not in {f"ctr{number}" for number in range(self.counters)}:
            raise refusal(NO_CHANNEL, f"Physical channel {counter} does not exist on this device.")


MYDAQ = Product("NI myDAQ", 2, 0, (2.0, 10.0), 200e3, 400e3, 100e6, 8, 1, "port0/line3")
RECORDER = Product("USB-6341", 8, 16, (0.2, 1.0, 5.0, 10.0), 500e3, 500e3, 100e6, 8, 4, None)


def product_named(device: str) -> Product:
    """NI names a myDAQ `myDAQ1` and other cards `Dev1`; the simulator goes by that."""
    return MYDAQ if device.lower().startswith("mydaq") else RECORDER
