"""Fibres made ready for the kernel: whatever is constant from step to step is worked out here, once."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stimrig.model.nerve.membrane import SURVIVED, TABLE_SPAN, aligned, table
from stimrig.model.solver import cable, kernel
from stimrig.model.solver.cable import Cables, FieldDrive, Indices, Shortcuts
from stimrig.model.solver.simd import WIDTH
from stimrig.trace import Floats

NOWHERE: Indices = np.zeros(0, np.int64)


class Outcomes(NamedTuple):
    """For each run: how it ended, and when each site first rose through the firing level (or infinity)."""

    ended: Indices
    crossed: Floats
    furthest: Floats
    """How far from its start any site was at the end."""


def _constants(cables: Cables, step: float, gain: float) -> tuple[Floats, Floats]:
    """The kernel's rows for each fibre, and for each mode what it keeps of itself and takes from its ends."""
    fibres, longest = cables.x.shape
    sites, per_step = np.moveaxis(cables.sites, -1, 0), gain / step
    linked = np.arange(longest) < cables.counts[:, None] - 1
    inverse = 1 / (per_step + cables.modes[..., 0])
    share, keep = cables.modes[..., 1] * inverse, per_step * inverse
    sign = (-1.0) ** np.arange(inverse.shape[1])
    pushes = cables.mode_source * inverse[..., None] * linked[:, None]
    through = (sites[cable.AXIAL] + sites[cable.SHUNT] - share.sum(axis=1)[:, None]) * linked

    # Whole vectors, and one more for the look at the next site.
    width = (math.ceil(longest / WIDTH) + 1) * WIDTH
    padded = aligned((fibres, kernel.MODE_SOURCES + len(sign), width), np.float64)
    rows = padded[..., :longest]
    rows[:, kernel.INERTIA] = sites[cable.CAPACITANCE] * per_step
    rows[:, kernel.DIAGONAL] = rows[:, kernel.INERTIA] + sites[cable.LEAK] + through
    rows[:, kernel.DIAGONAL, 1:] += through[:, :-1]
    rows[:, kernel.COUPLING] = sites[cable.AXIAL] + (share * sign).sum(axis=1)[:, None]
    rows[:, kernel.SOURCE] = sites[cable.SOURCE] + pushes.sum(axis=1)
    rows[:, kernel.SOURCE, 1:] += (pushes * sign[:, None]).sum(axis=1)[:, :-1]
    rows[:, kernel.SODIUM], rows[:, kernel.POTASSIUM] = sites[cable.SODIUM], sites[cable.POTASSIUM]
    rows[:, kernel.LINKED] = linked
    rows[:, kernel.MODE_SOURCES :] = gain * keep[..., None] * pushes
    return padded, np.stack([gain * keep - (gain - 1), gain * keep * share], axis=-1)


