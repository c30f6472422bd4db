"""What every model of a rat fibre offers. An `Arrangement` carries one to whatever needs a threshold."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from stimrig.model.solver.cable import NO_SHORTCUTS, Cables, FibreThresholds, FieldDrive, Shortcuts
from stimrig.trace import Floats

if TYPE_CHECKING:
    from stimrig.model.solver.cable_solver import SolverRun

HALF_LENGTH = 0.044
"""A fibre reaches this far to each side of x = 0."""
DETECTOR = 0.030
"""It has fired once a spike is this far from x = 0."""

LineIntegral = Callable[[Floats], Floats]
"""The field's line integral up to each x; a row of x belongs to each fibre."""


class FibreModel(ABC):
    """Make a subclass a frozen dataclass, since thresholds are cached by it.

    One that the single-cable solver cannot run returns its own kind of `Cables`, and overrides `search`
    and `record`. `coarse` asks for a grid that trades a few tenths of a per cent for speed.
    """

    diameter_range: ClassVar[tuple[float, float]]
    shortcuts: ClassVar[Shortcuts] = NO_SHORTCUTS
    shortest_coarse_pulse: ClassVar[float] = 0.0

    @abstractmethod
    def cables(self, diameters: Floats, shifts: Floats, potential: LineIntegral, coarse: bool) -> Cables:
        """Fibres of these outer diameters, with their nodes moved by `shifts` of a spacing."""

    @abstractmethod
    def time_step(self, coarse: bool) -> float: ...

    @abstractmethod
    def slowest_velocity(self, diameter: float) -> float:
        """A lower bound on the conduction velocity, which sets how long a run may take."""

    def configured(self, keys: Mapping[str, Any]) -> "FibreModel":
        """This model with those of a scenario's keys that apply to it."""
        return self

    def variants(self) -> dict[str, "FibreModel"]:
        """By description, this model with one uncertain assumption changed; for a sensitivity analysis."""
        return {}

    def search(self, cables: Cables, drive: FieldDrive, tolerance: float, ceiling: float) -> FibreThresholds:
        """Each fibre's threshold, at most `tolerance` (relative) too high."""
        from stimrig.model.solver.search import search

        return search(cables, drive, self.shortcuts, tolerance=tolerance, ceiling=ceiling)

    def record(self, cables: Cables, drive: FieldDrive, amplitude: float, every: int) -> "SolverRun":
        """The first fibre's course at all its sites, with a frame after each `every` steps."""
        from stimrig.model.solver.cable_solver import record

        return record(cables, drive, amplitude, every)
