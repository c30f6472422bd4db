"""How far one muscle's recruitment curve moved between two short series."""

import math

import numpy as np

from stimrig.analysis.adaptive.mmax_reference import MmaxReference
from stimrig.analysis.adaptive.posterior import shift_prior
from stimrig.trace import Floats

#: The pooled fit gives each duration a shift of its own, so two that are far apart stand for the two series.
_LAST, _FIRST = 1.0, 4.0

#: A series' energies, and one muscle's amplitudes.
Series = tuple[Floats, Floats]


def threshold_ratio(
    first: Series, last: Series, rough: float, muscle: str, reference: MmaxReference
) -> float:
    """The last threshold energy over the first, from one staircase that is shifted to fit both series.

    The ratio of two separate thresholds, `rough`, depends on the few pulses around one step of each.
    The shift rests on all of them.
    """
    # Scaled so that the fit starts from the rough ratio, where its wide prior then lies.
    scale = math.exp(2 * shift_prior((_LAST, _FIRST))[0][0]) / rough
    energies = np.r_[first[0], last[0] * scale]
    series = np.repeat([_FIRST, _LAST], [len(first[0]), len(last[0])])
    fit = reference.fit(
        series, np.sqrt(np.maximum(energies, 0)), energies, {muscle: np.r_[first[1], last[1]]}
    )
    before, after = fit.criterion(muscle, _FIRST), fit.criterion(muscle, _LAST)
    return after.energy / before.energy / scale if before and after else rough
