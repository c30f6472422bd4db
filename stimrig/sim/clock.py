"""The clocks of a simulated rig, whose computer can be put to sleep."""

from collections.abc import Callable

from stimrig.rig.clock import Clock


class SimulatedClock(Clock):
    """Real time, and the time for which the computer has slept."""

    _slept = 0.0

    def now(self) -> float:
        return super().now() + self._slept

    def jump(self, seconds: float) -> None:
        """Time passes while nothing runs."""
        self._slept += seconds


class FastClock(SimulatedClock):
    """Time passes only while the program sleeps, so hours take seconds and runs repeat."""

    real_time = False

    def __init__(self) -> None:
        self._now = 0.0
        self._running: set[object] = set()
        self._repeating: dict[object, tuple[float, float, Callable[[], None]]] = {}

    def now(self) -> float:
        return self._now

    def jump(self, seconds: float) -> None:
        self._now += seconds
        for key, (due, period, action) in list(self._repeating.items()):
            self._repeating[key] = (due + seconds, period, action)

    def spend(self, seconds: float) -> None:
        """An instrument takes this long. What falls due meanwhile runs at the next `sleep`."""
        self._now += seconds

    def sleep(self, seconds: float) -> None:
        end = self._now + max(0.0, seconds)
        # As on a thread of its own, an action is not called again while it runs.
        while idle := [item for item in self._repeating.items() if item[0] not in self._running]:
            key, (due, period, action) = min(idle, key=lambda item: item[1][0])
            if due > end:
                break
            self._now = max(self._now, due)
            self._repeating[key] = (self._now + period, period, action)
            self._running.add(key)
            try:
                action()
            finally:
                self._running.discard(key)
        self._now = max(self._now, end)

    def every(self, period: float, action: Callable[[], None]) -> Callable[[], None]:
        key = object()
        self._repeating[key] = (self._now + period, period, action)

        def cancel() -> None:
            self._repeating.pop(key, None)

        return cancel
