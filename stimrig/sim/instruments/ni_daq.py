"""NI's driver library, simulated beneath the real `nidaqmx` package and wired to the bench.

`nidaqmx` takes its backend from one private function, which is replaced here while a simulated rig is open.
A call that is not defined below, such as any trigger, is refused as the myDAQ refuses it.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NoReturn
from unittest import mock
from weakref import WeakKeyDictionary

import numpy as np
from nidaqmx.utils import unflatten_channel_string

from stimrig.sim.faults import BenchFault
from stimrig.sim.hardware import Bench
from stimrig.sim.instruments.ni_devices import INVALID_VALUE, NOT_SUPPORTED, SimulatedCard, refusal
from stimrig.sim.instruments.ni_inputs import InputScan, Noise

_CONTINUOUS, _FINITE, _LOW, _RESET_TIMER = 10123, 10178, 10214, 0
_CHANNEL_TYPES = {"ai": 10100, "di": 10151, "do": 10153, "co": 10132}
_RESERVED, _LINE_RESERVED = -50103, -200587
_REMOVED, _NO_DEVICE, _RUNNING, _NOT_RUNNING = -201003, -200220, -200479, -200473
_NO_WATCHDOG, _WRITE_AFTER_EXPIRY, _RESET_AFTER_EXPIRY = -200662, -200678, -200644
_USB_DELAY = (0.4e-3, 1.6e-3)


@dataclass(eq=False)
class _Task:
    name: str
    kind: str = ""
    device: str = ""
    terminals: list[str] = field(default_factory=list)
    #: A watchdog's time, and the level that it gives each line when that has passed.
    timeout: float = 0.0
    expiry: dict[str, bool] = field(default_factory=dict)
    #: A counter's initial delay, low time and high time, and how many pulses; None for no end.
    timing: tuple[float, float, float] = (0.0, 0.0, 0.0)
    pulses: int | None = 1
    reserved: bool = False
    running: bool = False
    cancel: Callable[[], None] = lambda: None


class Interpreter:
    def __init__(self, bench: Bench) -> None:
        self.devices: dict[str, SimulatedCard] = {}
        self._bench = bench
        self._tasks: list[_Task] = []
        self._scans: dict[_Task, InputScan] = {}
        self._last = ""
        self._rng = np.random.default_rng([bench.seed, 0xDA])
        self._noise = Noise(self._rng)

    def __getattr__(self, call: str) -> Callable[..., NoReturn]:
        def refuse(*_: object) -> NoReturn:
            raise refusal(NOT_SUPPORTED, f"{call} is not supported by the device or in this task.")

        return refuse

    def _device(self, name: str) -> SimulatedCard:
        if name.lower() not in self.devices:
            raise refusal(_NO_DEVICE, f"Device identifier {name} is invalid.")
        device = self.devices[name.lower()]
        with self._bench.lock:
            self._bench.now()
            if BenchFault.DAQ_UNPLUGGED in self._bench.faults:  # its lines lose their power
                device.drive(device.wires, False)
                raise refusal(_REMOVED, "The device cannot be accessed.")
        return device

    def _usb(self) -> None:
        self._bench.clock.sleep(self._rng.uniform(*_USB_DELAY))

    def _add(self, task: _Task, kind: str, physical: str) -> tuple[SimulatedCard, str]:
        name, _, terminal = physical.lower().partition("/")
        device = self._device(name)
        if task.kind not in ("", kind):
            raise refusal(-200559, "A task cannot hold channels of different types.")
        if kind != "ai":
            device.check_terminal(kind, terminal)
        task.kind, task.device, self._last = kind, name, physical
        task.terminals.append(terminal)
        return device, terminal

    def _reserve(self, task: _Task) -> None:
        counters = self._device(task.device).card.counters
        for other in self._tasks:
            if other is task or other.device != task.device or not other.reserved:
                continue
            if task.kind == other.kind == "ai" or set(task.terminals) & set(other.terminals):
                raise refusal(_RESERVED, "The specified resource is reserved.")
            both = task.terminals + other.terminals
            if any(counters.get(terminal) in both for terminal in both):
                raise refusal(_LINE_RESERVED, "The line is in use by the counter.")
        task.reserved = True

    def create_task(self, name: str) -> tuple[_Task, bool]:
        self._tasks.append(_Task(name or f"_unnamedTask<{len(self._tasks)}>"))
        return self._tasks[-1], True

    def clear_task(self, task: _Task) -> None:
        """Lines keep their level."""
        task.cancel()
        self._tasks.remove(task)
        self._scans.pop(task, None)

    def internal_get_last_created_chan(self) -> str:
        return self._last

    def hash_task_handle(self, task: _Task) -> int:
        return id(task)

    def create_ai_voltage_chan(
        self, task: _Task, physical: str, name: str, mode: int, low: float, high: float, *_: object
    ) -> None:
        device, terminal = self._add(task, "ai", physical)
        scan = self._scans.setdefault(task, InputScan(self._bench, device, self._noise))
        scan.ranges[terminal] = device.input_range(terminal, mode, low, high)

    def create_do_chan(self, task: _Task, physical: str, *_: object) -> None:
        self._add(task, "do", physical)

    def create_di_chan(self, task: _Task, physical: str, *_: object) -> None:
        self._add(task, "di", physical)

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
        timebase = self._add(task, "co", physical)[0].card.timebase
        if min(low, high) < 2 / timebase:
            raise refusal(INVALID_VALUE, "The pulse's times must be two ticks or more.")
        if idle != _LOW:
            raise AssertionError("a gate that idles high would hold the switch on")
        task.timing = (delay, low, round(high * timebase) / timebase)

    def cfg_implicit_timing(self, task: _Task, mode: int, count: int) -> None:
        task.pulses = count if mode == _FINITE else None

    def cfg_samp_clk_timing(
        self, task: _Task, rate: float, source: str, edge: int, mode: int, count: int
    ) -> None:
        if task.kind != "ai" or source or mode != _CONTINUOUS:
            raise refusal(INVALID_VALUE, "Only continuous analog input on the onboard clock is supported.")
        scan = self._scans[task]
        scan.rate = self._device(task.device).true_rate(rate, len(task.terminals))
        scan.buffer = max(count, 10_000)

    def set_buffer_attribute_uint32(self, task: _Task, attribute: int, value: int) -> None:
        self._scans[task].buffer = value

    def set_chan_attribute_uint32(self, task: _Task, channel: str, attribute: int, value: int) -> None:
        setattr(self._scans[task], {0x2A8E: "transfer_size", 0x3000: "transfer_count"}[attribute], value)

    def create_watchdog_timer_task_ex(self, device: str, name: str, timeout: float) -> tuple[_Task, bool]:
        if not self._device(device).card.watchdog:
            raise refusal(_NO_WATCHDOG, "Watchdog timer is not supported on this device.")
        self._tasks.append(_Task(name, "watchdog", device.lower(), timeout=timeout))
        return self._tasks[-1], True

    def cfg_watchdog_do_expir_states(self, task: _Task, channels: str, states: Any) -> None:
        for channel, state in zip(unflatten_channel_string(channels), states, strict=True):
            line = channel.lower().partition("/")[2]
            self._device(task.device).check_terminal("do", line)
            task.expiry[line] = state != _LOW

    def control_watchdog_task(self, task: _Task, action: int) -> None:
        with self._bench.lock:
            device = self._device(task.device)
            if action == _RESET_TIMER and device.expired:
                raise refusal(_RESET_AFTER_EXPIRY, "An expired watchdog cannot be reset.")
            device.expired = False
            if task.running:
                self._restart_timer(task)

    def _restart_timer(self, task: _Task) -> None:
        def expire() -> None:
            device = self.devices[task.device]
            device.expired = True
            for line, high in task.expiry.items():
                device.drive([line], high)

        task.cancel()
        task.cancel = self._bench.call_at(self._bench.now() + task.timeout, expire)

    def get_watchdog_attribute_bool(self, task: _Task, lines: str, attribute: int) -> bool:
        return {0x21A8: self._device(task.device).expired}[attribute]

    def task_control(self, task: _Task, action: int) -> None:
        self._reserve(task)

    def start_task(self, task: _Task) -> None:
        if task.running:
            raise refusal(_RUNNING, "The operation cannot be performed while the task is running.")
        self._reserve(task)
        self._usb()
        with self._bench.lock:
            task.running, now = True, self._bench.now()
            if task.kind == "ai":
                self._scans[task].start(now)
            elif task.kind == "watchdog":
                self._restart_timer(task)
            elif task.kind == "co" and self.devices[task.device].wires.get(task.terminals[0]) == "gate":
                self._schedule(task, now + task.timing[0], task.pulses)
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
            was_running, task.running = task.running, False
            self._device(task.device)
            if was_running and task.kind == "ai":
                self._scans[task].stop()

    def write_digital_lines(
        self, task: _Task, count: int, start: bool, timeout: float, order: int, data: Any
    ) -> int:
        self._reserve(task)
        self._usb()
        with self._bench.lock:
            self._bench.now()
            if self.devices[task.device].expired:
                raise refusal(_WRITE_AFTER_EXPIRY, "Write failed because the watchdog has expired.")
            self.devices[task.device].drive(task.terminals, bool(data.all()))
        return count

    def read_digital_lines(self, task: _Task, count: int, timeout: float, order: int, data: Any) -> Any:
        self._reserve(task)
        self._usb()
        with self._bench.lock:
            data[...] = self.devices[task.device].level(task.terminals[0])
        return data, 1, 1

    def _running_scan(self, task: _Task) -> InputScan:
        self._device(task.device)
        if not task.running:
            raise refusal(_NOT_RUNNING, "The task is not running.")
        return self._scans[task]

    def read_analog_f64(self, task: _Task, count: int, timeout: float, order: int, data: Any) -> Any:
        with self._bench.lock:
            self._running_scan(task).read(count, data)
        return data, count

    def get_task_attribute_string(self, task: _Task, attribute: int) -> str:
        channels = ", ".join(f"{task.device}/{terminal}" for terminal in task.terminals)
        return {0x1276: task.name, 0x1273: channels}[attribute]

    def get_read_attribute_string(self, task: _Task, attribute: int, *_: object) -> str:
        return self.get_task_attribute_string(task, {0x1823: 0x1273}[attribute])

    def get_chan_attribute_int32(self, task: _Task, channel: str, attribute: int) -> int:
        if not task.terminals:
            raise refusal(-200478, "There are no channels in the task.")
        return {0x187F: _CHANNEL_TYPES[task.kind]}[attribute]

    def get_chan_attribute_uint32(self, task: _Task, channel: str, attribute: int) -> int:
        return {0x2178: 1, 0x2179: 1}[attribute]

    def get_chan_attribute_double(self, task: _Task, channel: str, attribute: int) -> float:
        return {0x17DD: self._scans[task].ranges[channel.lower().partition("/")[2]]}[attribute]

    def get_write_attribute_uint32(self, task: _Task, attribute: int) -> int:
        return {0x217F: 1, 0x217E: len(task.terminals)}[attribute]

    def get_read_attribute_uint32(self, task: _Task, attribute: int) -> int:
        if attribute == 0x1223:
            with self._bench.lock:
                return self._running_scan(task).waiting()
        return {0x217B: len(task.terminals), 0x217C: 1}[attribute]

    def get_timing_attribute_double(self, task: _Task, attribute: int) -> float:
        return {0x1344: self._scans[task].rate}[attribute]

    def get_system_info_attribute_string(self, attribute: int) -> str:
        return {0x193B: ", ".join(device.name for device in self.devices.values())}[attribute]

    def get_device_attribute_string(self, name: str, attribute: int) -> Any:
        return self._device(name).attribute(attribute)

    get_device_attribute_uint32 = get_device_attribute_int32 = get_device_attribute_string
    get_device_attribute_double = get_device_attribute_double_array = get_device_attribute_string
    get_device_attribute_bool = get_device_attribute_string

    def get_physical_chan_attribute_int32(self, physical: str, attribute: int) -> int:
        name, _, terminal = physical.lower().partition("/")
        return {0x2342: self._device(name).mode_bits(terminal)}[attribute]


_interpreters: "WeakKeyDictionary[Bench, list[Interpreter]]" = WeakKeyDictionary()


@contextlib.contextmanager
def attach(bench: Bench, settings: Any) -> Iterator[dict[str, Any]]:
    """All of a bench's NI devices stand behind one interpreter, as they stand behind one library."""
    device, users = SimulatedCard(bench, settings), _interpreters.setdefault(bench, [])
    users.append(interpreter := users[0] if users else Interpreter(bench))
    interpreter.devices[settings.device.lower()] = device
    try:
        with mock.patch("nidaqmx.utils._select_interpreter", lambda *_, **__: interpreter):
            yield {}
    finally:
        users.pop()
