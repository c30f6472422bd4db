"""Telling a late push from lost samples, where a sender stamps each push with the time at which it is made.

Such stamps are never early. So the least lag of the stamps behind the count of samples is the true one:
lateness raises the lag for a while, and a loss raises it for good.
"""

from collections import deque

import numpy as np

from stimrig.trace import Floats

#: A lag that stays level for so many seconds and pushes is believed, of a sender that was never late.
_LEVEL_TIME, _LEVEL_PUSHES = 0.1, 8
#: Any other is believed once the first doubtful sample is so many seconds overdue.
LONGEST_WAIT = 1.2
#: The true lag is the least of the last so many seconds, since the two clocks drift apart.
_MEMORY = 2.0


class WentBackwards(Exception):
    """The stamps stepped back, and no lateness accounts for it."""


class PushTimes:
    """Numbers the samples. It holds back those after a jump until it knows what the jump was."""

    def __init__(self, rate: float, jitter: float) -> None:
        self._rate, self._jitter = rate, jitter * rate + 0.5
        self._was_late = False
        self.restart()

    def restart(self) -> None:
        """The next sample need not follow the last."""
        self._next = self._pushes = 0
        self._has_lost = False
        self._held: list[tuple[Floats, Floats]] = []
        #: Of each run of samples passed on lately: the number after its last, and its least lag.
        self._lags: deque[tuple[int, float]] = deque()

    def settle(self, volts: Floats, stamps: Floats) -> list[tuple[Floats, Floats]]:
        """The runs of samples whose numbers are now known, with those. `stamps` are in samples."""
        self._held.append((volts, stamps))
        starts = np.cumsum([len(each) for _, each in self._held[:-1]], dtype=int)
        stamps = np.concatenate([each for _, each in self._held])
        lags = stamps - np.arange(len(stamps)) - self._next
        begins_push = np.abs(np.diff(lags, prepend=np.inf)) > 1e-3
        begins_push[starts] = True
        runs, done = [], 0
        while done < len(lags):
            if count := self._on_time(lags[done:], begins_push[done:]):
                runs.append((self._take(count), self._next + np.arange(count, dtype=float)))
                self._next, done = self._next + count, done + count
            elif lost := self._lost(lags[done:], begins_push[done:]):
                self._next, lags = self._next + lost, lags - lost
                self._lags = deque([(self._next, float(lags[done:].min()))])
                self._has_lost = True
            else:
                break
        return runs

    @property
    def _true_lag(self) -> float:
        return min((lag for _, lag in self._lags), default=np.inf)

    @property
    def _punctual(self) -> bool:
        """The sender has been seen for long enough, and was never late."""
        return not self._was_late and self._pushes >= _LEVEL_PUSHES and self._next >= _LEVEL_TIME * self._rate

    def _on_time(self, lags: Floats, begins_push: np.ndarray) -> int:
        """How many samples there are up to the last that is on time."""
        known = self._true_lag
        least = np.minimum.accumulate(np.minimum(lags, known))
        prompt = lags <= least + self._jitter
        if not prompt.any():
            return 0
        count = int(np.flatnonzero(prompt)[-1]) + 1
        self._was_late |= not prompt[:count].all()
        if (back := (known if self._lags else lags[0]) - least[-1]) > self._jitter:
            if (self._punctual and not self._has_lost) or back > _MEMORY * self._rate:
                raise WentBackwards
            self._was_late = True
        if self._lags and self._lags[0][1] - least[-1] > self._jitter:
            self._was_late = True  # it caught up in small steps
        self._pushes += int(begins_push[:count].sum())
        self._lags.append((self._next + count, float(lags[:count].min())))
        while self._lags[0][0] < self._next + count - _MEMORY * self._rate:
            self._lags.popleft()
        return count

    def _lost(self, lags: Floats, begins_push: np.ndarray) -> int:
        """How many samples are missing before these, which all lag; 0 while they may only be late."""
        pushes, span = begins_push.sum(), len(lags) + lags[-1] - lags[0]
        if pushes < 2 or span < _LEVEL_TIME * self._rate:
            return 0
        half = len(lags) // 2
        catching_up = lags[:half].min() - lags[half:].min() > self._jitter / 10
        level = pushes >= _LEVEL_PUSHES and np.ptp(lags) <= self._jitter and not catching_up
        overdue = len(lags) + lags[-1] - self._true_lag >= LONGEST_WAIT * self._rate
        if overdue or (level and self._punctual):
            return round(float(lags.min()) - self._true_lag)
        return 0

    def _take(self, count: int) -> Floats:
        taken = []
        while count:
            volts, stamps = self._held.pop(0)
            if count < len(stamps):
                self._held.insert(0, (volts[:, count:], stamps[count:]))
            taken.append(volts[:, :count])
            count -= taken[-1].shape[1]
        return np.hstack(taken)