class Solver:
    """Runs any of `cables` under `drive`. Use it from one thread at a time."""

    def __init__(
        self, cables: Cables, drive: FieldDrive, shortcuts: Shortcuts, detect_from: float = 0, every: int = 1
    ) -> None:
        membrane, gain = cables.membrane, 1.0 if drive.backward_euler else 2.0
        on_every_fibre = 0 <= drive.injected_site < cables.counts.min()
        if not on_every_fibre or len(drive.injected) not in (0, len(drive.wave)):
            raise ValueError("an injected current needs a site on every fibre, and a value for each step")
        self.cables, self.drive = cables, drive
        self._table = table(membrane, drive.step)
        self._constants, self._modes = _constants(cables, drive.step, gain)
        self.rules = kernel.Rules(
            float(drive.step), gain, membrane.cubic_m, membrane.quartic_n, TABLE_SPAN,
            float(cables.start - membrane.reversal), SURVIVED, float(cables.level - membrane.reversal),
            round(detect_from / drive.step), float(shortcuts.rest_band),
            round(shortcuts.rest_time / drive.step), float(shortcuts.spike), int(drive.injected_site),
            int(every),
        )  # fmt: skip
        self.remaining = np.maximum.accumulate(np.abs(drive.wave[::-1]))[::-1].copy()
        shape = kernel.MODES + self._modes.shape[1], self._constants.shape[2]
        self._initial, self._work = aligned(shape, np.float64), aligned(shape, np.float64)
        self._initial[:4] = cables.initial[:, None]
        self._initial[kernel.SOLVED] = self.rules.start

    @property
    def state(self) -> Floats:
        """A row of potential, m, h and n for each site, as the last run left it."""
        return self._work[:4, : self.cables.x.shape[1]].T.copy()

    def start_from(self, state: Floats) -> None:
        self._initial[:4, : len(state)] = state.T

    def __call__(
        self,
        chosen: Indices,
        amplitudes: Floats,
        polarisability: Floats | None = None,
        *,
        detect: bool = True,
        probes: Indices = NOWHERE,
        frames: NDArray[np.float64] | None = None,
    ) -> Outcomes:
        """Run each chosen fibre at its amplitude. The shortcuts apply only with a `polarisability`."""
        runs = len(chosen)
        rules = self.rules._replace(rest_band=0.0, spike=0.0) if polarisability is None else self.rules
        found = Outcomes(
            np.zeros(runs, np.int64), np.full((runs, self._work.shape[1]), np.inf), np.zeros(runs)
        )
        detectors = self.cables.detectors if detect else np.zeros((len(self._modes), 0), np.int64)
        kernel.advance(
            self._table, rules, self._constants, self._modes, self.cables.counts, detectors, chosen,
            amplitudes, np.zeros(runs) if polarisability is None else polarisability, self.drive.wave,
            self.remaining, self.drive.injected, self._initial, self._work, probes,
            np.zeros((0, 0, 4)) if frames is None else frames, *found,
        )  # fmt: skip
        return found


@dataclass(frozen=True, eq=False)
class SolverRun:
    """One fibre's course. `frames` has the axes time, probe, and (potential, m, h, n)."""

    fired: bool
    out_of_range: bool
    crossed: Floats
    """When each site first rose through the firing level; infinite where it did not."""
    times: Floats
    frames: Floats
    state: Floats
    """The solver's state at the end, from which an unmyelinated fibre's run can go on."""


def run(
    cables: Cables,
    drive: FieldDrive,
    amplitude: float,
    *,
    probes: Indices = NOWHERE,
    every: int = 1,
    until_fired: bool = False,
    detect_from: float = 0.0,
    state: Floats | None = None,
) -> SolverRun:
    """Run the first fibre, recording `probes` at the start and after each `every` steps.

    Frames after an early end are NaN.
    """
    solver, count = Solver(cables, drive, cable.NO_SHORTCUTS, detect_from, every), int(cables.counts[0])
    state = np.tile(cables.initial, (count, 1)) if state is None else state
    solver.start_from(state)
    frames = np.full((len(drive.wave) // every + 1 if len(probes) else 1, len(probes), 4), np.nan)
    frames[0] = state[probes]
    fibres, amplitudes = np.zeros(1, np.int64), np.array([amplitude], float)
    ended, crossed, _ = solver(fibres, amplitudes, detect=until_fired, probes=probes, frames=frames[1:])
    frames[..., 0] += cables.membrane.reversal
    fired = bool(np.isfinite(crossed[0, cables.detectors[0]]).any())
    times = np.arange(len(frames)) * every * drive.step
    return SolverRun(
        fired, bool(ended[0] == kernel.OUT_OF_RANGE), crossed[0, :count], times, frames, solver.state
    )


def record(cables: Cables, drive: FieldDrive, amplitude: float, every: int) -> SolverRun:
    """Run the first fibre, recording all its sites."""
    return run(cables, drive, amplitude, probes=np.arange(cables.x.shape[1], dtype=np.int64), every=every)
