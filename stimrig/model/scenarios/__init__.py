"""The model's six scenarios: found by name or read from a file, and solved singly or many at once."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from stimrig.errors import InputError
from stimrig.files.schema import fold, suggest, validate
from stimrig.files.toml import overridden, read_toml, spelling
from stimrig.model.arrangement import beside
from stimrig.model.scenarios.base import Course, Scenario, Threshold
from stimrig.model.scenarios.kagan import Kagan, KaganIgbt, KaganRlc
from stimrig.model.scenarios.squid import Cretu, RothBasser
from stimrig.model.scenarios.ye import YeAxon, YeSoma
from stimrig.model.solver.threads import cores, in_threads

__all__ = [
    "SCENARIOS", "Course", "Cretu", "Kagan", "KaganIgbt", "KaganRlc", "RothBasser", "Scenario", "Threshold",
    "YeAxon", "YeSoma", "load_scenario", "thresholds",
]  # fmt: skip

SCENARIOS: dict[str, type[Scenario]] = {
    kind.name: kind for kind in (KaganIgbt, KaganRlc, RothBasser, Cretu, YeAxon, YeSoma)
}


def _kind(name: object) -> type[Scenario] | None:
    return next((kind for known, kind in SCENARIOS.items() if fold(known) == fold(name)), None)


def load_scenario(name: str | Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """A built-in scenario, or a TOML file that names one as `scenario` and sets its keys.

    `overrides` are written as in a file: `{"gap": "1 mm"}`.
    """
    path = Path(name)
    data: dict[str, Any] = {}
    if path.is_file():
        data = read_toml(path)
        base = data.pop(spelling(data, "scenario"), None)
        kind = _kind(base)
        if kind is None:
            problem = "this key is required" if base is None else f'"{str(base)[:60]}" is not built in'
            raise InputError(f"{path}: scenario: {problem}; {suggest(str(base), list(SCENARIOS))}")
        data = beside(data, path)
    elif (kind := _kind(name)) is None:
        hint = suggest(str(name), list(SCENARIOS))
        raise InputError(f'"{name}" is neither a file nor a built-in scenario; {hint}')
    return validate(kind, overridden(data, overrides or {}), str(name))


def thresholds(scenarios: Sequence[Scenario], threads: int | None = None) -> list[Threshold]:
    """Each scenario's `threshold()`. Those that differ only in their fibre share one field and pulse."""
    families: dict[Scenario, list[int]] = {}
    for index, scenario in enumerate(scenarios):
        families.setdefault(scenario.family, []).append(index)
    threads = threads or cores()
    each = max(threads // max(len(families), 1), 1)

    def solve(members: list[int]) -> list[Threshold]:
        return scenarios[members[0]].family_thresholds([scenarios[index] for index in members], each)

    found: dict[int, Threshold] = {}
    groups = list(families.values())
    for members, results in zip(groups, in_threads(solve, groups, threads), strict=True):
        found.update(zip(members, results, strict=True))
    return [found[index] for index in range(len(scenarios))]
