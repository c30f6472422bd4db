"""What the commissioning page asks of a rig file. It loads drivers, so it runs in the worker's process."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from stimrig.commissioning import parts, values
from stimrig.commissioning.checks import check_of
from stimrig.commissioning.progress import Commissioning, StepResult
from stimrig.commissioning.record import verdict
from stimrig.commissioning.wiring import save_wiring
from stimrig.commissioning.wiring_draft import (
    Attached,
    InstrumentKey,
    WiredChannel,
    WiringDraft,
    list_attached,
)
from stimrig.errors import InputError, Refusal
from stimrig.files.schema import validate
from stimrig.files.toml import overridden, parse_settings
from stimrig.presentation.formats import field_label
from stimrig.rig.commissioning import StepStatus
from stimrig.rig.locks import holding
from stimrig.rig.tables import Actual

_ACTUAL = "simulation.actual"


@dataclass(frozen=True)
class FormEntry:
    key: str
    label: str
    hint: str = ""
    text: str = ""
    choices: tuple[str, ...] = ()


@dataclass(frozen=True)
class StepGuide:
    """All that is shown of a step. `refusal` says why it cannot be taken now."""

    status: StepStatus
    refusal: str = ""
    instructions: str = ""
    expected: str = ""
    entries: tuple[FormEntry, ...] = ()


@dataclass(frozen=True)
class WiringChoices:
    """A draft, with what only its drivers can say of it."""

    draft: WiringDraft
    connections: list[InstrumentKey]
    channels: list[WiredChannel]
    samplers: list[str]


@dataclass(frozen=True)
class CommissioningOverview:
    """A file that describes no rig yet has no steps and no wiring."""

    commissioning: Commissioning
    steps: tuple[StepGuide, ...] = ()
    wiring: WiringChoices | None = None
    verdict: str = ""


def _guide(commissioning: Commissioning, status: StepStatus) -> StepGuide:
    name, rig = status.step.name, commissioning.rig()
    try:
        commissioning.check_turn(name)
        if name == "wiring":
            return StepGuide(status)
        if name == "values":
            wanted = values.safety_values(commissioning)
            entries = tuple(FormEntry(v.key, v.label, v.hint, v.stated, v.choices) for v in wanted)
            return StepGuide(status, instructions=values.INSTRUCTIONS, entries=entries)
        if name == "parts":
            read = parts.simulated_readings(rig) if rig.simulated else {}
            entries = tuple(
                FormEntry(each.key, each.label, text=read.get(each.key, ""))
                for each in parts.meter_readings(rig)
            )
            return StepGuide(status, "", parts.INSTRUCTIONS, parts.EXPECTED, entries)
        check = check_of(rig, name)
    except (InputError, Refusal) as error:
        return StepGuide(status, str(error))
    return StepGuide(status, "", check.instructions, check.expected)


def _choices(draft: WiringDraft) -> WiringChoices:
    return WiringChoices(draft, draft.connections(), draft.channels(), draft.samplers())


def overview(path: Path, wrong_parts: Mapping[str, str]) -> CommissioningOverview:
    """`wrong_parts` is what was typed for each key of `simulation.actual`."""
    actual = parse_settings(f"{key}={text}" for key, text in wrong_parts.items() if text.strip())
    validate(Actual, overridden({}, actual), "Wrong parts")
    commissioning = Commissioning(path, {f"{_ACTUAL}.{key}": value for key, value in actual.items()})
    if not commissioning.begun:
        return CommissioningOverview(commissioning)
    statuses = commissioning.statuses()
    steps = tuple(_guide(commissioning, status) for status in statuses)
    wiring = _choices(WiringDraft.of(commissioning.rig()))
    return CommissioningOverview(commissioning, steps, wiring, verdict(statuses))


def wrong_part_entries() -> tuple[FormEntry, ...]:
    return tuple(
        FormEntry(key, field_label(key), field.description or "")
        for key, field in Actual.model_fields.items()
    )


def new_wiring(wiring: str, name: str, simulated: bool) -> WiringChoices:
    return _choices(WiringDraft.new(wiring, name, simulated))


def _connected(typed: WiringChoices) -> WiringDraft:
    """The draft with the connections as they were typed."""
    draft = replace(typed.draft, instruments=overridden(typed.draft.instruments, {}))
    for each in typed.connections:
        if each.value != str(draft.instruments[each.instrument].get(each.key, "")):
            draft.connect(each.instrument, each.key, each.value)
    return draft


def with_scope(typed: WiringChoices, scope: str | None) -> WiringChoices:
    """The channels stay as they were typed, even where they are not yet whole."""
    draft = _connected(typed)
    draft.choose_scope(scope)
    return replace(_choices(draft), channels=typed.channels)


def attached(commissioning: Commissioning, simulated: bool) -> Attached:
    with holding(commissioning.rig(), commissioning.path) if commissioning.begun else nullcontext():
        return list_attached(simulated)


def save_typed_wiring(commissioning: Commissioning, typed: WiringChoices) -> StepResult:
    draft = _connected(typed)
    if typed.channels != draft.channels():
        draft.map_channels(typed.channels)
    return save_wiring(commissioning, draft)


def save_failure(commissioning: Commissioning, name: str, message: str) -> StepResult:
    """Of a step whose instruments could not be opened."""
    result = StepResult(False, message)
    commissioning.save(name, result)
    return result


def record(commissioning: Commissioning) -> Path:
    """Written anew, since the rig file may have been edited."""
    commissioning.write_record()
    return commissioning.record_path
