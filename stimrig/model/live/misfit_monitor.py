"""Notices when the responses stop following the calibrated model."""

import math

import numpy as np

from stimrig.model.live.calibration import AnimalCalibration
from stimrig.model.live.gaussian_estimate import Array

# A cumulative sum of z-scores. No fewer than three pulses can set it off.
_MOST, _ALLOWED, _ALARM = 3.0, 1.25, 4.5
# An experiment is rejected when its threshold energy or its maximum moves by 15 %. These warn sooner.
_LIMITS = {"drift": math.log(1.12) / 2, "fade": math.log(1.14)}
_SIGNIFICANT = 2.5


class MisfitMonitor:
    def __init__(self, calibration: AnimalCalibration) -> None:
        self._calibration = calibration
        self._sums = {-1: 0.0, 1: 0.0}
        self._runs = {-1: 0, 1: 0}
        self._reported = dict.fromkeys(_LIMITS, 0.0)
        self._quiet = 0

    def check(self, z_scores: Array) -> list[str]:
        """`z_scores` are the standardised errors of the muscles on the rising part of their curves."""
        if self._calibration.has_few_pulses:
            self._sums, self._runs = {-1: 0.0, 1: 0.0}, {-1: 0, 1: 0}
            return []
        return self._abrupt(z_scores) or self._gradual()

    def _abrupt(self, z_scores: Array) -> list[str]:
        for sign, total in self._sums.items():
            if len(z_scores):
                total = max(0.0, total + sign * float(np.clip(z_scores, -_MOST, _MOST).mean()) - _ALLOWED)
            self._sums[sign], self._runs[sign] = total, self._runs[sign] + 1 if total else 0
            if total > _ALARM:
                self._calibration.jump(self._runs[sign])
                self._sums, self._runs, self._quiet = {-1: 0.0, 1: 0.0}, {-1: 0, 1: 0}, 12
                return [
                    f"The last responses are all {'larger' if sign > 0 else 'smaller'} than the earlier ones "
                    "predict. The coil may have slipped: check its position, the electrodes and the nerve."
                ]
        return []

    def _gradual(self) -> list[str]:
        warnings = []
        for name, limit in _LIMITS.items():
            level, spread = self._calibration.value(name) or (0.0, 0.0)
            # The size of a jump that was reported is still being learnt, or the preparation has recovered.
            if self._quiet or abs(level) < abs(self._reported[name]) - limit:
                self._reported[name] = level
            elif abs(level - self._reported[name]) > max(limit, _SIGNIFICANT * spread):
                self._reported[name] = level
                what, change = (
                    ("threshold energy", 2 * level) if name == "drift" else ("maximal response", level)
                )
                warnings.append(
                    f"The preparation is drifting: the {what} has {'risen' if level > 0 else 'fallen'} by "
                    f"{abs(math.expm1(change)):.0%} since the first pulses. Check the coil's position, the "
                    "nerve's moisture and temperature and the anaesthesia, and repeat the control."
                )
        self._quiet = max(self._quiet - 1, 0)
        return warnings
