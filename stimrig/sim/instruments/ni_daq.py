"""NI's driver library, simulated beneath the real `nidaqmx` package and wired to the bench.

`nidaqmx` takes its backend from one private function, which is replaced here while a simulated rig is open.
A call that is not defined below, such as any trigger or watchdog, is refused as the myDAQ refuses it.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NoReturn
from unittest import mock
from weakref import WeakKeyDictionary

import numpy as np

from stimrig.sim.faults import BenchFault
from stimrig.sim.hardware import Bench
from stimrig.sim.instruments.ni_devices import INVALID_VALUE, NOT_SUPPORTED, Product, product_named, refusal

_CONTINUOUS, _FINITE, _LOW = 10123, 10178, 10214
_CHANNEL_TYPES = {"ai": 10100, "di": 10151, "do": 10153, "co": 10132}
_RESERVED, _LINE_RESERVED, _OVERRUN, _NOT_YET = -50103, -200587, -200279, -200284
_REMOVED, _NO_DEVICE, _RUNNING, _NOT_RUNNING = -201003, -200220, -200479, -200473
_USB_DELAY = (0.4e-3, 1.6e-3)
_NOISE = 0.3e-3
_ROLES = ("charge", "dump", "interlock", "gate")


@dataclass
class _Device:
    name: str
    product: Product
    #: Terminal -> the bench's signal or control that is wired to it.
    wires: dict[str, str]


@dataclass(eq=False)
class _Task:
    name: str
    kind: str = ""
    device: str = ""
    terminals: list[str] = field(default_factory=list)
    ranges: list[float] = field(default_factory=list)
    rate: float = 0.0
    buffer: int = 0
    #: A counter's initial delay, low time and high time, and how many pulses; None for no end.
    timing: tuple[float, float, float] = (0.0, 0.0, 0.0)
    pulses: int | None = 1
    reserved: bool = False
    started: float | None = None
    taken: int = 0
    cancel: Callable[[], None] = lambda: None


class Interpreter:
    def __init__(self, bench: Bench) -> None:
        self.devices: dict[str, _Device] = {}
        self._bench = bench
        self._tasks: list[_Task] = []
        self._last = ""
        self._rng = np.random.default_rng([bench.seed, 0xDA])
        self._noise = self._rng.normal(0, _NOISE, 2**17)

    def __getattr__(self, call: str) -> Callable[..., NoReturn]:
        def refuse(*_: object) -> NoReturn:
            raise refusal(NOT_SUPPORTED, f"{call} is not supported by the device or in this task.")

        return refuse

    def _device(self, name: str) -> _Device:
        if name.lower() not in self.devices:
            raise refusal(_NO_DEVICE, f"Device identifier {name} is invalid.")
        with self._bench.lock:
            self._bench.now()
            if BenchFault.DAQ_UNPLUGGED in self._bench.faults:  # its lines lose their power
                self._drive(self.devices[name.lower()].wires.values(), False)
                raise refusal(_REMOVED, "The device cannot be accessed.")
        return self.devices[name.lower()]

    def _usb(self) -> None:
        self._bench.clock.sleep(self._rng.uniform(*_USB_DELAY))

    def _drive(self, roles: Any, high: bool) -> None:
        if "charge" in roles:
            self._bench.set_charge(high)
        if "dump" in roles:
            self._bench.set_dump(not high)

    def _add(self, task: _Task, kind: str, physical: str) -> tuple[Product, str]:
        name, _, terminal = physical.lower().partition("/")
        product = self._device(name).product
        if task.kind not in ("", kind):
            raise refusal(-200559, "A task cannot hold channels of different types.")
        task.kind, task.device, self._last = kind, name, physical
        task.terminals.append(terminal)
        return product, terminal

    def _reserve(self, task: _Task) -> None:
        line = self._device(task.device).product.counter_line
        for other in self._tasks:
            if other is task or other.device != task.device or not other.reserved:
                continue
            if task.kind == other.kind == "ai" or set(task.terminals) & set(other.terminals):
                raise refusal(_RESERVED, "The specified resource is reserved.")
            if "co" in (task.kind, other.kind) and line in task.terminals + other.terminals:
                raise refusal(_LINE_RESERVED, f"{line} is in use by the counter.")
        task.reserved = True

    def create_task(self, name: str) -> tuple[_Task, bool]:
        self._tasks.append(_Task(name or f"_unnamedTask<{len(self._tasks)}>"))
        return self._tasks[-1], True

    def clear_task(self, task: _Task) -> None:
        """Lines keep their level."""
        task.cancel()
        self._tasks.remove(task)

    def internal_get_last_created_chan(self) -> str:
        return self._last

    def hash_task_handle(self, task: _Task) -> int:
        return id(task)

    def create_ai_voltage_chan(
        self, task: _Task, physical: str, name: str, mode: int, low: float, high: float, *_: object
    ) -> None:
        product, terminal = self._add(task, "ai", physical)
        task.ranges.append(product.input_range(terminal, mode, low, high))

    def create_do_chan(self, task: _Task, physical: str, *_: object) -> None:
        product, line = self._add(task, "do", physical)
        product.check_line(line)

    def create_di_chan(self, task: _Task, physical: str, *_: object) -> None:
        product, line = self._add(task, "di", physical)
        product.check_line(line)

    def create_co_pulse_chan_time(
        self,
        task: _Task,
        physical: str,
        name: str,
        units: int,
        idle: int,
        delay: float,
        low: float,
        high: float,
    ) -> None:
        product, counter = self._add(task, "co", physical)
        product.check_counter(counter)
        if min(low, high) < 2 / product.timebase:
            raise refusal(INVALID_VALUE, "The pulse's times must be two ticks or more.")
        if idle != _LOW:
            raise AssertionError("a gate that idles high would hold the switch on")
        task.timing = (delay, low, round(high * product.timebase) / product.timebase)

    def cfg_implicit_timing(self, task: _Task, mode: int, count: int) -> None:
        task.pulses = count if mode == _FINITE else None

    def cfg_samp_clk_timing(
        self, task: _Task, rate: float, source: str, edge: int, mode: int, count: int
    ) -> None:
        if task.kind != "ai" or source or mode != _CONTINUOUS:
            raise refusal(INVALID_VALUE, "Only continuous analog input on the onboard clock is supported.")
        task.rate = self._device(task.device).product.true_rate(rate, len(task.terminals))
        task.buffer = max(count, 10_000)

    def set_buffer_attribute_uint32(self, task: _Task, attribute: int, value: int) -> None:
        task.buffer = value

    def task_control(self, task: _Task, action: int) -> None:
        self._reserve(task)

    def start_task(self, task: _Task) -> None:
        if task.started is not None:
            raise refusal(_RUNNING, "The operation cannot be performed while the task is running.")
        self._reserve(task)
        self._usb()
        with self._bench.lock:
            task.started, task.taken = self._bench.now(), 0
            if task.kind == "co" and self.devices[task.device].wires.get(task.terminals[0]) == "gate":
                self._schedule(task, task.started + task.timing[0], task.pulses)
        if task.kind == "co":
            self._usb()
            with self._bench.lock:
                self._bench.now()

    def _schedule(self, task: _Task, time: float, left: int | None) -> None:
        def pulse() -> None:
            if left != 1:
                self._schedule(task, time + sum(task.timing[1:]), left - 1 if left else left)
            self._bench.gate(task.timing[2])

        task.cancel = self._bench.call_at(time, pulse)

    def stop_task(self, task: _Task) -> None:
        with self._bench.lock:
            self._bench.now()
            task.cancel()
        task.started = None
        self._device(task.device)

    def write_digital_lines(
        self, task: _Task, count: int, start: bool, timeout: float, order: int, data: Any
    ) -> int:
        self._reserve(task)
        self._usb()
        with self._bench.lock:
            self._drive([self.devices[task.device].wires.get(task.terminals[0])], bool(data.all()))
        return count

    def read_digital_lines(self, task: _Task, count: int, timeout: float, order: int, data: Any) -> Any:
        self._reserve(task)
        self._usb()
        wired = self.devices[task.device].wires.get(task.terminals[0]) == "interlock"
        with self._bench.lock:
            data[...] = wired and self._bench.interlock_closed
        return data, 1, 1

    def _waiting(self, task: _Task) -> int:
        self._device(task.device)
        if task.started is None:
            raise refusal(_NOT_RUNNING, "The task is not running.")
        with self._bench.lock:
            return int((self._bench.now() - task.started) * task.rate) - task.taken

    def read_analog_f64(self, task: _Task, count: int, timeout: float, order: int, data: Any) -> Any:
        waiting = self._waiting(task)
        if waiting > task.buffer or BenchFault.OVERRUN in self._bench.faults:
            self._bench.faults.discard(BenchFault.OVERRUN)
            raise refusal(_OVERRUN, "The application is not able to keep up with the hardware acquisition.")
        if count > waiting:
            raise refusal(_NOT_YET, "Some or all of the samples requested have not yet been acquired.")
        assert task.started is not None
        device = self.devices[task.device]
        skew = device.product.skew(task.rate, len(task.terminals))
        for row, (terminal, top) in enumerate(zip(task.terminals, task.ranges, strict=True)):
            start = task.started + task.taken / task.rate + row * skew
            with self._bench.lock:
                volts = self._bench.signal(device.wires.get(terminal, ""), start, task.rate, count)
            first = int(self._rng.integers(len(self._noise)))
            noise = np.take(self._noise, np.arange(first, first + count), mode="wrap")
            step = top / 2**15
            data[row] = np.clip(np.rint(volts / step + noise * (top / 10 / step)), -(2**15), 2**15 - 1) * step
        task.taken += count
        return data, count

    def get_task_attribute_string(self, task: _Task, attribute: int) -> str:
        channels = ", ".join(f"{task.device}/{terminal}" for terminal in task.terminals)
        return {0x1276: task.name, 0x1273: channels}[attribute]

    def get_read_attribute_string(self, task: _Task, attribute: int, *_: object) -> str:
        return self.get_task_attribute_string(task, {0x1823: 0x1273}[attribute])

    def get_chan_attribute_int32(self, task: _Task, channel: str, attribute: int) -> int:
        return {0x187F: _CHANNEL_TYPES[task.kind]}[attribute]

    def get_chan_attribute_uint32(self, task: _Task, channel: str, attribute: int) -> int:
        return {0x2178: 1, 0x2179: 1}[attribute]

    def get_chan_attribute_double(self, task: _Task, channel: str, attribute: int) -> float:
        return {0x17DD: task.ranges[task.terminals.index(channel.lower().partition("/")[2])]}[attribute]

    def get_write_attribute_uint32(self, task: _Task, attribute: int) -> int:
        return {0x217F: 1, 0x217E: len(task.terminals)}[attribute]

    def get_read_attribute_uint32(self, task: _Task, attribute: int) -> int:
        if attribute == 0x1223:
            return min(self._waiting(task), task.buffer)
        return {0x217B: len(task.terminals), 0x217C: 1}[attribute]

    def get_timing_attribute_double(self, task: _Task, attribute: int) -> float:
        return {0x1344: task.rate}[attribute]

    def get_system_info_attribute_string(self, attribute: int) -> str:
        return {0x193B: ", ".join(device.name for device in self.devices.values())}[attribute]

    def get_device_attribute_string(self, name: str, attribute: int) -> str:
        return {0x631: f"{self._device(name).product.name} (simulated)"}[attribute]

    def get_device_attribute_uint32(self, name: str, attribute: int) -> int:
        return {0x632: 0}[attribute]


_interpreters: "WeakKeyDictionary[Bench, list[Interpreter]]" = WeakKeyDictionary()


@contextlib.contextmanager
def attach(bench: Bench, settings: Any) -> Iterator[dict[str, Any]]:
    """All of a bench's NI devices stand behind one interpreter, as they stand behind one library."""
    users = _interpreters.setdefault(bench, [])
    users.append(interpreter := users[0] if users else Interpreter(bench))
    wires = dict(zip(settings.inputs.values(), settings.signals(), strict=True))
    wires |= {getattr(settings, role): role for role in _ROLES if getattr(settings, role)}
    interpreter.devices[settings.device.lower()] = _Device(
        settings.device, product_named(settings.device), wires
    )
    try:
        with mock.patch("nidaqmx.utils._select_interpreter", lambda *_, **__: interpreter):
            yield {}
    finally:
        users.pop()
