"""The live model's curves for the trials so far. This runs in the worker's process."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from stimrig.record.events import Started
from stimrig.trace import Floats
from stimrig.trial import Conditions

if TYPE_CHECKING:
    from stimrig.model.live import Estimates, LiveModel

Case = tuple[Conditions | None, float | None]
#: A pulse's case, its measured voltage, and the amplitudes that were not clipped.
Observation = tuple[Case, float, Mapping[str, float]]


@dataclass(frozen=True)
class ModelCurve:
    """`calibrated` has rows for the value and its 90 % interval. The criteria are voltages."""

    voltages: Floats
    joules_per_square_volt: float
    blind: Floats
    calibrated: Mapping[str, Floats]
    blind_criterion: float
    criteria: dict[str, float]

    @property
    def energies(self) -> Floats:
        return self.joules_per_square_volt * self.voltages**2


@dataclass
class _Learnt:
    header: Started
    model: "LiveModel"
    seen: list[Observation] = field(default_factory=list)


_learnt: list[_Learnt] = []


def model_curves(
    header: Started, observations: Sequence[Observation], cases: Sequence[Case]
) -> tuple[dict[Case, ModelCurve], "Estimates | None"]:
    """The model goes on from the last call if the observations do; else it learns them all afresh."""
    from stimrig.model.circuit import discharge
    from stimrig.model.live import LiveModel
    from stimrig.rig.config import rig_of

    rig = rig_of(header)
    if rig is None:
        return {}, None
    kept = [k for k in _learnt if k.header == header and list(observations[: len(k.seen)]) == k.seen]
    _learnt[:] = kept or [_Learnt(header, LiveModel(header.channels))]
    model, seen = _learnt[0].model, _learnt[0].seen
    for observation in observations[len(seen) :]:
        (conditions, duration), voltage, amplitudes = observation
        model.observe(rig.arrangement(conditions or rig.conditions), duration, voltage, amplitudes)
        seen.append(observation)
    voltages = np.linspace(0.05, 1.0, 60) * rig.limits.voltage
    found = {}
    for conditions, duration in cases:
        arrangement = rig.arrangement(conditions or rig.conditions)
        curves = model.curves(arrangement, duration, voltages)
        criterion = model.criterion(arrangement, duration)
        found[conditions, duration] = ModelCurve(
            voltages,
            discharge(arrangement.circuit, 1.0, duration).energy,
            curves.blind,
            curves.calibrated,
            next(iter(criterion.blind.values())),
            {name: interval[0] for name, interval in criterion.calibrated.items()},
        )
    return found, model.estimates()
