"""The mean of a cohort's fitted curves, for animals whose stimuli differ too much to share bins."""

from dataclasses import dataclass

import numpy as np

from stimrig.results.cohort import Cohort
from stimrig.results.comparison import Level
from stimrig.trace import Floats

_POINTS = 80


@dataclass(frozen=True)
class MeanCurve:
    """Normalised, and of the same animals at every `x`. `unfitted` names those left out."""

    x: Floats
    y: Floats
    se: Floats
    unfitted: list[str]


def has_adaptive_curves(cohort: Cohort, factor: str) -> bool:
    rows = cohort.designs[factor].values()
    return any(curve.pooled for row in rows for curves in row.values() for curve in curves.values())


def mean_curve(cohort: Cohort, factor: str, channel: str, level: Level) -> MeanCurve:
    """From zero to the strongest stimulus of any animal at this level; empty if none has a fit."""
    curves = {
        name: row[level][channel]
        for name, row in cohort.designs[factor].items()
        if channel in row.get(level, {}) and cohort.animals[name].scales.get(channel)
    }
    fitted = {name: curve for name, curve in curves.items() if curve.fit.finite}
    unfitted = [name for name in curves if name not in fitted]
    if not fitted:
        return MeanCurve(np.empty(0), np.empty(0), np.empty(0), unfitted)
    x = np.linspace(0, max(np.nanmax(curve.x) for curve in fitted.values()), _POINTS)
    table = np.array([curve.at(x) / cohort.animals[name].scales[channel] for name, curve in fitted.items()])
    se = table.std(axis=0, ddof=1) / np.sqrt(len(table)) if len(table) > 1 else np.full(_POINTS, np.nan)
    return MeanCurve(x, table.mean(axis=0), se, unfitted)
