"""The forms, and the dry run beside them."""

import re

import pytest
from PySide6.QtWidgets import QDialog, QLineEdit, QMenu, QPlainTextEdit

from stimrig.app.background import setup_job
from stimrig.app.widgets.editors import ProtocolEditor, RigEditor, pruned
from stimrig.app.widgets.forms import from_text
from stimrig.protocol.file import builtin_protocols, load_protocol, protocol_from
from stimrig.rig.config import builtin_rigs, load_rig, rig_from

VOLTAGES = {"type": "array", "items": {"type": "string", "unit": "V"}}


@pytest.mark.parametrize(
    ("text", "schema", "value"),
    [
        ("80 V to 400 V step 40 V", VOLTAGES, {"from": "80 V", "to": "400 V", "step": "40 V"}),
        ("1,5 V, 2,5V;3 V,", VOLTAGES, ["1,5 V", "2,5V", "3 V"]),
        ("3", {"type": "integer"}, 3),
        ("three", {"type": "integer"}, "three"),
        ("007", {"type": "string"}, "007"),
        ('{ LG = "ai0" }', {"type": "object"}, {"LG": "ai0"}),
    ],
)
def test_typed_values(text, schema, value):
    assert from_text(text, schema) == value


def retype_everything(editor):
    for place in range(editor.list.count()):
        editor.list.setCurrentRow(place)
        for field in editor.form.fields.values():
            if isinstance(field, QLineEdit) and (text := field.text()):
                field.clear()
                field.setText(text)
    return pruned(editor.table)


def test_every_built_in_file_survives_being_typed_into_its_forms(qtbot):
    catalogue, rigs, protocols = setup_job.catalogue(), RigEditor(), ProtocolEditor()
    rigs.drivers, protocols.kinds = setup_job.driver_schemas(), catalogue.blocks
    rigs.prepare(catalogue.rig, catalogue.rigs)
    protocols.prepare(catalogue.protocol, catalogue.protocols)
    for name in builtin_rigs():
        rigs.load(name, load_rig(name).to_table())
        assert rig_from(retype_everything(rigs)).to_table() == load_rig(name).to_table()
    for name in builtin_protocols():
        protocols.load(name, load_protocol(name).to_table())
        assert protocol_from(retype_everything(protocols)).to_table() == load_protocol(name).to_table()


def test_the_verdict_follows_the_forms_and_files_are_saved(person, tmp_path):
    person.choose("demo")
    setup = person.window.setup

    def verdict():
        assert not setup.start.isEnabled()
        person.until(lambda: setup.verdict.text() != "Checking…")
        assert setup.start.isEnabled() == (setup.verdict.text() != "Refused")
        return setup.details.toPlainText()

    person.pick(setup.rig.form.fields["coil"], "previous")
    assert "1600 A" in verdict() and not setup.passed
    person.pick_row(setup.protocol.list, 1)
    person.type(setup.protocol.form.fields["voltages"], "80 to 240 step 40")
    assert "has no unit" in verdict()
    person.type(setup.protocol.form.fields["voltages"], "80 V to 240 V step 40 V")
    assert "15 pulses" in verdict()
    person.click(setup.protocol.add)
    menu = setup.protocol.findChild(QMenu)
    next(action for action in menu.actions() if action.text() == "subject").trigger()
    menu.close()
    person.click(setup.protocol.up)
    assert "1 prompt" in verdict()
    for editor in (setup.protocol, setup.rig):
        person.click(editor.save)
        person.give_file(tmp_path / f"{editor.what}.toml")
        person.settle()
    assert [block.kind for block in load_protocol(tmp_path / "protocol.toml").blocks] == [
        "subject",
        "recruitment",
    ]
    assert load_rig(tmp_path / "rig.toml").coil == "previous"

    person.type(setup.out, str(tmp_path / "taken.h5"))
    (tmp_path / "taken.h5").write_text("mine")
    person.click(setup.start)
    assert "already exists" in person.said[-1][0] and person.window.mode == "idle"

    (tmp_path / "rig.toml").write_text('coil = "neww"')
    person.window.pages.go("Model")
    person.window.pages.go("Set-up")
    person.until(lambda: not setup.rig.table)
    person.settle()
    assert "neww" in setup.details.toPlainText() and not setup.start.isEnabled()


def test_the_rig_follows_the_protocol_and_its_instruments_can_be_checked(person):
    person.choose("bench-validation")
    assert person.window.setup.rig.source == "simulated-bench"
    person.click(person.window.setup.doctor)
    person.until(lambda: person.window.findChild(QDialog))
    findings = person.window.findChild(QDialog).findChild(QPlainTextEdit).toPlainText()
    assert "TDS 3014B" in findings and "FAIL" not in findings


def test_a_warning_stands_in_the_dry_run_and_in_the_arming_question(person, tmp_path):
    rig = tmp_path / "hot.toml"
    rig.write_text('coil_in = "tissue"\n[limits]\ntemperature_rise = "8 degC"\n')
    person.choose("truncation-adaptive")
    setup = person.window.setup
    setup.load(setup.rig, str(rig))
    person.until(lambda: setup.passed and setup.passed[0].coil_in)
    assert "1 warning" in setup.verdict.text() and setup.card.tone == "warning"
    assert "to 45 °C" in setup.details.toPlainText()
    assert re.search(r"in about \d+ min \(\d+ to \d+ min\)", setup.details.toPlainText())
    person.open_session()
    person.click(person.control_bar.arm)
    assert "to 45 °C" in person.question.text
    assert re.search(r"\d+ to \d+ min left", person.control_bar.remaining.text())
