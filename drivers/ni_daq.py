"""A National Instruments card through nidaqmx: the myDAQ, or any other with clocked inputs.

A myDAQ has no watchdog, and its lines keep their level when a task closes or the program dies. So the
charge line is high only inside one short call, and every line is written low before its task closes.
A card that has a watchdog runs it while it is armed.
"""

from contextlib import AbstractContextManager, suppress
from typing import Any

import numpy as np

from stimrig.errors import Fault, FaultName, Refusal
from stimrig.rig.clock import Clock
from stimrig.rig.devices import Chunk, Gate, Instrument, Relays, Sampler
from stimrig.rig.ni_cards import MYDAQ, Card
from stimrig.units import show

from . import ni_watchdog
from .ni_errors import FIFO_OVERFLOW, NOT_SUPPORTED, translating_errors, unplugged, watchdog_expired
from .ni_query import identify
from .ni_settings import LEAD, NiDaqSettings

#: The default buffer overflows at the myDAQ's full rate.
BUFFER_SECONDS = 10.0
TIMEOUT = 2.0
#: Above so many samples a second in all, a myDAQ's own FIFO overflows unless its USB transfers are these.
_DEFAULT_TRANSFERS_RATE, _TRANSFER_SIZE, _TRANSFER_COUNT = 200e3, 256 * 1024, 16


class NiDaq(Instrument, Relays, Gate, Sampler):
    Settings = NiDaqSettings
    settings: NiDaqSettings

    def __init__(self, settings: NiDaqSettings, clock: Clock) -> None:
        super().__init__(settings, clock)
        self._tasks: dict[str, Any] = {}
        self._reader: Any = None
        self._card = Card("")
        self._watchdog: ni_watchdog.WatchdogTimer | None = None
        self._rate = self._full_scale = self._width = 0.0
        self._armed = self._prepared = self._left_to_watchdog = False

    def open(self) -> None:
        self.close()
        try:
            with self._translating_errors("open"):
                if card := identify(self.settings.device, self.settings.model):
                    self._card = card
                    self._refuse_what_it_cannot_do(card)
                self._open_watchdog()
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

    def _refuse_what_it_cannot_do(self, card: Card) -> None:
        settings, advice = self.settings, "Check the rig file."
        if not (objection := settings.objection(card)):
            return
        if card.idles_high and (settings.charge or settings.dump):
            with suppress(Fault), self._translating_errors("put its lines at rest"):
                self._open_lines()
            advice = "If it is wired so, switch off the supply and treat the capacitor as charged."
        raise Fault(FaultName.DAQ_ERROR, f"{settings.device} cannot be used: {objection}.", advice)

    def _open_watchdog(self) -> None:
        lines = [line for line in (self.settings.charge, self.settings.dump) if line]
        if not (lines and self._card.watchdog):
            return
        with self._translating_errors("set its watchdog", harmless=ni_watchdog.NOT_SUPPORTED):
            self._watchdog = ni_watchdog.WatchdogTimer(self.settings.device, self.clock)
            self._watchdog.guard(lines)
            self._watchdog.stop()  # A program that died may have left it expired.
            return
        self._close_watchdog()

    def _close_watchdog(self) -> None:
        watchdog, self._watchdog = self._watchdog, None
        if watchdog:
            with suppress(Fault), self._translating_errors("close its watchdog"):
                watchdog.close()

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
        if self._card.name == MYDAQ.name and settings.rate * len(settings.inputs) > _DEFAULT_TRANSFERS_RATE:
            with self._translating_errors("enlarge its USB transfers", harmless=NOT_SUPPORTED):
                task.ai_channels.all.ai_usb_xfer_req_size = _TRANSFER_SIZE
                task.ai_channels.all.ai_usb_xfer_req_count = _TRANSFER_COUNT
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
        if self._watchdog and self._left_to_watchdog:
            self.clock.sleep(ni_watchdog.TIMEOUT)  # Closing its task would stop it.
        self._close_watchdog()
        for name in list(self._tasks):
            with suppress(Fault):
                self._drop(name)

    def snapshot(self) -> dict[str, Any]:
        with self._translating_errors("identify"):
            from nidaqmx.system import Device

            device = Device(self.settings.device)
            found = {"identity": device.product_type, "serial": f"{device.serial_num:X}"}
        actual = {
            "true_rate_hz": self._rate,
            "true_range_v": self._full_scale,
            "watchdog": bool(self._watchdog),
        }
        return found | self.settings.to_table() | actual

    def arm(self) -> None:
        self.make_safe()
        self.check()
        if self._watchdog:
            with self._translating_errors("start its watchdog"):
                self._watchdog.start()
        self._armed = True

    def make_safe(self) -> None:
        self._armed = self._prepared = False
        failures = []
        if self._watchdog:
            self._left_to_watchdog = True
            self._watchdog.end_resets()
            with suppress(Fault), self._translating_errors("clear its watchdog"):  # the writes meet it again
                if self._watchdog.expired:
                    self._watchdog.stop()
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
        if self._watchdog:
            self._left_to_watchdog = False
            with self._translating_errors("stop its watchdog"):
                self._watchdog.stop()

    def check(self) -> None:
        if self._watchdog and self._armed:
            with self._translating_errors("ask its watchdog"):
                if self._watchdog.expired:
                    raise watchdog_expired(self.settings.device)
            self._watchdog.expect_call()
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
        if self._watchdog:
            self._watchdog.expect_call(within=seconds)
        try:
            self._write("charge", True)
            self.pause(seconds)
        finally:
            self._write("charge", False)
        if self._watchdog:
            self._watchdog.expect_call()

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
            # Asking has a USB card send what it holds, so the newest samples come with the next read.
            count = self._open("inputs").in_stream.avail_samp_per_chan
            samples = np.empty((len(self.settings.inputs), count))
            if count:
                self._reader.read_many_sample(samples, count, TIMEOUT)
        return Chunk(samples)

    def stop(self) -> None:
        # A myDAQ may report an overflow here, after every read has succeeded. Only unread samples are lost.
        with self._translating_errors("stop sampling", harmless=FIFO_OVERFLOW):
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
