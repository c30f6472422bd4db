"""A simulated NI card's analog inputs: the multiplexer, the converter, and the way to the computer."""

import math

import numpy as np

from stimrig.rig.ni_cards import MYDAQ
from stimrig.rig.settling import settling_error
from stimrig.sim.faults import BenchFault
from stimrig.sim.hardware import Bench
from stimrig.sim.instruments.ni_devices import SimulatedCard, refusal
from stimrig.trace import Floats

_BUFFER_OVERRUN, _FIFO_OVERFLOW, _NOT_YET = -200279, -200361, -200284
#: A real myDAQ kept up with this many samples a second in all. At twice that, and with the default
#: transfers, its FIFO overflowed after `_OVERFLOW_AFTER`. With large ones it said so only at the stop.
_SUSTAINED, _OVERFLOW_AFTER, _LARGE_TRANSFERS = 200e3, 4.3, 16 * 256 * 1024
_BYTES_PER_SAMPLE = 2
#: The time in which a USB card sends what it holds, once it is asked to.
_FLUSH = 0.5e-3
_NOISE = 0.3e-3


class Noise:
    """An input's own, on the ±10 V range."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._volts = rng, rng.normal(0, _NOISE, 2**17)

    def take(self, count: int) -> Floats:
        first = int(self._rng.integers(len(self._volts)))
        return np.take(self._volts, np.arange(first, first + count), mode="wrap")


class InputScan:
    """The inputs of one task. Hold the bench's lock while calling it."""

    def __init__(self, bench: Bench, device: SimulatedCard, noise: Noise) -> None:
        self._bench, self._device, self._card, self._noise = bench, device, device.card, noise
        #: Each terminal's range, in the order of conversion.
        self.ranges: dict[str, float] = {}
        self.rate, self.buffer = 0.0, 0
        self.transfer_size, self.transfer_count = 32 * 1024, 4
        self.start(-math.inf)

    def start(self, time: float) -> None:
        self._started, self._taken, self._delivered, self._flushed_at = time, 0, 0, time

    def waiting(self) -> int:
        """A USB card sends whole transfers. Asking has it send the rest, which shows at a later asking."""
        now = self._bench.now()
        self._check_fifo(now)
        if not self._card.usb:
            self._delivered = self._sampled_by(now)
        else:
            block = max(self.transfer_size // (_BYTES_PER_SAMPLE * len(self.ranges)), 1)
            self._delivered = max(self._delivered, self._sampled_by(now) // block * block)
            if now >= self._flushed_at + _FLUSH:
                self._delivered = max(self._delivered, self._sampled_by(self._flushed_at))
                self._flushed_at = now
        return min(self._delivered - self._taken, self.buffer)

    def read(self, count: int, data: Floats) -> None:
        now, faults = self._bench.now(), self._bench.faults
        self._check_fifo(now)
        waiting = self._sampled_by(now) - self._taken
        if waiting > self.buffer or BenchFault.OVERRUN in faults:
            faults.discard(BenchFault.OVERRUN)
            raise refusal(_BUFFER_OVERRUN, "The application cannot keep up with the hardware acquisition.")
        if count > waiting:
            raise refusal(_NOT_YET, "Some or all of the samples requested have not yet been acquired.")
        steps = 2 ** (self._card.bits - 1)
        for row, (volts, top) in enumerate(zip(self._settled(count), self.ranges.values(), strict=True)):
            step = top / steps
            codes = np.rint(volts / step + self._noise.take(count) * (top / 10 / step))
            data[row] = np.clip(codes, -steps, steps - 1) * step
        self._taken += count
        self._delivered = max(self._delivered, self._taken)

    def stop(self) -> None:
        self._check_fifo(self._bench.now(), stopping=True)

    def _sampled_by(self, time: float) -> int:
        return int((time - self._started) * self.rate)

    def _check_fifo(self, now: float, stopping: bool = False) -> None:
        if not self._card.usb or self.rate * len(self.ranges) <= _SUSTAINED:
            return
        actual = self._bench.rig.simulation.actual
        lasts = (actual and actual.usb_overflow_after) or math.inf
        if self._card is MYDAQ and (stopping or self.transfer_size * self.transfer_count < _LARGE_TRANSFERS):
            lasts = min(lasts, _OVERFLOW_AFTER)
        if now - self._started > lasts:
            raise refusal(_FIFO_OVERFLOW, "Onboard device memory overflow.")

    def _settled(self, count: int) -> list[Floats]:
        """The volts that the converter sees. Of the bench's sources, only the divider is slow to settle."""
        bench, signals = self._bench, [self._device.wires.get(terminal, "") for terminal in self.ranges]
        interval = self._card.convert_interval(self.rate, len(signals))
        first = self._started + self._taken / self.rate
        rows = [bench.signal(name, first + n * interval, self.rate, count) for n, name in enumerate(signals)]
        if "capacitor" in signals and len(signals) > 1 and count:
            row = signals.index("capacitor")
            # The first input follows the last one of the scan before.
            before = rows[row - 1] if row else np.concatenate([rows[-1][:1], rows[-1][:-1]])
            error = settling_error(bench.parts.divider_source_resistance, interval)
            rows[row] = rows[row] + error * (before - rows[row])
        return rows
