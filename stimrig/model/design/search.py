"""The search over a design space: differential evolution for each blend of energy and heat, then descent."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from stimrig.model.design.requirements import DesignChoice, Space
from stimrig.model.tissue.progress import Report

_MEMBERS = 24
_NEIGHBOURS = 8
_PENALTY = 4.0
_NEAR = math.log(1.3)
_TRIES_PER_START, _MOST_STARTS = 400, 20
_EVOLVING = 0.6
"""The share of the progress bar that evolution takes."""


class DesignOutcome(NamedTuple):
    """`heat` is in the required measure of heating. `load` is the largest share used of any limit."""

    energy: float
    heat: float
    load: float

    def blend(self, weight: float) -> float:
        """The logarithm of the cost: of energy alone at a weight of 1, and of heat alone at 0."""
        if not 0 < self.energy * self.heat < math.inf:
            return math.inf
        return weight * math.log(self.energy) + (1 - weight) * math.log(self.heat)

    def penalised(self, weight: float) -> float:
        return self.blend(weight) + _PENALTY * math.log(max(self.load, 1.0))

    def rank(self, weight: float) -> tuple[float, float]:
        """Anything within the limits comes before anything beyond them."""
        return max(self.load, 1.0), self.blend(weight)


class DesignSearch:
    """`tried` holds every design that `evaluate` has been asked about."""

    def __init__(self, space: Space, evaluate: Callable[[DesignChoice], DesignOutcome]) -> None:
        self._space, self._evaluate = space, evaluate
        self.tried: dict[DesignChoice, DesignOutcome] = {}

    def outcome(self, choice: DesignChoice) -> DesignOutcome:
        if choice not in self.tried:
            self.tried[choice] = self._evaluate(choice)
        return self.tried[choice]

    def _evolve(self, shape: str, rng: np.random.Generator) -> Iterator[None]:
        """Each member has its own blend, and breeds mostly with like ones. Yields after each try."""
        weights = np.linspace(0, 1, _MEMBERS).tolist()
        members = rng.random((_MEMBERS, 6))
        scores = [math.inf] * _MEMBERS
        for attempt in itertools.count():
            own = attempt % _MEMBERS
            near = np.argsort(np.abs(np.arange(_MEMBERS) - own))[: rng.choice([_NEIGHBOURS, _MEMBERS])]
            if attempt < max(self._space.requirements.tries / 16, _MEMBERS):
                child = rng.random(6)
            else:
                one, other = members[rng.choice(near, 2, replace=False)]
                shift = rng.normal(0, 0.15, 6)
                mutation = np.where(rng.random(6) < 0.25, shift, 0.0)
                child = np.clip(members[own] + rng.uniform(0.4, 0.9) * (one - other) + mutation, 0, 1)
            outcome = self.outcome(self._space.at(shape, child.tolist()))
            for member in (own, *rng.permutation(near)[:1]):
                if (score := outcome.penalised(weights[member])) < scores[member]:
                    members[member], scores[member] = child, score
                    break
            yield

    def _around(self, choice: DesignChoice, changes: int) -> Iterator[DesignChoice]:
        """The choices in which that many numbers differ by one."""
        for names in itertools.combinations(DesignChoice._fields[1:], changes):
            for steps in itertools.product((-1, 1), repeat=changes):
                moved = {name: getattr(choice, name) + step for name, step in zip(names, steps, strict=True)}
                yield self._space.fitted(choice._replace(**moved))

    def _rewound(self, choice: DesignChoice) -> Iterator[DesignChoice]:
        """About as many turns in all, in a few layers more or fewer."""
        for layers in range(max(choice.layers - 3, 1), choice.layers + 4):
            turns = choice.turns * choice.layers / layers
            for each, wire in itertools.product({math.floor(turns), math.ceil(turns)}, (-1, 0, 1)):
                yield self._space.fitted(choice._replace(layers=layers, turns=each, wire=choice.wire + wire))

    def _descend(self, best: DesignChoice, weight: float, widest: int) -> None:
        def rank(choice: DesignChoice) -> tuple[float, float]:
            return self.outcome(choice).rank(weight)

        changes = 1
        while changes <= widest:
            near = itertools.chain(self._around(best, changes), self._rewound(best) if changes == 2 else ())
            better = next((each for each in near if rank(each) < rank(best)), None)
            best, changes = (best, changes + 1) if better is None else (better, 1)

    def _leaders(self, weight: float) -> list[DesignChoice]:
        """The best design of each shape, wire and capacitor, best first."""
        found: dict[tuple[str, int, int], DesignChoice] = {}
        for each in sorted(self.tried, key=lambda each: self.tried[each].rank(weight)):
            found.setdefault((each.shape, each.wire, each.capacitor), each)
        return list(found.values())

    def _promising(self) -> list[str]:
        """The shapes that come near the best at either end of the trade-off."""
        near = set()
        for weight in (0.0, 1.0):
            scores = {choice: outcome.penalised(weight) for choice, outcome in self.tried.items()}
            enough = min(scores.values()) + _NEAR
            near |= {choice.shape for choice, score in scores.items() if score <= enough}
        return sorted(near)

    def run(self, report: Report) -> None:
        requirements, shapes = self._space.requirements, self._space.shapes
        rng = np.random.default_rng(requirements.seed)
        evolving = {shape: self._evolve(shape, rng) for shape in shapes}
        for done in range(requirements.tries):
            if done == requirements.tries // 2:
                shapes = self._promising()
            next(evolving[shapes[done % len(shapes)]])
            report(_EVOLVING * done / requirements.tries)
        aim = 1.0 if requirements.minimise == "energy" else 0.0
        others = self._leaders(aim)[1 : 1 + min(requirements.tries // _TRIES_PER_START, _MOST_STARTS)]
        for done, start in enumerate(others):
            self._descend(start, aim, 2)
            report(_EVOLVING + (1 - _EVOLVING) * (done + 1) / (len(others) + 3))
        for done, weight in enumerate((0.5, 1 - aim, aim), len(others)):
            # Along a limit's edge, only several changes at once lead downhill.
            self._descend(self._leaders(weight)[0], weight, 3 if weight == aim else 2)
            report(_EVOLVING + (1 - _EVOLVING) * (done + 1) / (len(others) + 3))

    def front(self) -> list[DesignChoice]:
        """The designs within the limits that no other beats in both energy and heat, least energy first."""
        found, coolest = [], math.inf
        for choice, outcome in sorted(self.tried.items(), key=lambda item: item[1]):
            if outcome.load <= 1 and outcome.heat < coolest:
                found.append(choice)
                coolest = outcome.heat
        return found
