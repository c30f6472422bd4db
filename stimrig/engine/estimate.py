"""What a dry run finds: how long each block will take, and what it asks of the rig."""

from dataclasses import dataclass, field
from statistics import median
from typing import Any

from stimrig.units import counted


@dataclass(frozen=True)
class TimeRange:
    """In seconds: the least to expect, a central value, and the most."""

    low: float = 0.0
    central: float = 0.0
    high: float = 0.0

    def __add__(self, other: "TimeRange") -> "TimeRange":
        return TimeRange(self.low + other.low, self.central + other.central, self.high + other.high)

    def scaled(self, share: float) -> "TimeRange":
        return TimeRange(self.low * share, self.central * share, self.high * share)

    @property
    def ends(self) -> tuple[float, float]:
        return self.low, self.high


@dataclass(frozen=True)
class BlockEstimate:
    """One block's part of a plan."""

    name: str
    pulses: int = 0
    time: TimeRange = TimeRange()
    #: For an adaptive block, by assumed animal: the time gone before any pulse, and after each.
    courses: tuple[tuple[float, ...], ...] = ()

    @property
    def seconds(self) -> float:
        return self.time.central

    def after(self, pulses: int) -> TimeRange:
        """The time still to come after so many pulses."""
        if not pulses:
            return self.time
        if left := [course[-1] - course[pulses] for course in self.courses if len(course) > pulses + 1]:
            margin = self.time.high / max(course[-1] for course in self.courses)
            return TimeRange(min(left), median(left), margin * max(left))
        rest = self.time.scaled(max(self.pulses - pulses, 0) / max(self.pulses, 1))
        return TimeRange(0.0, rest.central, rest.high) if self.courses else rest


@dataclass
class RunEstimate:
    """What a protocol will take. `seconds` leaves out the time that the operator spends on prompts."""

    blocks: list[BlockEstimate] = field(default_factory=list)
    prompts: int = 0
    #: How often a lower voltage can follow only after the hand switch.
    hand_switch: int = 0
    energy: float = 0.0
    peak_current: float = 0.0
    peak_rise: float = 0.0
    #: Seconds that cooling adds to the intervals.
    cooling: float = 0.0
    #: What is taken for granted of each coil whose heat has not been measured.
    assumptions: list[str] = field(default_factory=list)
    #: Of the rig file.
    warnings: list[str] = field(default_factory=list)

    @property
    def pulses(self) -> int:
        return sum(share.pulses for share in self.blocks)

    @property
    def time(self) -> TimeRange:
        return sum((share.time for share in self.blocks), TimeRange())

    @property
    def seconds(self) -> float:
        return self.time.central

    @property
    def notes(self) -> list[str]:
        notes = []
        if self.cooling >= 60:
            notes.append(f"That includes {self.cooling / 60:.0f} min of waiting for the coil to cool.")
        if any(share.courses for share in self.blocks):
            notes.append(
                "An adaptive block may stop short of its pulses, and its time depends on the animal. "
                "Plan the anaesthesia on the longer time."
            )
        if self.hand_switch:
            times = counted(self.hand_switch, "time")
            notes.append(f"With no dump relay, the hand switch is needed {times} to go lower.")
        if self.prompts:
            notes.append(f"The time leaves out the operator's {counted(self.prompts, 'prompt')}.")
        return notes + self.assumptions

    def record(self) -> dict[str, Any]:
        return {
            "pulses": self.pulses,
            "estimated_s": self.seconds,
            "estimated_range_s": list(self.time.ends),
            "prompts": self.prompts,
            "hand_switch": self.hand_switch,
            "energy_j": self.energy,
            "peak_current_a": self.peak_current,
            "peak_rise_k": self.peak_rise,
            "cooling_s": self.cooling,
            "blocks": [
                {
                    "name": b.name,
                    "pulses": b.pulses,
                    "estimated_s": b.seconds,
                    "estimated_range_s": list(b.time.ends),
                }
                for b in self.blocks
            ],
            "notes": self.notes,
            "warnings": self.warnings,
        }
