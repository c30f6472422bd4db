"""A rig file that is being commissioned. It holds all progress, so any step can be the last for now."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stimrig.errors import InputError, Refusal
from stimrig.files.output import check_new, writing
from stimrig.files.schema import fold, suggest
from stimrig.files.text import read_text
from stimrig.files.toml import MAX_BYTES, overridden, parse_toml
from stimrig.files.toml_edit import Key, check_editable, with_values, write_edited
from stimrig.rig.commissioning import Standing, StepStatus, rests_on, statuses_of, steps_of, value_at
from stimrig.rig.config import BUILTIN, RigFile, builtin_rigs, rig_stated
from stimrig.sim.parts import check_actual

_LONGEST_FINDING = 2000


@dataclass(frozen=True)
class StepResult:
    """`measured` goes into the rig file. `suggested` would make the file agree with a failed measurement."""

    passed: bool
    finding: str
    measured: Mapping[Key, Any] = field(default_factory=dict)
    suggested: Mapping[Key, Any] = field(default_factory=dict)

    @property
    def verdict(self) -> str:
        return f"{'PASSED' if self.passed else 'FAILED'}. {self.finding}"


@dataclass(frozen=True)
class Commissioning:
    """It holds nothing but the file's name, which need not exist yet, and keys that override the file's."""

    path: Path
    settings: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        named_builtin = not self.path.is_file() and fold(self.path) in map(fold, builtin_rigs())
        if named_builtin or self.path.resolve().parent == BUILTIN.resolve():
            raise InputError(
                f"{self.path} is built in, and cannot keep results; name a new file, or one of `stimrig init`"
            )
        check_new(self.path, overwrite=True)

    @property
    def record_path(self) -> Path:
        return self.path.with_name(f"{self.path.stem}-commissioning.html")

    @property
    def sessions_folder(self) -> Path:
        return self.record_path.with_suffix("")

    def text(self) -> str:
        return read_text(self.path, MAX_BYTES) if self.path.exists() else ""

    @property
    def begun(self) -> bool:
        """Whether the file describes a rig yet."""
        return bool(parse_toml(self.text(), str(self.path)))

    def stated(self) -> dict[str, Any]:
        """The file's own keys, with no default."""
        return overridden(parse_toml(self.text(), str(self.path)), self.settings)

    def rig(self, text: str | None = None) -> RigFile:
        """The file's rig, or that of `text`. Until its coil has a place, it is taken to be in tissue."""
        table = parse_toml(self.text() if text is None else text, str(self.path))
        stated = overridden(table, self.settings)
        real = value_at(stated, "instruments") and not value_at(stated, "simulated")
        if real and not any(
            value_at(stated, key) for key in ("coil_in", "limits.temperature_rise", "micro_coil")
        ):
            table["coil_in"] = "tissue"
        rig = rig_stated(table, self.path, self.settings, str(self.path))
        if rig.simulation.actual:
            check_actual(rig)
        return rig

    def statuses(self) -> list[StepStatus]:
        return statuses_of(self.rig(), rehearsing=True)

    def status(self, name: str) -> StepStatus:
        statuses = {each.step.name: each for each in self.statuses()}
        for known, status in statuses.items():
            if fold(known) == fold(name):
                return status
        raise InputError(f'this rig has no step "{name[:60]}"; {suggest(name, list(statuses))}')

    def check_turn(self, name: str) -> None:
        """Refuse a step while an earlier one is open, since each makes the next one safe to take."""
        wanted = self.status(name)
        check_editable(self.path)
        if wanted.standing is Standing.NOT_POSSIBLE:
            raise Refusal(f'The step "{name}" cannot be taken. {wanted.detail}')
        for earlier in statuses_of(self.rig()):
            if earlier.step == wanted.step:
                return
            if earlier.open and not earlier.step.optional:
                raise Refusal(
                    f'The step "{earlier.step.name}" must pass before "{wanted.step.name}" is taken.'
                )

    def save(self, name: str, result: StepResult, session: Path | None = None, start: str = "") -> None:
        """Put a step's result into the file, and write the record anew. A new file begins with `start`."""
        text = with_values(self.text() + start, result.measured, str(self.path))
        rig = self.rig(text)
        step = next(each for each in steps_of(rig) if each.name == name)
        record = {
            "date": datetime.date.today().isoformat(),
            "passed": result.passed,
            "simulated": rig.simulated or None,
            "finding": result.finding[:_LONGEST_FINDING],
            "session": session and f"{session.parent.name}/{session.name}",
            "rests_on": rests_on(rig, step),
        }
        text = with_values(
            text, {("commissioning", name, key): v for key, v in record.items()}, str(self.path)
        )
        self.rig(text)
        write_edited(self.path, text)
        self.write_record()

    def write_record(self) -> None:
        from stimrig.commissioning.record import record_page

        with writing(self.record_path, overwrite=True) as scratch:
            scratch.write_text(record_page(self.rig(), self.statuses(), self.path.name), encoding="utf-8")
