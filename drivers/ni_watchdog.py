"""The watchdog timer of an X Series or mioDAQ card, which puts the relays' lines low by itself."""

import threading
from collections.abc import Callable
from contextlib import suppress

from stimrig.rig.clock import Clock

NOT_SUPPORTED = -200662
#: The card acts after this long without a reset, and is reset this often.
TIMEOUT, _PERIOD = 0.5, 0.1
#: The resets end when the engine has not called for this long.
ENGINE_TIMEOUT = 10.0


class WatchdogTimer:
    """Its methods raise NI-DAQmx's own errors."""

    def __init__(self, device: str, clock: Clock) -> None:
        from nidaqmx.system import WatchdogTask

        self._task, self._device, self._clock = WatchdogTask(device, timeout=TIMEOUT), device, clock
        self._lock = threading.Lock()
        self._stop_resets: Callable[[], None] | None = None
        self._due = 0.0

    def guard(self, lines: list[str]) -> None:
        from nidaqmx.constants import Level
        from nidaqmx.system.watchdog import DOExpirationState

        states = [DOExpirationState(f"{self._device}/{line}", Level.LOW) for line in lines]
        self._task.cfg_watchdog_do_expir_states(states)

    @property
    def expired(self) -> bool:
        return bool(self._task.expired)

    def start(self) -> None:
        self._task.start()
        self.expect_call()
        self._stop_resets = self._clock.every(_PERIOD, self._reset)

    def expect_call(self, within: float = ENGINE_TIMEOUT) -> None:
        """The engine is at work, and will be back by then."""
        self._due = self._clock.now() + within

    def _reset(self) -> None:
        from nidaqmx.errors import Error

        # A reset that fails lets the timer expire, which the engine's next check finds.
        with self._lock, suppress(Error):
            if self._stop_resets and self._clock.now() < self._due:
                self._task.reset_timer()

    def end_resets(self) -> None:
        """Unless it is stopped, it now expires."""
        with self._lock:
            stop_resets, self._stop_resets = self._stop_resets, None
        if stop_resets:
            stop_resets()

    def stop(self) -> None:
        """An expired card takes no write before this. Its lines stay low until they are written."""
        self._task.stop()
        if self.expired:
            self._task.clear_expiration()

    def close(self) -> None:
        self._task.close()
