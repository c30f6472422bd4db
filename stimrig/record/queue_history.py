"""A session's queue as its events tell it, and the set-up that each block was planned for.

A block's name is written for the protocol's order. Once a change is skipped or moved, the name may no longer
say which coil, bank, gap, place or direction the block ran with.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from stimrig.files.schema import fold
from stimrig.record.events import Answer, BlockEnded, BlockStarted, Event, Queued, Started
from stimrig.trial import Conditions
from stimrig.units import parse

Table = Mapping[str, Any]
#: Fields of `Conditions`. One that is not known is absent, and an offset that a search will choose is None.
SetUp = dict[str, Any]

SEARCHES = frozenset({"position", "adaptive-position"})
#: Kinds of block whose results do not rest on the set-up.
UNAFFECTED = frozenset(
    {"change", "prompt", "wait", "subject", "signal-check", "electrical-maximum", "verdict", "script"}
)
_UNITS = {"coil": "", "capacitance": "F", "gap": "m", "offset": "m", "reversed": ""}


@dataclass(frozen=True, eq=False)
class PlannedBlock:
    table: Table
    set_up: SetUp = field(default_factory=dict)

    @property
    def kind(self) -> str:
        return str(self.table.get("kind", ""))

    @property
    def name(self) -> str:
        return str(self.table.get("name") or self.kind)

    def leaves(self, before: SetUp) -> SetUp:
        """The set-up once this block has run."""
        if self.kind == "change":
            return before | _stated(self.table)
        if self.kind in SEARCHES:
            return before | {"offset": None}
        return {} if self.kind == "script" else before


def _stated(table: Table) -> SetUp:
    given = {key: table[key] for key in _UNITS if table.get(key) is not None}
    return {
        key: parse(value, _UNITS[key]) if _UNITS[key] and isinstance(value, str) else value
        for key, value in given.items()
    }


def set_up_words(key: str, value: Any) -> str:
    if key == "coil":
        return f"coil {value}"
    if key == "reversed":
        return "reversed current" if value else "forward current"
    if key == "capacitance":
        return f"{value * 1e6:g} µF"
    return "the place that a search finds" if value is None else f"{key} {value * 1e3:zg} mm"


def _same_block(one: Table, other: Table) -> bool:
    """A later version may write more keys."""
    return one.items() <= other.items() or other.items() <= one.items()


def _matched(old: Sequence[PlannedBlock], tables: Sequence[Table]) -> list[PlannedBlock | None]:
    """Which of `old` each table is. The unchanged ends come first, since two blocks may be alike."""
    found: list[PlannedBlock | None] = [None] * len(tables)
    left, places = list(old), list(range(len(tables)))
    for end in (0, -1):
        while left and places and _same_block(left[end].table, tables[places[end]]):
            found[places.pop(end)] = left.pop(end)
    for place in places:
        if block := next((each for each in left if _same_block(each.table, tables[place])), None):
            found[place] = block
            left.remove(block)
    return found


class QueueHistory:
    """Give it a session's events in order."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        self.queue: list[PlannedBlock] = []
        self.running: PlannedBlock | None = None
        #: By their names in the record.
        self.begun: dict[str, PlannedBlock] = {}
        #: As the operator last confirmed it.
        self.set_up: SetUp = {}
        self._edited = False
        self._named: dict[str, PlannedBlock] = {}
        #: A coil's own name, by what a file calls it.
        self._coils: dict[str, str] = {}
        for event in events:
            self.observe(event)

    def observe(self, event: Event) -> None:
        match event:
            case Started():
                self.set_up = _stated(event.rig)
                self._requeue(event.protocol.get("block", []))
            case Queued():
                self._edited = True
                self._requeue(event.blocks)
            case BlockStarted():
                planned = self.queue.pop(0).set_up if self.queue else {}
                self.running = self.begun[event.name] = PlannedBlock(event.table, planned)
            case BlockEnded():
                self._edited |= event.skipped
                self.running = None
            case Answer(conditions=Conditions() as conditions):
                self.set_up = asdict(conditions)
                if self.running and self.running.kind == "change" and "coil" in self.running.table:
                    self._coils[fold(self.running.table["coil"])] = conditions.coil
            case Answer(topic="arm", run=0) if "coil" in self.set_up:
                self._coils[fold(self.set_up["coil"])] = event.choice

    def _requeue(self, tables: Sequence[Table]) -> None:
        known, self.queue = _matched(self.queue, tables), []
        set_up, earlier = self._after(self.running), dict(self._named)
        for table, block in zip(tables, known, strict=True):
            if block is None:  # A name that is used again keeps its meaning.
                block = replace(earlier.get(table.get("name", ""), PlannedBlock(table, set_up)), table=table)
            if table.get("name"):
                self._named.setdefault(block.name, block)
            self.queue.append(block)
            set_up = block.leaves(set_up)

    def _after(self, running: PlannedBlock | None) -> SetUp:
        return running.leaves(self.set_up) if running else self.set_up

    def projected(
        self, running: PlannedBlock | None, queue: Sequence[PlannedBlock]
    ) -> dict[PlannedBlock, SetUp]:
        """The set-up that each of these blocks would begin with."""
        found, set_up = {}, self._after(running)
        for block in queue:
            found[block], set_up = set_up, block.leaves(set_up)
        return found

    def _value(self, set_up: SetUp, key: str) -> Any:
        value = set_up[key]
        return self._coils.get(fold(value), value) if key == "coil" else value

    def differing(self, one: SetUp, other: SetUp) -> list[str]:
        """The keys that both know, and on which they disagree."""

        def same(first: Any, second: Any) -> bool:
            if isinstance(first, float) and isinstance(second, float):
                return math.isclose(first, second, abs_tol=1e-12)
            return fold(first) == fold(second)

        shared = (key for key in _UNITS if key in one and key in other)
        return [key for key in shared if not same(self._value(one, key), self._value(other, key))]

    def instead(self, real: SetUp, planned: SetUp, keys: Sequence[str]) -> str:
        """Such as `coil new instead of coil previous`."""
        sides = (
            " and ".join(set_up_words(key, self._value(side, key)) for key in keys)
            for side in (real, planned)
        )
        return " instead of ".join(sides) if keys else ""

    def departure(self, name: str, set_up: SetUp) -> str:
        """How `set_up` differs from what the block of this name was planned for; empty if it does not."""
        block = self.begun.get(name)
        if not self._edited or block is None or block.kind in UNAFFECTED:
            return ""
        planned = {key: value for key, value in block.set_up.items() if value is not None}
        if block.kind in SEARCHES:
            planned.pop("offset", None)
        return self.instead(set_up, planned, self.differing(set_up, planned))
