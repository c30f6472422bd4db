"""What the model view draws. This runs in the worker's process, and returns only what a screen can show."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stimrig.model.scenarios import Kagan, Scenario, Threshold
from stimrig.trace import Floats

if TYPE_CHECKING:
    from stimrig.model.tissue.view import SectionFibres, SectionField

_ROWS, _COLUMNS = 400, 300


@dataclass(frozen=True, eq=False)
class ModelPlotData:
    """One stimulus. `potential` has evenly spaced rows in x and columns in time; `traces` are at `place`."""

    turns: list[Floats]
    nerve: Floats
    x: Floats
    field: Floats
    gradient: Floats
    times: Floats
    potential: Floats
    place: float
    traces: dict[str, Floats]
    site: float | None
    latency: float | None
    velocity: float | None
    message: str | None


def picture(scenario: Scenario, amplitude: float, place: float | None) -> ModelPlotData:
    """With no `place`, the gates are those where the spike begins, or where the fibre comes nearest to it."""
    course = scenario.simulate(amplitude)
    x = course.x
    if place is None:
        place = float(x[course.potential.max(axis=0).argmax()]) if course.site is None else course.site
    at = int(np.abs(x - place).argmin())
    rows = np.abs(np.linspace(x[0], x[-1], _ROWS)[:, None] - x).argmin(axis=1)
    frames = np.arange(0, len(course.times), -(-len(course.times) // _COLUMNS))
    potential = np.maximum.reduceat(course.potential, frames)[:, rows].T.astype(np.float32)
    traces = {name: getattr(course, name)[:, at] for name in ("potential", "m", "h", "n")}
    return ModelPlotData(
        *scenario.outline(), x, course.field, course.gradient, course.times, potential, float(x[at]),
        traces, course.site, course.latency, course.velocity, course.message,
    )  # fmt: skip


def threshold(scenario: Scenario) -> Threshold:
    return scenario.threshold()


@dataclass(frozen=True, eq=False)
class CrossSection:
    """`field.field` times `per_volt` and the capacitor's voltage is the field at turn-on."""

    field: "SectionField"
    per_volt: float
    fibres: "SectionFibres"
    #: Rows of across and depth, where one tissue meets another.
    borders: Floats


def cross_section(scenario: Kagan) -> CrossSection:
    from stimrig.model.tissue.view import section_fibres, section_field

    arrangement = scenario.arrangement
    field = section_field(arrangement)
    sides, depths = np.meshgrid(field.across, field.depth)
    tissue = arrangement.nerve_section.tissue_at(sides, depths)
    edge = (np.diff(tissue, axis=0, prepend=tissue[:1]) != 0) | (np.diff(tissue, prepend=tissue[:, :1]) != 0)
    fibres = section_fibres(arrangement, scenario.duration)
    return CrossSection(field, 1 / arrangement.circuit.inductance, fibres, np.c_[sides[edge], depths[edge]])
