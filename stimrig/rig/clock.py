"""Time as the rig sees it. The simulated bench supplies a clock that can run fast."""

import sys
import threading
import time
from collections.abc import Callable


class Clock:
    """Real time, in seconds. It goes on while the computer sleeps, and nobody can set it."""

    #: False when time passes only in `sleep`, so that computing costs none of it.
    real_time = True

    def now(self) -> float:
        if sys.platform == "win32":
            return time.perf_counter()
        elif sys.platform == "linux":
            return time.clock_gettime(time.CLOCK_BOOTTIME)
        else:
            return time.clock_gettime(time.CLOCK_MONOTONIC)

    def sleep(self, seconds: float) -> None:
        """Never for less: Windows wakes a sleeper by another, coarser timer than `now`'s."""
        end = self.now() + seconds
        while (left := end - self.now()) > 0:
            time.sleep(left)

    def every(self, period: float, action: Callable[[], None]) -> Callable[[], None]:
        """Call `action`, which must not raise, every `period` until the returned function is called."""
        cancelled = threading.Event()

        def repeat() -> None:
            while not cancelled.wait(period):
                action()

        threading.Thread(target=repeat, daemon=True).start()
        return cancelled.set
