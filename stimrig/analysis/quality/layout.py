"""Where the stimulus and the window lie among a sweep's samples."""

import math
from typing import NamedTuple

#: So much of a long sweep is looked at: before the stimulus, and after the window.
_BEFORE, _AFTER = 60e-3, 100e-3


class SweepLayout(NamedTuple):
    """Indices into sweeps of `length` samples."""

    length: int
    rate: float
    #: The first sample from the stimulus on. Negative if the sweep begins later.
    stimulus: int
    #: The first that the stimulus artefact should have left.
    search: int
    #: The window's first, and the one after its last.
    opens: int
    closes: int

    def samples(self, seconds: float) -> int:
        """How many samples last that long, and at least one."""
        return max(1, math.ceil(seconds * self.rate - 1e-6))

    @property
    def baseline(self) -> int:
        """How many samples lie clear before the stimulus."""
        return max(0, self.stimulus - self.samples(0.1e-3))

    @property
    def body(self) -> slice:
        """The part of the window in which a response can lie."""
        return slice(max(self.opens, self.search), self.closes)

    def near_window(self) -> tuple[slice, "SweepLayout"]:
        """The part of the sweep that is judged, and its own layout."""
        first = max(0, min(self.opens, self.stimulus - self.samples(_BEFORE)))
        stop = min(self.length, self.closes + self.samples(_AFTER))
        return slice(first, stop), SweepLayout(stop - first, self.rate, *(each - first for each in self[2:]))
