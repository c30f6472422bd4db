"""The posterior of one curve on its own, and where it crosses a level."""

from dataclasses import replace

import numpy as np

from stimrig.analysis.adaptive.posterior import (
    BASELINE,
    CENTRE,
    MAXIMUM,
    USUAL_VARIANCES,
    USUAL_WIDTH,
    WIDTH,
    Array,
    ParameterEstimate,
    Responses,
    solve,
    unseen_reach,
)
from stimrig.trace import Floats

_ROUNDS = 4
# Between the levels of a coarse grid the interval rests on this number of motor units.
_UNITS = 35.0
_Z95 = 1.96
_STEP = 0.25  # in widths: however many the trials, jitter hides where the step that crosses a level lies
_SHORT = 0.85  # responses that have not levelled off have reached no more of a logistic's plateau
_GRID = 2.5 * np.sinh(np.linspace(-2.0, 2.0, 161))  # in widths, and finest on the rise


class SingleCurve:
    """`positions` count rough widths of the rise from its midpoint, and the top of `shares` is near 1.

    Each point is the mean of `counts` trials, which scatter by `floor` even without a response.
    """

    def __init__(self, positions: Floats, shares: Floats, counts: Floats, floor: float) -> None:
        drive, sizes, numbers = np.array([USUAL_WIDTH * positions, shares, counts], dtype=np.float64)
        first = np.zeros(len(shares), dtype=np.intp)
        data = Responses(np.arange(len(shares)), first, first, drive, sizes, numbers, floor, _UNITS)
        start = np.array([[1.0, 0.0, np.log(USUAL_WIDTH), 0.0]])
        guess = ParameterEstimate(start, np.zeros(1), USUAL_VARIANCES, *np.zeros((3, 0)))
        self._posterior = posterior = solve(data, np.ones(1), guess, _ROUNDS)
        curve = posterior.guess.curves[0]
        self._width = float(np.exp(curve[WIDTH])) / USUAL_WIDTH
        self._positions = curve[CENTRE] / USUAL_WIDTH + self._width * _GRID
        first = np.zeros(len(_GRID), dtype=np.intp)
        self._points = posterior.at(first, first, USUAL_WIDTH * self._positions, np.zeros(len(_GRID)))
        self._top, self._baseline = (curve + posterior.step[:4])[[MAXIMUM, BASELINE]]
        self._variance = posterior.variance(self._points)

    def crossing(self, level: float, error: float, further: float = 0.0) -> tuple[float, float]:
        """The 95 % interval of the position at which the curve is at a level with this standard error.

        A level that may be too low can put it `further` widths higher.
        """
        return self._ends(self._points.mean + self._baseline - level, self._variance + error**2, further)

    def crossing_of_short_maximum(self, fraction: float, maximum: float, error: float) -> tuple[float, float]:
        """The same for a share of a largest response that was still growing."""
        low, high = self.crossing(fraction * maximum, fraction * error, unseen_reach(_SHORT, fraction))
        return low, max(high, self.crossing_of_plateau(fraction)[1])

    def crossing_of_plateau(self, fraction: float) -> tuple[float, float]:
        """The same for a share of the curve's own plateau, which the pulses may not have reached."""
        design = self._points.design.copy()
        design[:, [MAXIMUM, BASELINE]] -= fraction
        above = self._points.mean + self._baseline - fraction * (self._top + self._baseline)
        variance = self._posterior.variance(replace(self._points, design=design))
        return self._ends(above, variance, unseen_reach(float(self._posterior.share.max()), fraction))

    def _ends(self, above: Array, variance: Array, further: float) -> tuple[float, float]:
        # A curve only rises, and sorting is the nearest rising function to the scores.
        scores = np.sort(above / np.sqrt(variance))
        low, middle, high = np.interp([-_Z95, 0.0, _Z95], scores, self._positions)
        down, up = middle - low, np.hypot(high - middle, further * self._width)
        return float(middle - max(down, _STEP)), float(middle + max(up, _STEP))
