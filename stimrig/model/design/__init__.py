"""Searching for the coil, capacitor and duration that reach threshold with least energy or heat."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from stimrig.errors import InputError, Refusal
from stimrig.files.output import writing
from stimrig.files.toml import to_toml
from stimrig.model.arrangement import Arrangement
from stimrig.model.coil import Coil, CoilTable, resolve_coil
from stimrig.model.design import sensitivity
from stimrig.model.design.rating import Rating, rate, with_coil
from stimrig.model.design.requirements import REFERENCE, Bounds, DesignChoice, DesignRequirements, Space
from stimrig.model.design.search import DesignOutcome, DesignSearch
from stimrig.model.tissue.progress import Report, unreported
from stimrig.units import show

MOST_SHOWN = 8


@dataclass(frozen=True)
class Design:
    """`coil` is the table that a rig file's `coil` key takes."""

    coil: dict[str, Any]
    rating: Rating

    def as_json(self) -> dict[str, Any]:
        return {"coil": self.coil, **self.rating.as_json()}

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write a file that a rig or scenario can name as its `coil`, or that can be pasted at its end."""
        rating, circuit = self.rating, self.rating.arrangement.circuit
        length = "" if rating.duration is None else f" and pulses of {show(rating.duration, 's')}"
        notes = (
            f'# Designed for capacitance = "{show(circuit.capacitance, "F")}"{length}.\n'
            f"# In the model it reaches threshold at {show(rating.voltage, 'V')}, drawing "
            f"{rating.energy:.3g} J, with {rating.heat:.3g} J of heat in the coil.\n"
            f"# Its geometry gives {show(circuit.inductance, 'H', 3)} and "
            f"{show(circuit.coil_resistance, 'Ohm', 3)}. Once it is wound, measure it and add the keys\n"
            "# inductance and resistance.\n"
        )
        with writing(Path(path), overwrite) as scratch:
            scratch.write_text(notes + to_toml({"coil": self.coil}), encoding="utf-8")


@dataclass(frozen=True)
class Designs:
    """What a search found. Every rating is in uniform tissue."""

    brief: DesignRequirements
    bounds: Bounds
    trade_off: tuple[Design, ...]
    """From the best for the required aim to the best for the other. None beats another in both."""
    new_coil: Rating
    """Computed as the designs are, with the capacitor and duration that suit it best."""
    new_coil_on_rig: Rating
    """The same with the rig's own capacitor."""
    new_coil_measured: Rating
    """That again with its measured inductance and resistance, which shows the size of the model's error."""
    ratios: dict[str, float]
    """The best design's cost over that of `new_coil`, under each changed assumption of the model."""
    tried: tuple[DesignOutcome, ...]

    @property
    def best(self) -> Design:
        return self.trade_off[0]

    @property
    def known_errors(self) -> list[str]:
        return sensitivity.known_errors()

    def as_json(self) -> dict[str, Any]:
        return {
            "minimise": self.brief.minimise,
            "best": self.best.as_json(),
            "trade_off": [each.as_json() for each in self.trade_off],
            "new_coil": self.new_coil.as_json(),
            "new_coil_on_rig": self.new_coil_on_rig.as_json(),
            "new_coil_measured": self.new_coil_measured.as_json(),
            "ratios": self.ratios,
            "known_errors": self.known_errors,
            "tried": len(self.tried),
        }


class _Study:
    def __init__(self, given: Arrangement, bounds: Bounds, spec: DesignRequirements) -> None:
        self._plain = replace(given, tissue="homogeneous", section=None, resolve_axons=False)
        self._bounds, self._spec = bounds, spec
        self.space = Space(spec, bounds, given.circuit.capacitance, given.circuit.switch != "thyristor")

    def _rate(self, coil: Coil, capacitance: float, duration: float | None, quick: bool) -> Rating:
        arrangement = with_coil(self._plain, coil, capacitance)
        return rate(arrangement, duration, self._spec, self._bounds, quick=quick)

    def design(self, choice: DesignChoice, quick: bool = False) -> Design:
        space, table = self.space, self.space.coil(choice)
        coil = resolve_coil(CoilTable.model_validate(table))
        setting = space.capacitors[choice.capacitor], space.durations[choice.duration]
        return Design(table, self._rate(coil, *setting, quick))

    def evaluate(self, choice: DesignChoice) -> DesignOutcome:
        try:
            rating = self.design(choice, quick=True).rating
        except InputError:  # A far corner of the space may lie outside the model's range.
            return DesignOutcome(math.inf, math.inf, math.inf)
        return DesignOutcome(rating.energy, rating.cost(self._spec.heating), rating.load)

    def best_rating(self, coil: Coil, capacitors: list[float]) -> Rating:
        """With the best of these capacitors and of the durations: within the limits, or nearest to them."""
        ratings = [self._rate(coil, each, time, True) for each in capacitors for time in self.space.durations]
        best = min(ratings, key=lambda each: (max(each.load, 1.0), each.cost(self._spec.minimise)))
        return self._rate(coil, best.circuit.capacitance, best.duration, False)


def _refusal(nearest: Rating, spec: DesignRequirements) -> Refusal:
    needs = "does not fire the fibre"
    if math.isfinite(nearest.load):
        over = (f"{name} by {100 * (load - 1):.0f} %" for name, load in nearest.loads.items() if load > 1)
        needs = f"exceeds {' and '.join(over) or 'them slightly'}"
    return Refusal(
        f"no design that was tried reaches threshold within the rig's limits, with "
        f"{show(spec.headroom, '%')} of headroom; the nearest {needs}. Allow a larger coil or less "
        "headroom, or bring the nerve closer"
    )


def _trade_off(study: _Study, front: list[DesignChoice], spec: DesignRequirements) -> tuple[Design, ...]:
    """The front again on the reference grid, thinned to a few designs with both of its ends."""
    aim, other = spec.minimise, spec.heating if spec.minimise == "energy" else "energy"
    kept: list[Design] = []
    for each in sorted(map(study.design, front), key=lambda each: each.rating.cost(aim)):
        if each.rating.allowed and (not kept or each.rating.cost(other) < kept[-1].rating.cost(other)):
            kept.append(each)
    shown = np.linspace(0, len(kept) - 1, min(len(kept), MOST_SHOWN)).round().astype(int)
    return tuple(kept[index] for index in shown)


def search_designs(
    given: Arrangement, bounds: Bounds, spec: DesignRequirements, report: Report = unreported
) -> Designs:
    """The designs for the stimulator and the coil's place in `given`."""
    study = _Study(given, bounds, spec)
    search = DesignSearch(study.space, study.evaluate)
    search.run(lambda done: report(0.9 * done))
    trade_off = _trade_off(study, search.front(), spec)
    if not trade_off:
        nearest = min(search.tried, key=lambda choice: search.tried[choice].load)
        raise _refusal(study.design(nearest).rating, spec)
    computed, own = REFERENCE.as_computed(), [given.circuit.capacitance]
    new = study.best_rating(computed, study.space.capacitors)
    ratios = sensitivity.ratios(trade_off[0].rating, new, given, spec, bounds)
    on_rig, measured = study.best_rating(computed, own), study.best_rating(REFERENCE, own)
    report(1.0)
    return Designs(spec, bounds, trade_off, new, on_rig, measured, ratios, tuple(search.tried.values()))
