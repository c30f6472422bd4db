"""Thresholds over every combination of the values of a scenario's keys."""

import hashlib
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from pathlib import Path
from time import sleep
from typing import Any

import numpy as np

from stimrig.errors import InputError
from stimrig.files.schema import fold, validate
from stimrig.files.toml import overridden
from stimrig.model.scenarios import Scenario, Threshold, load_scenario
from stimrig.model.solver.threads import cores
from stimrig.model.sweep import workers
from stimrig.model.sweep.axes import MAX_POINTS, Axis, Values, first_setting, read_axis
from stimrig.model.sweep.journal import Journal
from stimrig.model.tissue.progress import Report, unreported
from stimrig.trace import Floats

MAX_JOBS = 1024
_BATCH = 200
_POLL = 0.25


@dataclass(frozen=True)
class Sweep:
    """`points` are in the order of nested loops over `axes`, the last innermost."""

    scenario: str
    axes: tuple[Axis, ...]
    points: tuple[Threshold, ...]
    resumed: int = 0
    """How many of the points an interrupted run had finished."""

    @property
    def rows(self) -> list[dict[str, Any]]:
        """Each point's varied keys and results, with the unit in every name."""
        columns = [axis.column for axis in self.axes]
        combinations = itertools.product(*(axis.values for axis in self.axes))
        return [
            dict(zip(columns, values, strict=True)) | point.as_json()
            for values, point in zip(combinations, self.points, strict=True)
        ]

    @property
    def thresholds(self) -> Floats:
        """In volts, with a dimension for each axis; NaN where the fibre never fires."""
        amplitudes = [point.amplitude for point in self.points]
        return np.array(amplitudes, float).reshape([len(axis.values) for axis in self.axes])


def _batches(scenarios: Sequence[Scenario], wanted: Sequence[int], slots: int) -> list[list[int]]:
    """Points that share a field and a pulse go together, in batches small enough to fill every slot."""
    families: dict[Scenario, list[int]] = {}
    for index in wanted:
        families.setdefault(scenarios[index].family, []).append(index)
    size = min(max(len(wanted) / (2 * slots), 16), _BATCH)
    return [
        part.tolist()
        for members in families.values()
        for part in np.array_split(members, math.ceil(len(members) / size))
    ]


def _solve(scenarios: Sequence[Scenario], journal: Journal, pool: workers.Workers, report: Report) -> None:
    wanted = [index for index in range(len(scenarios)) if index not in journal.found]
    waiting = _batches(scenarios, wanted, max(pool.slots(), 1))[::-1]
    running: dict[Future[list[Threshold]], list[int]] = {}
    while waiting or running:
        room = 4 * pool.slots()
        while waiting and len(running) < room:
            batch = waiting.pop()
            running[pool.submit([scenarios[index] for index in batch])] = batch
        if not running:
            sleep(_POLL)
        # A wait with no end cannot be interrupted on Windows.
        done = wait(running, _POLL, FIRST_COMPLETED).done
        for future in sorted(done, key=lambda future: future.cancelled() or future.exception() is not None):
            journal.add(dict(zip(running.pop(future), future.result(), strict=True)))
        report(len(journal.found) / len(scenarios))


class SweepPlan:
    """A sweep whose every point has been checked, and none yet solved."""

    def __init__(
        self, scenario: str | Path, vary: Mapping[str, Values], settings: Mapping[str, Any] | None = None
    ) -> None:
        if not vary:
            raise InputError("a sweep needs a key to vary, like gap=0mm:3mm:7")
        keys = [fold(key) for key in (*vary, *(settings or {}))]
        if twice := [key for key in keys[: len(vary)] if keys.count(key) > 1]:
            raise InputError(f'"{twice[0]}" is given twice; vary it once, and do not set it as well')
        firsts = {key: first_setting(key, values) for key, values in vary.items()}
        base = load_scenario(scenario, {**(settings or {}), **firsts})
        self.name = base.name
        self.axes = tuple(read_axis(type(base), key, values) for key, values in vary.items())
        count = math.prod(len(axis.values) for axis in self.axes)
        if count > MAX_POINTS:
            raise InputError(f"this sweep has {count:,} points, and the limit is {MAX_POINTS:,}; split it up")
        table = base.model_dump(mode="json", by_alias=True, exclude_none=True, exclude_unset=True)

        def point(values: Sequence[Any]) -> Scenario:
            changes = dict(zip(keys, values, strict=False))
            place = ", ".join(f"{key}={str(value)[:60]}" for key, value in changes.items())
            return validate(type(base), overridden(table, changes), f"{scenario} at {place}")

        # A range usually goes wrong at its end, which is then refused at once.
        point([axis.settings[-1] for axis in self.axes])
        self._scenarios = [point(each) for each in itertools.product(*(axis.settings for axis in self.axes))]
        self._files = workers.input_files(self._scenarios)
        digest = hashlib.sha256(repr((base.name, self._files)).encode())
        for each in self._scenarios:
            digest.update(repr(vars(each)).encode())
        self._key = digest.hexdigest()

    def run(
        self,
        jobs: int | None = None,
        scheduler: str | None = None,
        report: Report = unreported,
        note: Callable[[str], None] = lambda _: None,
    ) -> Sweep:
        """Solve the points that no earlier run of this sweep has left behind."""
        if jobs is not None and scheduler is not None:
            raise InputError("jobs is for this computer's cores; a cluster uses all its workers")
        if jobs is not None and not 1 <= jobs <= MAX_JOBS:
            raise InputError(f"jobs must be from 1 to {MAX_JOBS}; found {jobs}")
        count = len(self._scenarios)
        journal = Journal(self._key, count)
        if resumed := len(journal.found):
            note(f"going on from an interrupted sweep: {resumed} of {count} points are done")
        place = (
            workers.local(jobs or cores()) if scheduler is None else workers.cluster(scheduler, self._files)
        )
        try:
            with place as pool:
                _solve(self._scenarios, journal, pool, report)
        except BaseException:
            if journal.failure:
                note(f"the finished points are lost: {journal.failure}; set STIMRIG_CACHE to another folder")
            elif journal.found:
                note(f"{len(journal.found)} of {count} points are kept; the same command goes on from there")
            raise
        journal.discard()
        return Sweep(self.name, self.axes, tuple(journal.found[index] for index in range(count)), resumed)


def sweep(
    scenario: str | Path,
    vary: Mapping[str, Values],
    settings: Mapping[str, Any] | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Report = unreported,
) -> Sweep:
    """A scenario's threshold at every combination of the values in `vary`.

    Values are a range with both ends, like `"0mm:3mm:7"`, or a list, like `["C1", "C2"]`. The sweep runs on
    `jobs` of this computer's cores (by default all), or on the Dask cluster at `scheduler`. If it is
    interrupted, the same call goes on from the points that it had finished.
    """
    return SweepPlan(scenario, vary, settings).run(jobs, scheduler, progress)
