"""A rig or a protocol as a list of its tables, each with its form."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QFrame, QListWidget, QMenu, QWidget

from stimrig.app.widgets.controls import ChoiceBox, Label, button, choose_file, column, literal, row, tip
from stimrig.app.widgets.forms import Form, Schema, resolved, scroller

Table = dict[str, Any]
#: A title, a schema, and the table that its form edits.
Section = tuple[str, Schema, Table]


def pruned(value: Any) -> Any:
    """A copy without the tables that were only made to be shown."""
    if isinstance(value, dict):
        return {key: kept for key, each in value.items() if (kept := pruned(each)) != {}}
    return [pruned(each) for each in value] if isinstance(value, list) else value


def sections_of(title: str, schema: Schema, table: Table, without: tuple[str, ...] = ()) -> Iterator[Section]:
    """The table's own keys, and then each table inside it."""
    keys = {key: each for key, each in schema.get("properties", {}).items() if key not in without}
    inner = {key: each for key, each in keys.items() if "properties" in each}
    own = {key: keys[key] for key in sorted(keys, key=lambda key: key != "name") if key not in inner}
    yield title, {"properties": own, "description": "" if without else schema.get("description", "")}, table
    for key, each in inner.items():
        name = key.replace("_", " ")
        yield from sections_of(
            name.capitalize() if without else f"{title}: {name}", each, table.setdefault(key, {})
        )


class Editor(QWidget):
    what = ""
    #: A built-in name or a file is wanted.
    chosen = Signal(str)
    edited = Signal()
    #: Carries a path, and what to call once it is written.
    saving = Signal(Path, object)
    #: Carries what would replace the table, to be called if that is agreed.
    leaving = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.table: Table = {}
        #: The table as it was last read or saved.
        self.unedited: Table = {}
        self.schema: Schema = {}
        self.source = ""
        self.changed = False
        self.form: Form | None = None
        self._builtin: list[str] = []
        self._sources: list[str] = []
        self._sections: list[Section] = []
        self.choice, self.list, self.area = ChoiceBox(), QListWidget(), scroller()
        self.heading, self.about = Label(self.what.capitalize(), "heading"), Label(role="muted", wrap=True)
        self.list.setFrameShape(QFrame.Shape.NoFrame)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setFixedHeight(10 * self.fontMetrics().height())
        self.open, self.save = button("Open…", self._open), button("Save as…", self.ask_to_save)
        self.add, self.remove = button("Add", self._offer), button("Remove", self._remove)
        self.tools = column(self.add, self.remove, None)
        self.choice.activated.connect(lambda index: self.choose(self._sources[index]))
        self.choice.setAccessibleName(self.what.capitalize())
        self.list.setAccessibleName(f"Parts of the {self.what}")
        self.list.currentRowChanged.connect(self._show)
        files = row(self.choice, self.open, self.save, grow=self.choice)
        parts = row(self.list, self.tools, grow=self.list)
        self.setLayout(column(self.heading, files, parts, self.about, self.area, grow=self.area))

    def sections(self) -> Iterator[Section]:
        raise NotImplementedError

    def additions(self) -> list[str]:
        raise NotImplementedError

    def insert(self, addition: str) -> Table:
        raise NotImplementedError

    def holder(self, table: Table) -> tuple[Any, Any] | None:
        """The list or table that holds a removable section, and its place there."""
        raise NotImplementedError

    @property
    def path(self) -> Path | None:
        return Path(self.source) if self.source and self.source not in self._builtin else None

    @property
    def name(self) -> str:
        return Path(self.source).name

    @property
    def unsaved(self) -> bool:
        return bool(pruned(self.table) != self.unedited) and self.changed

    def choose(self, source: str) -> None:
        if self.unsaved:  # Until it is agreed, the list goes on naming what the forms hold.
            self.choice.setCurrentIndex(self._sources.index(self.source))
        self.leaving.emit(partial(self.chosen.emit, source))

    def read_from(self, path: Path) -> Table | None:
        """The table before it was edited, if it came from this file."""
        with suppress(OSError):
            if self.path and self.path.samefile(path):
                return self.unedited
        return None

    def prepare(self, schema: Schema, builtin: list[str]) -> None:
        self.schema, self._builtin = resolved(schema), builtin
        self.named(self.source)

    def named(self, source: str) -> None:
        self.source, self.changed = source, False
        self.heading.setText(self.what.capitalize())
        files = [
            each for each in dict.fromkeys([*self._sources, source]) if each and each not in self._builtin
        ]
        self._sources = [*self._builtin, *files]
        place = self._sources.index(source) if source else -1
        self.choice.offer([Path(each).name for each in self._sources], place)
        tip(self.choice, source)

    def load(self, source: str, table: Table) -> None:
        self.table, self.unedited = table, pruned(table)
        self.named(source)
        self.relist()
        self.edited.emit()

    def relist(self, select: Table | None = None) -> None:
        self._sections = list(self.sections()) if self.table else []
        self.list.clear()
        self.list.addItems([title for title, _, _ in self._sections])
        places = (place for place, section in enumerate(self._sections) if section[2] is select)
        self.list.setCurrentRow(next(places, 0))

    @property
    def selected(self) -> Table:
        return self._sections[self.list.currentRow()][2] if self._sections else {}

    def _show(self, place: int) -> None:
        _, schema, table = self._sections[place] if place >= 0 else ("", {}, {})
        about = " ".join(schema.get("description", "").partition("\n\n")[0].split())
        self.about.setText(about)
        self.about.setVisible(bool(about))
        self.form = Form(schema, table)
        self.form.edited.connect(self.note_edit)
        self.area.setWidget(self.form)
        self.remove.setEnabled(self.holder(table) is not None)

    def note_edit(self) -> None:
        self.changed = True
        self.heading.setText(f"{self.what.capitalize()} (edited)")
        self.edited.emit()

    def _offer(self) -> None:
        menu = QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        for addition in self.additions() if self.table else ():
            menu.addAction(literal(addition), partial(self._add, addition))
        menu.popup(self.add.mapToGlobal(self.add.rect().bottomLeft()))

    def _add(self, addition: str) -> None:
        self.relist(self.insert(addition))
        self.note_edit()

    def _remove(self) -> None:
        if place := self.holder(self.selected):
            del place[0][place[1]]
            self.relist()
            self.note_edit()

    def _open(self) -> None:
        choose_file(self, f"Open a {self.what}", "TOML (*.toml);;All (*)", lambda p: self.choose(str(p)))

    def ask_to_save(self, then: Callable[[], object] = lambda: None) -> None:
        name = str(self.path or f"my-{self.source or self.what}.toml")
        choose_file(
            self, f"Save the {self.what}", "TOML (*.toml)", lambda path: self.saving.emit(path, then), name
        )


