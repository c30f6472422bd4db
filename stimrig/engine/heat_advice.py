"""What would get a protocol past a refusal for heat. Each figure is tried on the guard before it is given."""

import math
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from stimrig.errors import HeatRefusal, InputError
from stimrig.files.toml import spelling
from stimrig.model.nerve.typical_threshold import typical_threshold
from stimrig.protocol.blocks.adaptive_base import AdaptiveBlock
from stimrig.protocol.file import Protocol
from stimrig.rig.config import RigFile
from stimrig.rig.heat_warning import assumed_heat
from stimrig.rig.rig_file import NEW_COIL_IN_WATER, RISE_IN_TISSUE
from stimrig.rig.safety.guard import Guard
from stimrig.rig.safety.pulses import Shot
from stimrig.rig.tables import CoilFacts
from stimrig.units import show

#: The rate of charging may show a larger capacitor or a higher voltage, and so this much more heat.
_TRAIN_ROOM = 1.08
#: No measurement is expected to come out under this share of bare copper's heating.
_LEAST_MEASURED = 0.01
_DURATION_STEP, _SLOWEST_TRAIN = 5e-6, 0.01
#: A pulse of this many times the typical threshold excites nearly every animal.
_AMPLE = 1.5


@dataclass(frozen=True)
class PulseDemand:
    """A pulse or a train that a protocol asks for."""

    shot: Shot
    count: int = 1
    period: float = 0.0
    recharge: bool = False

    def refusal(self, guard: Guard) -> InputError | None:
        try:
            guard.earliest(guard.train(self.shot, self.count, self.period, self.recharge), 0.0)
        except InputError as error:
            return error
        return None

    def is_tight(self, guard: Guard) -> bool:
        """A single pulse is fired lower if the rig's parts prove to need that, but a train is refused."""
        if self.count == 1 or self.refusal(guard):
            return False
        shots = guard.train(self.shot, self.count, self.period, self.recharge)
        return guard.heat.cool_enough(shots, _TRAIN_ROOM * guard.heat_margin(shots[0])) == math.inf

    def with_voltage(self, most: float) -> "PulseDemand":
        return replace(self, shot=replace(self.shot, voltage=min(self.shot.voltage, most)))

    def with_duration(self, most: float) -> "PulseDemand":
        return replace(self, shot=replace(self.shot, duration=min(self.shot.duration or 0.0, most)))

    def with_count(self, most: float) -> "PulseDemand":
        return replace(self, count=min(self.count, round(most)))

    def with_rate(self, most: float) -> "PulseDemand":
        return replace(self, period=max(self.period, 1 / most))


def _round_figures(low: float, high: float) -> list[float]:
    """Every number of two significant figures between these, in rising order."""
    powers = range(math.floor(math.log10(low)) - 1, math.ceil(math.log10(high)))
    figures = (float(f"{digits}e{power}") for power in powers for digits in range(10, 100))
    return [each for each in figures if low <= each <= high]


def _first(values: Sequence[float], works: Callable[[float], bool]) -> float | None:
    """The first that works, where all after it do too."""
    place = bisect_left(values, True, key=works)
    return values[place] if place < len(values) else None


