"""One measure compared between levels, within subjects. Whoever is left out is named, with the reason."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, TypedDict, cast

from stimrig.analysis.statistics import ALPHA, holm, mean_sd, paired_t_test, repeated_measures_anova
from stimrig.results.controls import StabilityRecord
from stimrig.results.records import Interval, number, pair
from stimrig.results.series import Group

Level = str | float
#: Subject -> level -> value; NaN or absent where there is none.
Values = Mapping[str, Mapping[Level, float]]
DroppedRecord = TypedDict("DroppedRecord", {"subject": str, "from": str, "reason": str})


class Comparison(TypedDict):
    """The `value` compared, and the factor (`within`) between whose levels."""

    value: str
    unit: str
    within: str
    group: Group


class MeanRecord(Comparison):
    level: Level
    n: int
    mean: float | None
    sd: float | None


class AnovaRecord(Comparison):
    n: int
    F: float | None
    df1: int
    df2: int
    p: float | None
    epsilon: float | None
    p_corrected: float | None
    partial_eta_squared: float | None
    levels: list[Level]
    subjects: list[str]
    #: What else could have caused a difference.
    notes: list[str]


class TTestRecord(Comparison):
    first: Level
    second: Level
    n: int
    difference: float
    difference_ci: Interval
    t: float | None
    df: int
    p: float | None
    p_holm: float | None
    effect_size: float | None
    effect_size_ci: Interval


class BinnedRecord(TypedDict):
    value: str
    x_unit: str
    within: str
    group: Group
    level: Level
    bins: list[dict[str, float | None]]


@dataclass
class Statistics:
    """Lists of JSON values, as `stimrig stats --json` prints them."""

    anova: list[AnovaRecord] = field(default_factory=list)
    t_tests: list[TTestRecord] = field(default_factory=list)
    means: list[MeanRecord] = field(default_factory=list)
    dropped: list[DroppedRecord] = field(default_factory=list)
    controls: list[StabilityRecord] = field(default_factory=list)
    binned: list[BinnedRecord] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"alpha": ALPHA}

    def drop(self, subject: str, scope: str, reason: str) -> None:
        record: DroppedRecord = {"subject": subject, "from": scope, "reason": reason}
        if record not in self.dropped:
            self.dropped.append(record)

    def add_means(self, about: Comparison, values: Values, levels: Sequence[Level]) -> None:
        for level in levels:
            found = [row[level] for row in values.values() if has(row, level)]
            mean, sd = mean_sd(found)
            self.means.append(
                MeanRecord(**about, level=level, n=len(found), mean=number(mean), sd=number(sd))
            )

    def add_anova(self, about: Comparison, values: Values, levels: Sequence[Level]) -> bool:
        """Over the subjects that have every level. False if they are too few."""
        subjects = [name for name, row in values.items() if all(has(row, level) for level in levels)]
        if min(len(subjects), len(levels)) < 2:
            return False
        result = repeated_measures_anova([[values[name][level] for level in levels] for name in subjects])
        numbers = {
            key: value if isinstance(value, int) else number(value) for key, value in asdict(result).items()
        }
        self.anova.append(
            cast(AnovaRecord, {**about, **numbers, "levels": list(levels), "subjects": subjects, "notes": []})
        )
        return True

    def add_t_tests(
        self, about: Comparison, values: Values, levels: Sequence[Level], reference: Level | None = None
    ) -> None:
        """Each level against `reference`, or every pair. Each test takes all who have both its values."""
        pairs = list(itertools.combinations(levels, 2))
        if reference is not None:
            pairs = [(level, reference) for level in levels if level != reference]
        tests = {}
        for first, second in pairs:
            rows = [row for row in values.values() if has(row, first) and has(row, second)]
            if len(rows) > 1:
                tests[first, second] = paired_t_test(
                    [row[first] for row in rows], [row[second] for row in rows]
                )
        adjusted = holm([test.p for test in tests.values()])
        for ((first, second), test), p_holm in zip(tests.items(), adjusted, strict=True):
            self.t_tests.append(
                {
                    **about,
                    "first": first,
                    "second": second,
                    "n": test.n,
                    "difference": test.difference,
                    "difference_ci": pair(test.difference_ci),
                    "t": number(test.t),
                    "df": test.df,
                    "p": number(test.p),
                    "p_holm": number(p_holm),
                    "effect_size": number(test.effect_size),
                    "effect_size_ci": pair(test.effect_size_ci),
                }
            )


def has(row: Mapping[Level, float], level: Level) -> bool:
    return math.isfinite(row.get(level, math.nan))


def common(values: Values) -> list[Level]:
    """The levels that at least half of the subjects have. Another is given up, rather than those subjects."""
    rows = values.values()
    return [level for level in ordered(values) if 2 * sum(has(row, level) for row in rows) >= len(rows)]


def ordered(values: Values) -> list[Level]:
    """Every level: numbers rising, then words in alphabetical order."""
    levels = {level for row in values.values() for level in row}
    return sorted(levels, key=lambda level: (isinstance(level, str), level))
