"""The base of every rig, protocol and scenario table: strict keys, and quantities with units.

A field typed `Volts` holds an SI float and is read from, and written as, text such as "250 V".
Give its default as an SI float. Its JSON schema carries `"unit"`, from which the window makes forms.
"""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import (
    BaseModel,
    ConfigDict,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    ValidationError,
    model_validator,
)
from pydantic_core import core_schema

from stimrig import units
from stimrig.errors import InputError


@dataclass(frozen=True)
class Unit:
    """Marks a float field as a quantity. `sign` says which values are allowed."""

    unit: str
    sign: Literal["positive", "non-negative", "any"] = "positive"

    def read(self, text: object) -> float:
        value = units.parse(text, self.unit)
        if self.sign == "positive" and value <= 0:
            raise InputError(f'"{text}" must be more than zero')
        if self.sign == "non-negative" and value < 0:
            raise InputError(f'"{text}" must not be negative')
        if value and not 1e-24 <= abs(value) <= 1e24:
            raise InputError(f'"{text}" is far outside anything that can be meant')
        return value

    def write(self, value: float) -> str:
        return units.show(value, self.unit, digits=12)

    def __get_pydantic_core_schema__(self, _: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        return core_schema.no_info_before_validator_function(
            self.read,
            core_schema.float_schema(),
            serialization=core_schema.plain_serializer_function_ser_schema(self.write),
        )

    def __get_pydantic_json_schema__(self, _: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return {"type": "string", "unit": self.unit}


Volts = Annotated[float, Unit("V")]
Amperes = Annotated[float, Unit("A")]
Seconds = Annotated[float, Unit("s")]
Farads = Annotated[float, Unit("F")]
Henries = Annotated[float, Unit("H")]
Ohms = Annotated[float, Unit("Ohm")]
Metres = Annotated[float, Unit("m")]
Joules = Annotated[float, Unit("J")]
Watts = Annotated[float, Unit("W")]
Hertz = Annotated[float, Unit("Hz")]
Kelvins = Annotated[float, Unit("K")]
Fraction = Annotated[float, Unit("%")]
Angle = Annotated[float, Unit("rad", "any")]
Gap = Annotated[float, Unit("m", "non-negative")]
Offset = Annotated[float, Unit("m", "any")]


def fold(key: object) -> str:
    """A key without its letter case, or the difference between a space, a hyphen and an underscore."""
    return str(key).strip().lower().replace("-", "_").replace(" ", "_")


def suggest(word: str, known: list[str]) -> str:
    """The end of a message about an unknown word."""
    close = difflib.get_close_matches(word, known, n=1)
    return f'did you mean "{close[0]}"?' if close else f"use one of: {', '.join(known)}"


class ConfigModel(BaseModel):
    """A frozen table that refuses unknown keys. Keys and named choices may be in any letter case.

    A field's docstring is its help in the window's forms and in the reference pages.
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _fold_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        names = {fold(name): name for name in fields}
        folded: dict[str, Any] = {}
        for key, value in data.items():
            if fold(key) not in names:
                raise InputError(f'unknown key "{key}"; {suggest(fold(key), list(fields))}')
            name = names[fold(key)]
            if name in folded:
                raise InputError(f'the key "{name}" is given twice')
            annotation = fields[name].annotation
            if isinstance(value, bool) and annotation in (int, float):
                raise InputError(f'"{name}" needs a number, not {str(value).lower()}')
            for kind in (annotation, *(get_args(annotation) if get_origin(annotation) is Union else ())):
                if get_origin(kind) is Literal:
                    value = {fold(choice): choice for choice in get_args(kind)}.get(fold(value), value)
            folded[name] = value
        return folded

    def to_table(self) -> dict[str, Any]:
        """The table as a file holds it."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True, serialize_as_any=False)


T = TypeVar("T", bound=BaseModel)


def validate(model: type[T], data: Any, source: str) -> T:
    """Check `data` against `model`; the error names `source` and each key at fault."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        lines: list[str] = []
        for problem in error.errors()[:8]:
            if problem["type"] == "too_short" and problem["input"] and lines:
                continue  # its items were refused, and that has been said
            key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in problem["loc"]).lstrip(".")
            text = problem["msg"].removeprefix("Value error, ")
            if problem["type"] == "missing":
                text = "this key is required"
            elif problem["type"] != "value_error":
                text = f"{text[0].lower()}{text[1:]}; found {str(problem['input'])[:60]!r}"
            lines.append(": ".join(part for part in (source, key, text) if part))
        raise InputError("\n".join(lines)) from None
