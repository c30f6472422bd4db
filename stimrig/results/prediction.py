"""The model's predictions, as they were stored before each pulse, against what was then measured."""

import math
from dataclasses import dataclass

import numpy as np

from stimrig.analysis.criterion import interpolate
from stimrig.results.analysis import Analysis
from stimrig.results.curves import Curve
from stimrig.trace import Floats

_UNKNOWN = (math.nan, math.nan, math.nan)


@dataclass(frozen=True, eq=False)
class PredictionAgreement:
    """One channel's predicted trials, in volts. `calibrated` has the columns value, low and high."""

    measured: Floats
    blind: Floats
    calibrated: Floats

    def error(self, predicted: Floats) -> float:
        """The root-mean-square error, as a fraction of the largest response."""
        apart = (predicted - self.measured)[np.isfinite(predicted)]
        top = float(self.measured.max())
        return math.sqrt(float(np.mean(apart**2))) / top if len(apart) and top > 0 else math.nan

    @property
    def coverage(self) -> float:
        """The share of responses inside the calibrated model's interval."""
        _, low, high = self.calibrated.T
        inside = ((low <= self.measured) & (self.measured <= high))[np.isfinite(low)]
        return float(inside.mean()) if len(inside) else math.nan


def agreement(analysis: Analysis) -> dict[str, PredictionAgreement]:
    """For each channel that has predictions."""
    found, trials = {}, analysis.usable()
    for channel in analysis.channels:
        rows = [
            (size, trial.predicted.get(channel, math.nan), *trial.calibrated.get(channel, _UNKNOWN))
            for trial in trials
            if channel in trial.predicted or channel in trial.calibrated
            if math.isfinite(size := analysis.measures(trial.number, channel).amplitude)
        ]
        if rows:
            table = np.array(rows)
            found[channel] = PredictionAgreement(table[:, 0], table[:, 1], table[:, 2:])
    return found


def predicted_criterion(curve: Curve, analysis: Analysis) -> float:
    """The energy at which the blind predictions cross the criterion's share of their own largest."""
    points, channel = curve.points, curve.channel
    top = max((trial.predicted.get(channel, 0.0) for trial in analysis.session.trials), default=0.0)
    sizes = [trial.predicted.get(channel, math.nan) for trial in points.trials]
    if not top > 0 or not np.isfinite(points.column("energy") + sizes).any():
        return math.nan
    return interpolate(points.column("energy"), sizes, curve.settings.fraction * top, points.conditions)[0]


def current_errors(analysis: Analysis) -> Floats:
    """Each pulse's predicted peak current over the measured one, less 1."""
    return np.array(
        [
            float(np.abs(trial.traces["predicted_current"].samples).max()) / abs(trial.peak_current) - 1
            for trial in analysis.usable()
            if trial.peak_current and "current" in trial.traces and "predicted_current" in trial.traces
        ]
    )
