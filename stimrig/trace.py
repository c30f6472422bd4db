"""An evenly sampled signal, as every room passes it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]


@dataclass(frozen=True, eq=False)
class Trace:
    """`samples` in `unit`, at `rate` per second; the first lies `start` seconds after the stimulus."""

    samples: Floats
    rate: float
    start: float = 0.0
    unit: str = "V"

    @property
    def times(self) -> Floats:
        """Each sample's time from the stimulus, in seconds."""
        return self.start + np.arange(len(self.samples)) / self.rate

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Trace)
            and (self.rate, self.start, self.unit) == (other.rate, other.start, other.unit)
            and np.array_equal(self.samples, other.samples, equal_nan=True)
        )


class SweepSpan(NamedTuple):
    """How many seconds are acquired, or cut from a recording, on each side of a stimulus."""

    before: float
    after: float