class ProtocolEditor(Editor):
    what = "protocol"

    def __init__(self) -> None:
        super().__init__()
        self.kinds: dict[str, Schema] = {}
        self.up, self.down = button("Earlier", lambda: self._move(-1)), button("Later", lambda: self._move(1))
        self.tools.insertWidget(2, self.up)
        self.tools.insertWidget(3, self.down)

    def sections(self) -> Iterator[Section]:
        yield from sections_of("General", self.schema, self.table, without=("block",))
        for number, block in enumerate(self.table.setdefault("block", []), 1):
            title = f"{number}. {block.get('name') or block['kind']}"
            yield title, resolved(self.kinds[block["kind"]]), block

    def additions(self) -> list[str]:
        return list(self.kinds)

    def insert(self, addition: str) -> Table:
        block, place = {"kind": addition}, self.holder(self.selected)
        self.table["block"].insert(place[1] + 1 if place else len(self.table["block"]), block)
        return block

    def holder(self, table: Table) -> tuple[Any, Any] | None:
        blocks = self.table.get("block", [])
        return next(((blocks, place) for place, block in enumerate(blocks) if block is table), None)

    def _move(self, by: int) -> None:
        block = self.selected
        if (place := self.holder(block)) and 0 <= place[1] + by < len(place[0]):
            place[0].insert(place[1] + by, place[0].pop(place[1]))
            self.relist(block)
            self.note_edit()


class RigEditor(Editor):
    what = "rig"
    _FACTS = "facts of the fitted coil"
    #: These have sections of their own, or none: only commissioning writes its results.
    _APART = ("coils", "instruments", "commissioning")
    _FIRST = (
        "name",
        "simulated",
        "stimulator",
        "coil",
        "coil_in",
        "capacitance",
        "dump_relay",
        "gap",
        "offset",
    )

    def __init__(self) -> None:
        super().__init__()
        self.drivers: dict[str, Schema] = {}

    def sections(self) -> Iterator[Section]:
        keys = self.schema["properties"]
        placing = [key for key, each in keys.items() if "properties" not in each and key not in self._FIRST]
        placing = [key for key in (*placing, "conductivity") if key not in self._APART]
        ordered = {"properties": {key: keys[key] for key in (*self._FIRST, *keys)}}
        yield from sections_of("General", ordered, self.table, without=(*placing, *self._APART))
        yield from sections_of("Nerve", {"properties": {key: keys[key] for key in placing}}, self.table)
        for name, table in self.table.setdefault("instruments", {}).items():
            schema = resolved(self.drivers.get(table.get("driver"), {}))
            yield f"Instrument {name} ({table.get('driver')})", schema, table
        for name, table in self.table.setdefault("coils", {}).items():
            yield from sections_of(f"Coil {name}", keys["coils"]["additionalProperties"], table)

    def additions(self) -> list[str]:
        return [*self.drivers, self._FACTS]

    def insert(self, addition: str) -> Table:
        if addition == self._FACTS:
            coil = self.table.get("coil", "new")
            coils: dict[str, Table] = self.table["coils"]
            return coils.setdefault(coil.get("name", "own") if isinstance(coil, dict) else coil, {})
        instruments = self.table["instruments"]
        names = (f"{addition}-{count}" if count > 1 else addition for count in range(1, len(instruments) + 2))
        table = instruments[next(name for name in names if name not in instruments)] = {"driver": addition}
        return table

    def holder(self, table: Table) -> tuple[Any, Any] | None:
        groups = (self.table.get("instruments", {}), self.table.get("coils", {}))
        return next(((group, name) for group in groups for name in group if group[name] is table), None)
