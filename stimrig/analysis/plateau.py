"""The level at which responses stop growing with the stimulus: Mmax, where the stimuli are electrical."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from numpy.typing import ArrayLike

from stimrig.analysis.criterion import condition_means
from stimrig.analysis.logistic import paired

#: Responses have stopped growing once a stimulus this many times stronger adds less than a tenth.
SUPRAMAXIMAL = 1.2
_FLAT, _FULL = 0.9, 0.95
#: Stimuli within this ratio of the strongest count as its repeats.
_STRONGEST = 1.1
#: A sweep beyond this ratio from the plateau's median is an accident, such as a lost contact.
_ACCIDENT = 1.5
#: Plateaus within this share of a muscle's highest differ by their scatter alone.
_ALIKE = 0.9


@dataclass(frozen=True)
class Plateau:
    """The `mean` of `count` responses. Unless `reached`, they are the strongest stimuli's: a lower bound."""

    mean: float = math.nan
    count: int = 0
    reached: bool = False


def find_plateau(stimuli: ArrayLike, responses: ArrayLike) -> Plateau:
    """The mean response on the plateau. The largest sweep would lie a scatter or two above it."""
    x, y = paired(np.abs(np.asarray(stimuli, dtype=float)), responses)
    if not len(x):
        return Plateau()
    chosen = x >= x[-1] / _STRONGEST
    top = float(np.median(y[chosen]))
    levels, means = condition_means(x, y)
    weaker = levels * SUPRAMAXIMAL <= x[-1] * (1 + 1e-9)
    reached = top > 0 and bool((means[weaker] >= _FLAT * top).any())
    if reached:
        # The first full response was picked for its size, so the mean begins after it.
        full = levels[means >= _FULL * top]
        chosen |= x > min([*full[:1], levels[weaker][-1]])
    middle = float(np.quantile(y[chosen], 0.5, method="higher"))
    kept = y[chosen & (np.abs(y) <= abs(middle) * _ACCIDENT) & (np.abs(y) >= abs(middle) / _ACCIDENT)]
    return Plateau(float(kept.mean()), len(kept), reached)


def highest_plateau(plateaus: Iterable[Plateau]) -> float:
    """The mean of the highest of one muscle's plateaus, or zero with none."""
    known = [plateau for plateau in plateaus if plateau.mean > 0]
    highest = max((plateau.mean for plateau in known), default=0.0)
    # One that was still rising is a lower bound, and counts only where it is clearly the highest.
    reached = [each.mean for each in known if each.reached and each.mean >= _ALIKE**2 * highest]
    means = reached or [each.mean for each in known] or [0.0]
    return fmean(mean for mean in means if mean >= _ALIKE * max(means))
