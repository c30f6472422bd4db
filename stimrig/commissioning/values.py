"""The second step: the values that safety rests on, each stated by a person."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args

from pydantic import create_model

from stimrig.commissioning.progress import Commissioning, StepResult
from stimrig.commissioning.value_labels import LABELS, value_text
from stimrig.errors import InputError
from stimrig.files.schema import ConfigModel, validate
from stimrig.files.toml_edit import Key
from stimrig.model.coil import BUILTIN_COILS
from stimrig.rig.commissioning import safety_keys, value_at
from stimrig.rig.config import RigFile

INSTRUCTIONS = "State each value from the part itself or its data sheet. None has a default."
_NUMBERS = ("divider.ratio", "amplifier.gain", "micro_coil.gain")
_CHOICES = {"coil": tuple(BUILTIN_COILS), "coil_in": ("tissue", "air")}
_MAY_BE_EMPTY = "sensor.sensitivity"


@dataclass(frozen=True)
class SafetyValue:
    """`stated` is what the rig file says, and is empty where the file leaves the key to its default."""

    key: str
    label: str
    hint: str
    stated: str
    choices: tuple[str, ...] = ()


def safety_values(commissioning: Commissioning) -> list[SafetyValue]:
    rig, stated = commissioning.rig(), commissioning.stated()
    found = []
    for key in safety_keys(rig):
        value = value_at(stated, key)
        text = rig.conditions.coil if isinstance(value, Mapping) else value_text(value)
        found.append(SafetyValue(key, *LABELS[key], text, _CHOICES.get(key, ())))
    return found


def _value(key: str, text: str) -> Any:
    """As the file holds it."""
    if key not in _NUMBERS:
        return text.lstrip("±").strip() or None
    plain = text.removesuffix(":1").lstrip("x×").strip()
    if len(plain.partition(",")[2]) == 3:
        raise InputError(f'the comma in "{text[:60]}" is ambiguous; write it with a point, or with none')
    try:
        number = float(plain.replace(",", "."))
    except ValueError:
        raise InputError(f'"{text[:60]}" is not a plain number') from None
    return int(number) if number.is_integer() and abs(number) < 1e9 else number


def _problem(each: SafetyValue, text: str) -> str:
    """What is wrong with this value by itself, if anything."""
    if not text:
        return "" if each.key == _MAY_BE_EMPTY else "still to be stated; it has no default"
    table, _, key = each.key.rpartition(".")
    model: Any = RigFile.model_fields[table].annotation if table else RigFile
    field = next(m for m in (model, *get_args(model)) if hasattr(m, "model_fields")).model_fields[key]
    try:
        value = _value(each.key, text)
        if each.key != "coil":  # It may name a file, or a table of the rig file.
            alone: dict[str, Any] = {key: (field.annotation, field)}
            validate(create_model("Value", __base__=ConfigModel, **alone), {key: value}, "")
    except InputError as error:
        cause = re.sub(r"; write (it|the [\w ]+) like .*", "", str(error).removeprefix(f"{key}: "))
        return f"{cause}. {each.hint}"
    return ""


def save_values(commissioning: Commissioning, typed: Mapping[str, str]) -> StepResult:
    """`typed` is by key. Raises, and saves nothing, if a value is missing or cannot be used."""
    commissioning.check_turn("values")
    texts = {each: typed.get(each.key, "").strip() for each in safety_values(commissioning)}
    if problems := [
        f"{each.label}: {words}" for each, text in texts.items() if (words := _problem(each, text))
    ]:
        raise InputError("\n".join(problems))
    changes = {
        tuple(each.key.split(".")): _value(each.key, text)
        for each, text in texts.items()
        if text != each.stated
    }
    result = StepResult(True, "Each value was stated; none is a default.", changes)
    commissioning.save("values", result)
    return result


def state_measured(commissioning: Commissioning, values: Mapping[Key, Any]) -> None:
    """Put measured values in the place of stated ones. The steps that rest on them lapse."""
    commissioning.check_turn("parts")
    finding = "Each value was stated, or taken from a measurement; none is a default."
    commissioning.save("values", StepResult(True, finding, values))


def accept_suggested(commissioning: Commissioning, result: StepResult) -> None:
    """Make the rig file agree with what a failed step measured. That step is then to be taken again."""
    state_measured(commissioning, result.suggested)


def suggestion(result: StepResult) -> str:
    """The question whether to accept them."""
    values = ", ".join(f"{'.'.join(key)} = {value}" for key, value in result.suggested.items())
    return f"If the parts are sound and are the ones that you mean to use, the rig file should say: {values}."
