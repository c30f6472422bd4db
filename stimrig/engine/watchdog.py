"""What acts beside the engine's thread: a stop that waits for nothing, and a watch on time itself."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from stimrig.errors import Fault, FaultName
from stimrig.rig.clock import Clock

#: For how many seconds the whole program may stand still, and the engine's thread alone while armed.
LONGEST_GAP, LONGEST_STALL = 2.0, 10.0
_PERIOD = 0.5


class StopSignal:
    """Stops that the engine's thread has yet to take. `press` may be called from a signal handler."""

    def __init__(self) -> None:
        self._pending: deque[None] = deque()
        self._presses: queue.SimpleQueue[None] = queue.SimpleQueue()

    @property
    def pending(self) -> bool:
        return bool(self._pending)

    def press(self) -> None:
        self._pending.append(None)
        self._presses.put(None)

    def taken(self) -> None:
        with suppress(IndexError):
            self._pending.pop()

    def connect(self, rest_outputs: Callable[[], None]) -> None:
        """From now on, a thread of its own calls this at each press."""

        def serve() -> None:
            while True:
                self._presses.get()
                rest_outputs()

        threading.Thread(target=serve, name="stop", daemon=True).start()


class Watchdog:
    """Notices a computer that slept and an engine that hangs. Its fault stands until a person arms again."""

    def __init__(self, clock: Clock, armed: Callable[[], bool], rest_outputs: Callable[[], None]) -> None:
        self._clock, self._armed, self._rest_outputs = clock, armed, rest_outputs
        self._fault: Fault | None = None
        self._ticked = clock.now(), time.process_time()
        self._deadline = clock.now() + LONGEST_STALL
        self._writing = False
        self.close = clock.every(_PERIOD, self._tick)

    def feed(self, patience: float = LONGEST_STALL) -> None:
        """The engine's thread is at work, and will be back within `patience`."""
        self._deadline = self._clock.now() + patience

    @contextmanager
    def writing(self) -> Iterator[None]:
        """A stall in here is the disk's."""
        self._writing = True
        try:
            yield
        finally:
            self._writing = False

    def fault(self) -> Fault | None:
        self._notice_gap()
        return self._fault

    def check(self) -> None:
        if fault := self.fault():
            raise fault.with_traceback(None)

    def reset(self) -> None:
        self._fault, self._ticked = None, (self._clock.now(), time.process_time())

    def _notice_gap(self) -> None:
        """Time spent computing is no gap, though it may keep the ticks from coming."""
        then, computed = self._ticked
        gap = self._clock.now() - then - _PERIOD
        if self._clock.real_time:
            gap -= time.process_time() - computed
        if gap > LONGEST_GAP and self._fault is None:
            self._fault = Fault(
                FaultName.HOST_SLEEP,
                f"The computer slept or froze for {gap:.0f} s, and the rig was not watched meanwhile.",
                "Keep it from sleeping. Check the rig and the animal, then arm again.",
            )

    def _tick(self) -> None:
        self._notice_gap()
        self._ticked = self._clock.now(), time.process_time()
        if self._armed() and (self._fault or self._clock.now() > self._deadline):
            self._fault = self._fault or self._stall()
            self._rest_outputs()

    def _stall(self) -> Fault:
        if self._writing:
            return Fault(
                FaultName.DISK_STALL,
                f"The disk did not answer for {LONGEST_STALL:g} s.",
                "Record to a local disk that no sync or backup tool is using, then arm again.",
            )
        return Fault(
            FaultName.ENGINE_STALLED,
            f"stimrig was held up for {LONGEST_STALL:g} s while the rig was armed.",
            "Check the instruments' cables and close programs that load the computer, then arm again.",
        )
