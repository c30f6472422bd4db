"""A form made from a table's JSON schema. It edits the table in place, as a file would hold it."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QCheckBox, QFormLayout, QFrame, QLineEdit, QScrollArea, QSlider, QWidget

from stimrig import units
from stimrig.app.widgets.controls import ChoiceBox, Label, tip
from stimrig.errors import InputError
from stimrig.files.toml import parse_toml
from stimrig.presentation.formats import field_label
from stimrig.presentation.terms import term

Schema = dict[str, Any]
_RANGE = re.compile(r"(?:from )?(.+?) to (.+?),? (?:step|by|in steps of) (.+)", re.IGNORECASE)
_SEPARATOR = re.compile(r";|(?<!\d),|,(?!\d)")  # A comma between digits is a decimal mark.
_NOTCHES = 200


def resolved(schema: Schema, definitions: Schema | None = None) -> Schema:
    """With references written out, and `optional` in place of a union with null."""
    known = schema.get("$defs", definitions or {})
    flat = {key: value for key, value in schema.items() if key not in ("$defs", "$ref", "anyOf")}
    if "$ref" in schema:
        return resolved(known[schema["$ref"].rpartition("/")[2]], known) | flat
    if "anyOf" in schema:
        options = [resolved(each, known) for each in schema["anyOf"] if each.get("type") != "null"]
        flat["optional"] = len(options) < len(schema["anyOf"])
        return (options[0] if len(options) == 1 else {}) | flat
    if "properties" in flat:
        flat["properties"] = {key: resolved(each, known) for key, each in flat["properties"].items()}
    for key in ("items", "additionalProperties"):
        if isinstance(flat.get(key), dict):
            flat[key] = resolved(flat[key], known)
    return flat


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{k if k.isidentifier() else _inline(k)} = {_inline(each)}" for k, each in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    return json.dumps(value, ensure_ascii=False)


def to_text(value: Any, schema: Schema) -> str:
    """A value as the user would type it."""
    if value is None or isinstance(value, str):
        return value or ""
    if "unit" in schema and isinstance(value, int | float):
        return units.show(value, schema["unit"])
    if isinstance(value, dict) and schema.get("type") == "array" and set(value) == {"from", "to", "step"}:
        return f"{value['from']} to {value['to']} step {value['step']}"
    if not isinstance(value, list | tuple) or any(isinstance(each, list | tuple | dict) for each in value):
        return _inline(value)
    item = schema.get("items", {})
    texts = [to_text(each, item) for each in value]
    if "unit" in item and len(texts) > 4:
        with suppress(InputError):
            steps = [b - a for a, b in pairwise(units.parse(text, item["unit"]) for text in texts)]
            if steps[0] > 0 and max(steps) - min(steps) < 1e-9 * steps[0]:
                return f"{texts[0]} to {texts[-1]} step {units.show(steps[0], item['unit'], 10)}"
    return ", ".join(texts)


def from_text(text: str, schema: Schema) -> Any:
    """What cannot be read stays text, so that the table's own check says what is wrong with it."""
    text, kind = text.strip(), schema.get("type")
    if kind == "string":
        return text
    if kind == "array" and not text.startswith(("[", "{")):
        if "unit" in schema.get("items", {}) and (span := _RANGE.fullmatch(text)):
            return dict(zip(("from", "to", "step"), span.groups(), strict=True))
        return [from_text(part, schema.get("items", {})) for part in _SEPARATOR.split(text) if part.strip()]
    try:
        return parse_toml(f"value = {text}", "")["value"]
    except InputError:
        return text


class _Slider(QSlider):
    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class Form(QWidget):
    """An empty field leaves its key out. Keys in `sliders` come first, each with a slider over that range."""

    edited = Signal()

    def __init__(
        self, schema: Schema, table: dict[str, Any], sliders: Mapping[str, tuple[float, float]] | None = None
    ) -> None:
        super().__init__()
        self.table = table
        self.fields: dict[str, QWidget] = {}
        self.sliders: dict[str, QSlider] = {}
        properties, sliders = schema.get("properties", {}), sliders or {}
        layout = QFormLayout(self)
        layout.setContentsMargins(8, 8, 8, 8)
        layout.setVerticalSpacing(4)
        layout.setRowWrapPolicy(QFormLayout.RowWrapPolicy.WrapLongRows)
        layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for key in dict.fromkeys([*sliders, *properties]):
            if "const" in properties[key]:
                continue
            label = Label(field_label(term(key)))
            field = self.fields[key] = self._field(key, properties[key])
            field.setAccessibleName(label.text())
            for each in (label, field):
                tip(each, " ".join(properties[key].get("description", "").split()))
            layout.addRow(label, field)
            if key in sliders and isinstance(field, QLineEdit):
                layout.addRow(self._slider(key, field, properties[key]["unit"], *sliders[key]))

    def _set(self, key: str, value: Any) -> None:
        if value is None:
            self.table.pop(key, None)
        else:
            self.table[key] = value
        self.edited.emit()

    def _field(self, key: str, schema: Schema) -> QWidget:
        value = self.table.get(key, schema.get("default"))
        if schema.get("type") == "boolean" and not schema.get("optional"):
            box = QCheckBox()
            box.setChecked(bool(value))
            box.toggled.connect(lambda checked: self._set(key, checked))
            return box
        if "enum" in schema:
            options = [None, *schema["enum"]] if schema.get("optional") else list(schema["enum"])
            if value not in options:
                options.append(value)
            choice = ChoiceBox(*(to_text(option, {}) for option in options))
            choice.setCurrentIndex(options.index(value))
            choice.currentIndexChanged.connect(lambda index: self._set(key, options[index]))
            return choice
        edit = QLineEdit(to_text(self.table.get(key), schema))
        edit.setPlaceholderText(to_text(schema.get("default"), schema) or "not set")
        edit.setCursorPosition(0)
        edit.textChanged.connect(
            lambda text: self._set(key, from_text(text, schema) if text.strip() else None)
        )
        return edit

    def _slider(self, key: str, edit: QLineEdit, unit: str, low: float, high: float) -> QSlider:
        slider = self.sliders[key] = _Slider(Qt.Orientation.Horizontal)
        slider.setMaximum(_NOTCHES)
        slider.setAccessibleName(edit.accessibleName())

        def follow(text: str) -> None:
            with suppress(InputError):
                share = (units.parse(text or edit.placeholderText(), unit) - low) / (high - low)
                with QSignalBlocker(slider):
                    slider.setValue(round(_NOTCHES * min(max(share, 0), 1)))

        def move(notch: int) -> None:
            edit.setText(units.show((low * (_NOTCHES - notch) + high * notch) / _NOTCHES, unit))

        follow(edit.text())
        edit.textEdited.connect(follow)
        slider.valueChanged.connect(move)
        return slider


def scroller() -> QScrollArea:
    """Give it a form with `setWidget`."""
    area = QScrollArea(widgetResizable=True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    return area
