"""The tables of the statistics across animals."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from stimrig.presentation.formats import capitalised, span, with_unit
from stimrig.presentation.measures import p_value, spread
from stimrig.presentation.tables import INTERVAL, Row, group_cells
from stimrig.presentation.terms import term
from stimrig.results.cohort import factor_name
from stimrig.results.comparison import Comparison, Level, Statistics
from stimrig.results.series import describe

#: A caption, and the rows under it.
Captioned = tuple[str, list[Row]]


@dataclass(frozen=True)
class _Factor:
    """Of one repeated factor. Sessions' keys are put into words; a user's table keeps its own."""

    found: Statistics
    factor: str
    of_sessions: bool

    @property
    def _name(self) -> str:
        return factor_name(self.factor) if self.of_sessions else self.factor

    def _level(self, level: Level) -> str:
        return describe({self.factor: level}) if self.of_sessions else str(level)

    def _value(self, about: Comparison) -> str:
        return term(about["value"]) if self.of_sessions else about["value"]

    def _group(self, about: Comparison) -> Row:
        return group_cells(about["group"], self.of_sessions)

    def means(self) -> Captioned:
        means = [each for each in self.found.means if each["within"] == self.factor]
        most = max((each["n"] for each in means), default=0)
        groups: dict[tuple[object, ...], dict[str, Row]] = defaultdict(dict)
        for each in means:
            name, shown = with_unit(self._value(each), each["unit"]), spread(each["mean"], each["sd"])
            if shown and each["n"] < most:
                shown += f" ({each['n']})"
            row = groups[tuple(each["group"].values())].setdefault(name, {**self._group(each), "Value": name})
            row[self._level(each["level"]) or "Mean"] = shown
        caption = f"Mean ± SD by {self._name} (n = {most}; in brackets, n where some have no value)"
        return caption, [row for rows in groups.values() for row in rows.values()]

    def anova(self) -> Captioned:
        notes = _distinct_notes(self.found)
        return f"Repeated-measures ANOVA by {self._name} (ε: Greenhouse-Geisser; * p < 0.05)", [
            self._group(each)
            | {"Value": self._value(each), "n": each["n"], "F": each["F"]}
            | {"df": f"{each['df1']}, {each['df2']}", "p": p_value(each["p"]), "ε": each["epsilon"]}
            | {"p, corrected": p_value(each["p_corrected"]), "Partial η²": each["partial_eta_squared"]}
            | {"Notes": ", ".join(f"({notes.index(note) + 1})" for note in each["notes"])}
            for each in self.found.anova
            if each["within"] == self.factor
        ]

    def t_tests(self) -> Captioned:
        tests = [each for each in self.found.t_tests if each["within"] == self.factor]
        value = self._value(tests[0]) if tests else ""
        return f"Paired two-tailed t-tests of the {value} by {self._name} (* p < 0.05)", [
            self._group(each)
            | {"Pair": f"{self._level(each['first'])} − {self._level(each['second'])}", "n": each["n"]}
            | {with_unit("Difference", each["unit"]): each["difference"]}
            | {INTERVAL: span(each["difference_ci"]), "t": each["t"]}
            | {"p": p_value(each["p"]), "p, Holm": p_value(each["p_holm"])}
            | {"Cohen's dz": each["effect_size"], f"Its {INTERVAL}": span(each["effect_size_ci"])}
            for each in tests
        ]


def _distinct_notes(found: Statistics) -> list[str]:
    return list(dict.fromkeys(note for each in found.anova for note in each["notes"]))


def anova_notes(found: Statistics, rows: list[Row]) -> list[str]:
    """The notes to which these rows refer, to go under their table."""
    marks = " ".join(str(row.get("Notes", "")) for row in rows)
    numbered = enumerate(_distinct_notes(found), 1)
    return [f"({number}) {capitalised(note)}." for number, note in numbered if f"({number})" in marks]


def statistics_tables(found: Statistics, of_sessions: bool = True) -> Iterator[Captioned]:
    for key in dict.fromkeys(each["within"] for each in found.means):
        factor = _Factor(found, key, of_sessions)
        yield from (factor.means(), factor.anova(), factor.t_tests())
    dropped = sorted((each["subject"], each["from"], each["reason"]) for each in found.dropped)
    rows: list[Row] = [{"Animal": who, "Dropped from": scope, "Why": why} for who, scope, why in dropped]
    yield "Who was dropped, and why", rows
