"""A National Instruments card through nidaqmx: the myDAQ, or any other with clocked inputs.

A myDAQ has no watchdog, and its lines keep their level when a task closes or the program dies. So the
charge line is high only inside one short call, and every line is written low before its task closes.
"""

from contextlib import AbstractContextManager, suppress
from typing import Any

import numpy as np

from stimrig.errors import Fault, FaultName, Refusal
from stimrig.rig.clock import Clock
from stimrig.rig.devices import Chunk, Gate, Instrument, Relays, Sampler
from stimrig.units import show

from .ni_errors import translating_errors, unplugged
from .ni_settings import LEAD, NiDaqSettings

#: The default buffer overflows at the myDAQ's full rate.
BUFFER_SECONDS = 10.0
TIMEOUT = 2.0


class NiDaq(Instrument, Relays, Gate, Sampler):
    Settings = NiDaqSettings
    settings: NiDaqSettings

    def __init__(self, settings: NiDaqSettings, clock: Clock) -> None:
        super().__init__(settings, clock)
        self._tasks: dict[str, Any] = {}
        self._reader: Any = None
        self._rate = self._full_scale = self._width = 0.0
        self._armed = self._prepared = False

    def open(self) -> None:
        self.close()
        try:
            with self._translating_errors("open"):
                self._open_lines()
                if self.settings.gate:
                    # A counter that cannot be had must show now, and not once the capacitor is charged.
                    self._make_gate(LEAD, 1, 0.0)
                    self._drop("gate")
                if self.settings.inputs:
                    self._open_inputs()
        except Fault:
            self.close()
            raise

    def _open_lines(self) -> None:
        for name in ("charge", "dump"):
            if line := getattr(self.settings, name):
                self._task(name).do_channels.add_do_chan(f"{self.settings.device}/{line}")
                self._tasks[name].write(False, timeout=TIMEOUT)
        if line := self.settings.interlock:
            self._task("interlock").di_channels.add_di_chan(f"{self.settings.device}/{line}")
        # Unless its task runs, a line is reserved and let go again at each access, which is slow.
        for task in self._tasks.values():
            task.start()

    def _open_inputs(self) -> None:
        from nidaqmx.constants import AcquisitionType, TaskMode, TerminalConfiguration
        from nidaqmx.stream_readers import AnalogMultiChannelReader

        settings, task = self.settings, self._task("inputs")
        mode = TerminalConfiguration[settings.terminals.upper().replace("DIFFERENTIAL", "DIFF")]
        for terminal in settings.inputs.values():
            channel = task.ai_channels.add_ai_voltage_chan(
                f"{settings.device}/{terminal}",
                terminal_config=mode,
                min_val=-settings.range,
                max_val=settings.range,
            )
        size = round(settings.rate * BUFFER_SECONDS)
        task.timing.cfg_samp_clk_timing(
            settings.rate, sample_mode=AcquisitionType.CONTINUOUS, samps_per_chan=size
        )
        task.in_stream.input_buf_size = size
        # A committed task starts and stops quickly, and its rate and range are the device's own.
        task.control(TaskMode.TASK_COMMIT)
        self._rate, self._full_scale = float(task.timing.samp_clk_rate), float(channel.ai_max)
        self._reader = AnalogMultiChannelReader(task.in_stream)
        self._reader.verify_array_shape = False

    def close(self) -> None:
        with suppress(Fault):
            self.make_safe()
        for name in list(self._tasks):
            with suppress(Fault):
                self._drop(name)

    def snapshot(self) -> dict[str, Any]:
        with self._translating_errors("identify"):
            from nidaqmx.system import Device

            device = Device(self.settings.device)
            found = {"identity": device.product_type, "serial": f"{device.serial_num:X}"}
        actual = {"true_rate_hz": self._rate, "true_range_v": self._full_scale}
        return found | self.settings.to_table() | actual

    def arm(self) -> None:
        self.make_safe()
        self.check()
        self._armed = True

    def make_safe(self) -> None:
        self._armed = self._prepared = False
        failures = []
        for name in ("charge", "gate", "dump"):
            try:
                if name == "gate":
                    self._drop_gate()
                elif name in self._tasks:
                    self._write(name, False)
            except Fault as fault:
                failures.append(fault)
        if failures:
            raise failures[0]

    def check(self) -> None:
        if self.settings.interlock:
            with self._translating_errors("read the interlock"):
                closed = self._open("interlock").read(timeout=TIMEOUT)
            if not closed:
                raise Fault(
                    FaultName.INTERLOCK_OPEN, "The interlock is open.", "Close the enclosure, then arm again."
                )

    def charge(self, seconds: float) -> None:
        if not 1e-3 <= seconds <= 0.25:
            raise Refusal(f"the charge relay closes for 1 to 250 ms at a time, not {show(seconds, 's')}")
        self._need_arming()
        try:
            self._write("charge", True)
            self.pause(seconds)
        finally:
            self._write("charge", False)

    def dump(self, closed: bool) -> None:
        if not closed:
            self._need_arming()
        self._write("dump", not closed)

    def prepare(self, width: float, count: int, period: float) -> None:
        self.settings.check_pulse(width, count, period)
        self._need_arming()
        self._prepared = False
        self._drop_gate()
        with self._translating_errors(f"prepare {count} gate pulses of {show(width, 's')}"):
            self._make_gate(width, count, period)
        self._width, self._prepared = width, True

    def _make_gate(self, width: float, count: int, period: float) -> None:
        from nidaqmx.constants import AcquisitionType, Level, TaskMode

        task = self._task("gate")
        # Left to their defaults, the width would be 10 ms and the count 1000.
        task.co_channels.add_co_pulse_chan_time(
            f"{self.settings.device}/{self.settings.gate}",
            idle_state=Level.LOW,
            initial_delay=LEAD,
            low_time=period - width if count > 1 else LEAD,
            high_time=width,
        )
        task.timing.cfg_implicit_timing(sample_mode=AcquisitionType.FINITE, samps_per_chan=count)
        task.control(TaskMode.TASK_COMMIT)

    def fire(self) -> None:
        prepared, self._prepared = self._prepared, False
        if not (prepared and self._armed):
            raise Fault(FaultName.DAQ_ERROR, "No gate pulse was prepared.", "Arm again.")
        with self._translating_errors("fire"):
            self._open("gate").start()

    @property
    def rate(self) -> float:
        return self._rate

    def full_scale(self, signal: str) -> float:
        return self._full_scale

    def start(self) -> None:
        with self._translating_errors("start sampling"):
            self._open("inputs").start()

    def read(self) -> Chunk:
        with self._translating_errors("read samples"):
            count = self._open("inputs").in_stream.avail_samp_per_chan
            samples = np.empty((len(self.settings.inputs), count))
            if count:
                self._reader.read_many_sample(samples, count, TIMEOUT)
        return Chunk(samples)

    def stop(self) -> None:
        with self._translating_errors("stop sampling"):
            self._open("inputs").stop()

    def _need_arming(self) -> None:
        if not self._armed:
            raise Fault(FaultName.DAQ_ERROR, f"{self.settings.device} is not armed.", "Arm again.")
        self.check()

    def _task(self, name: str) -> Any:
        import nidaqmx

        self._tasks[name] = nidaqmx.Task()
        return self._tasks[name]

    def _open(self, name: str) -> Any:
        if name not in self._tasks:
            raise unplugged(self.settings.device, "it is not open")
        return self._tasks[name]

    def _write(self, name: str, high: bool) -> None:
        with self._translating_errors(f"set the {name} line {'high' if high else 'low'}"):
            self._open(name).write(high, timeout=TIMEOUT)

    def _drop_gate(self) -> None:
        if "gate" in self._tasks:
            # A terminal stays driven once its task is gone, so a pulse under way is left to end first.
            self.clock.sleep(self._width + 2 * LEAD)
            try:
                with self._translating_errors("stop the gate"):
                    self._tasks["gate"].stop()
            finally:
                self._drop("gate")

    def _drop(self, name: str) -> None:
        with self._translating_errors(f"close the {name} task"):
            self._tasks.pop(name).close()

    def _translating_errors(self, action: str, harmless: int | None = None) -> AbstractContextManager[None]:
        return translating_errors(self.settings.device, action, self.log, harmless)