class HeatRemedies:
    """The least change of each kind that lets every demand pass."""

    def __init__(self, rig: RigFile, demands: Collection[PulseDemand]) -> None:
        self._rig, self._guard, self._demands = rig, Guard(rig), demands
        rising = sorted(demands, key=lambda demand: demand.shot.voltage)
        strongest = {demand.with_voltage(0.0): demand for demand in rising}.values()
        self._hot = [each for each in strongest if isinstance(each.refusal(self._guard), HeatRefusal)]
        self.coils = sorted({demand.shot.conditions.coil for demand in self._hot})

    def _least_change(
        self, change: Callable[[PulseDemand, float], PulseDemand], values: Sequence[float]
    ) -> float | None:
        """`values` run from the mildest. One that another limit would refuse is no remedy."""

        def cool(value: float) -> bool:
            changed, guard = [change(demand, value) for demand in self._hot], self._guard
            return not any(
                isinstance(each.refusal(guard), HeatRefusal) or each.is_tight(guard) for each in changed
            )

        if (found := _first(values, cool)) is None:
            return None
        changed = {change(demand, found) for demand in self._demands}
        return None if any(demand.refusal(self._guard) for demand in changed) else found

    def changes(self, on_animal: bool) -> Iterator[str]:
        hot = self._hot
        volts = range(math.ceil(max(each.shot.voltage for each in hot)), 0, -1)
        if voltage := self._least_change(PulseDemand.with_voltage, volts):
            caveat = self._caveat([each.with_voltage(voltage).shot for each in hot]) if on_animal else ""
            yield f"Lower the voltage: it is allowed up to {voltage:g} V throughout.{caveat}"
        steps = math.ceil(max(each.shot.duration or 0.0 for each in hot) / _DURATION_STEP)
        durations = [round(step * _DURATION_STEP, 9) for step in range(steps, 0, -1)]
        if duration := self._least_change(PulseDemand.with_duration, durations):
            caveat = self._caveat([each.with_duration(duration).shot for each in hot]) if on_animal else ""
            yield f"Use shorter pulses: {show(duration, 's')} at most, at the same voltages.{caveat}"
        if all(each.count > 1 for each in hot):
            counts = range(max(each.count for each in hot), 1, -1)
            if count := self._least_change(PulseDemand.with_count, counts):
                yield f"Use shorter trains: a count of {count:g} at most."
            rates = _round_figures(_SLOWEST_TRAIN, 1 / min(each.period for each in hot))[::-1]
            if rate := self._least_change(PulseDemand.with_rate, rates):
                yield f"Use slower trains: a rate of {rate:g} Hz at most."

    def _threshold(self, shot: Shot) -> float:
        return typical_threshold(self._guard.arrangement(shot.conditions), shot.duration)

    def _caveat(self, shots: Sequence[Shot]) -> str:
        best = max(shots, key=lambda shot: shot.voltage / self._threshold(shot))
        if best.voltage > _AMPLE * (needed := self._threshold(best)):
            return ""
        return (
            f" That may be too weak, since a typical rat's threshold is then about {round(needed, -1):g} V."
        )

    def reaches_threshold(self) -> bool:
        """Whether a typical animal would respond to some pulse that the mounted coil is allowed."""
        conditions = self._rig.conditions
        shots = {
            Shot(conditions, 0.0, duration) for duration in (each.shot.duration for each in self._demands)
        }
        return any(self._guard.highest_voltage(conditions, s.duration) > self._threshold(s) for s in shots)

    def measuring(self) -> str | None:
        """Only where every coil that is too hot is unmeasured, and could well prove cool enough."""
        needs = []
        for coil in self.coils:
            if (heating := self._needed_heating(coil)) is None:
                return None
            needs.append(f'coil "{coil}" proves to warm by {show(heating, "K/J")} or less')
            if self._rig.heat_is_published(coil):
                needs[-1] += f" (in water, {show(NEW_COIL_IN_WATER.heating, 'K/J')} is published)"
        return (
            "Measure the coil as it will lie (in saline, for tissue), with the heat step of `stimrig "
            "commission`, or the `heat` protocol and `stimrig bench save`. Both need a thermistor. "
            f"This protocol passes if {' and '.join(needs)}, and cools no slower than is assumed."
        )

    def _needed_heating(self, coil: str) -> float | None:
        rig = self._rig
        assumed = rig.coil_facts(coil).heating or 0.0
        least = _LEAST_MEASURED * assumed
        if rig.heat_is_published(coil):  # In air, a measurement would only find the published figure again.
            in_tissue = rig.coil_in == "tissue" or (
                not rig.coil_in and rig.temperature_limit <= RISE_IN_TISSUE
            )
            least = NEW_COIL_IN_WATER.heating if in_tissue else assumed
        if rig.heat_is_stated(coil):
            return None
        key = spelling(rig.coils, coil)

        def passes(heating: float) -> bool:
            facts = rig.coils.get(key, CoilFacts()).model_copy(update={"heating": heating})
            guard = Guard(rig.model_copy(update={"coils": {**rig.coils, key: facts}}))
            return not any(each.refusal(guard) for each in self._hot if each.shot.conditions.coil == coil)

        return _first(_round_figures(least, assumed)[::-1], passes)


def tight_trains(rig: RigFile, demands: Collection[PulseDemand]) -> list[str]:
    """A warning for each train that passes the dry run, but has too little room to be sure of the run."""
    guard = Guard(rig)
    return sorted(
        f"A train of {each.count} pulses of {each.shot} comes so near {rig.temperature_key} that it may be "
        "refused in mid-run, once the capacitor has been measured. Make it a little weaker or slower."
        for each in demands
        if each.is_tight(guard)
    )


def _adaptive_instead(protocol: Protocol, accepts: Callable[[str], bool]) -> str | None:
    """For a protocol of recruitment curves, which are what the adaptive ones find."""
    kinds = {block.kind for block in protocol.blocks}
    if "recruitment" not in kinds or any(isinstance(block, AdaptiveBlock) for block in protocol.blocks):
        return None
    if "verdict" in kinds and accepts("in-vivo-day-adaptive"):
        return (
            "Use the adaptive protocol `in-vivo-day-adaptive`, which does a whole day's work "
            "with at most 100 pulses that stay within the limit."
        )
    if not accepts("truncation-adaptive"):
        return None
    return (
        "Use the adaptive protocol `truncation-adaptive`, which finds the threshold at each duration "
        "with pulses that stay within the limit."
    )


def heat_advice(
    rig: RigFile, protocol: Protocol, demands: Collection[PulseDemand], accepts: Callable[[str], bool]
) -> list[str]:
    """Lines to follow a refusal's cause. `accepts` says whether the rig can run a built-in protocol."""
    remedies = HeatRemedies(rig, demands)
    if not remedies.coils:
        return []
    helps = [*remedies.changes(on_animal=any(block.model_durations() for block in protocol.blocks))]
    if all(block.kind != "heat" for block in protocol.blocks) and (measuring := remedies.measuring()):
        helps.insert(0, measuring)
    if (adaptive := _adaptive_instead(protocol, accepts)) and remedies.reaches_threshold():
        helps.append(adaptive)
    lines = [words for coil in remedies.coils if (words := assumed_heat(rig, coil))]
    if not helps:
        return [*lines, "No single change of voltage or duration would do. Try both, or a cooler coil."]
    return [
        *lines,
        "Any one of these would help:" if helps[1:] else "This would help:",
        *(f"- {h}" for h in helps),
    ]
