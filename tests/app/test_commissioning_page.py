"""Commissioning through the window's own widgets."""

import tomllib

import pytest
from commissioning_driver import VALUES, Commissioner
from PySide6.QtCore import Qt
from PySide6.QtGui import QDesktopServices

from stimrig.app.background import commissioning_job
from stimrig.commissioning.wiring_draft import SCOPES, WIRINGS, Attached
from stimrig.engine.messages import CREEPS, NOT_SAFE, SAFE
from stimrig.rig.locks import holding


@pytest.fixture
def lab(person):
    return Commissioner(person)


def stated(lab):
    return tomllib.loads(lab.path.read_text(encoding="utf-8"))


def begin_rehearsal(lab, wiring="simulated"):
    lab.give_file(lab.page.rehearse)
    lab.person.pick(lab.form.wiring, WIRINGS[wiring])
    lab.wait()
    lab.save()


def test_from_an_empty_folder_to_the_dry_run_of_a_day(lab, person, monkeypatch):
    page, window, opened = lab.page, person.window, []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: opened.append(url.toLocalFile()))
    begin_rehearsal(lab, "simulated-mydaq")
    assert set(lab.form.typed().values()) == {""}
    lab.save({key: VALUES.get(key, "") for key in lab.form.fields} | {"capacitance": "680 V"})
    assert "capacitance" in page.panel.error.text.text()
    lab.choose("gate")
    assert '"values" must pass before' in page.panel.instructions.text()
    assert not page.panel.action.isVisible()
    lab.choose("values")
    lab.save({"capacitance": "680 uF"})  # All the others are still there.
    lab.save()

    def watch(ask):
        assert window.pages.title == "Commissioning" and window.size().toTuple() == (1366, 700)
        assert ask.topic != "fault" and not window.settings.value("unfinished")

    last_words = {}
    while lab.standings[step := page.steps.chosen] == "to do":
        assert page.panel.expected.text().startswith("Expected: ")
        assert lab.run_step(watch)[0].topic == "arm"
        assert lab.standings[step] == "passed", page.verdict.text.text()
        assert window.mode == "idle" and not person.question
        last_words[step] = page.safety.text.text()
    assert (last_words["cable-mydaq"], last_words["validation"]) == (NOT_SAFE, f"{SAFE} {CREEPS}")
    assert [name for name, standing in lab.standings.items() if standing != "passed"] == ["heat"]
    assert not window.file_actions.recent()
    lab.press(page.record)
    assert opened == [(person.folder / "rig-commissioning.html").as_posix()]

    person.click(page.use)
    setup = window.setup
    person.pick(setup.protocol.choice, "in-vivo-day")
    person.until(lambda: setup.passed and setup.protocol.source == "in-vivo-day")
    assert (window.pages.title, setup.verdict.text()) == ("Set-up", "The rig can do this")
    assert setup.passed[0].commissioning["validation"].passed


def test_quitting_asks_about_a_half_typed_form(lab, person):
    begin_rehearsal(lab)
    assert not person.window.confirmations.anything_unsaved
    person.type(next(iter(lab.form.fields.values())), "68")
    assert not person.window.close()
    assert "is not saved in the rig file" in person.question.text
    person.answer("Discard it")
    assert not person.window.isVisible()


def test_a_wrong_part_is_found_and_its_measured_value_accepted(lab, person):
    lab.give_file(lab.page.rehearse)
    lab.press(lab.page.wrong)
    lab.save({"divider_ratio": "<b>many</b>"})
    assert "divider_ratio" in lab.page.panel.error.text.text()
    lab.save({"divider_ratio": "120"})
    for typed in ({}, VALUES, {}):
        lab.save(typed)
    assert (lab.page.steps.chosen, lab.standings["parts"]) == ("parts", "failed")
    assert "divider.ratio = 120" in lab.page.suggestion.text.text()
    assert stated(lab)["divider"]["ratio"] == 100
    person.press(Qt.Key.Key_Space)  # on "Use these values"
    lab.wait()
    assert stated(lab)["divider"]["ratio"] == 120 and "simulation" not in stated(lab)
    lab.save()
    assert (lab.page.steps.chosen, lab.standings["parts"]) == ("inputs", "passed")


def test_a_stopped_step_stays_open_and_a_rig_that_cannot_be_opened_fails_it(lab, person):
    begin_rehearsal(lab)
    lab.save(VALUES)
    lab.save()
    person.click(lab.page.panel.action)
    person.until(lambda: person.question)
    person.press(Qt.Key.Key_Escape)
    lab.wait()
    assert (person.window.mode, lab.standings["inputs"]) == ("idle", "to do")
    assert "inputs" not in stated(lab)["commissioning"]
    with holding(lab.page.overview.commissioning.rig(), lab.path):
        assert lab.run_step() == []
    assert lab.standings["inputs"] == "failed"
    assert "holds this rig" in stated(lab)["commissioning"]["inputs"]["finding"]


def test_a_real_rig_is_wired_from_what_is_listed_and_taken_up_from_the_dry_run(lab, person, monkeypatch):
    listed = Attached([("Dev10", "USB-6341"), ("myDAQ2", "NI myDAQ")], [("COM7", "a board")])
    monkeypatch.setattr(commissioning_job, "list_attached", lambda simulated: listed)
    lab.give_file(lab.page.new)
    form, page, setup = lab.form, lab.page, person.window.setup
    lab.save()
    assert "choose its port" in page.panel.error.text.text() and not lab.path.exists()
    person.pick(form.fields["board", "port"], "COM7")
    person.pick(form.fields["mydaq", "device"], "myDAQ2")
    lab.fill({("emg", "device"): "Dev1"})
    person.pick_row(form.table, 3)
    person.click(form.remove)
    person.click(form.add)
    lab.type_in_cell(6, 0, "EDL")
    for scope in (SCOPES["tds3014b"], "None"):
        person.pick(form.scope, scope)
        lab.wait()
        assert (("scope", "address") in form.fields) == (scope != "None")
    lab.type_in_cell(6, 2, "ai6")
    lab.save()
    instruments = stated(lab)["instruments"]
    assert [each.get("device", each.get("port")) for each in instruments.values()] == [
        "COM7",
        "myDAQ2",
        "Dev1",
    ]
    assert instruments["emg"]["inputs"] == {
        "LG": "ai0",
        "TA": "ai2",
        "Sol": "ai3",
        "sync": "ai4",
        "EDL": "ai6",
    }
    lab.save(VALUES)
    assert set(lab.form.typed().values()) == {""} and not page.wrong.isVisible()
    before = lab.path.read_bytes()
    lab.give_file(page.rehearse)
    assert "already describes a rig" in page.panel.error.text.text() and lab.path.read_bytes() == before

    person.click(page.use)
    person.until(lambda: setup.passed and setup.rig.path)
    assert "Unverified: the parts" in setup.details.toPlainText()
    assert setup.commission.text() == "Commission this rig…"
    lab.press(setup.commission)
    person.until(lambda: person.window.pages.title == "Commissioning")
    assert page.steps.chosen == "parts"


def test_set_up_saves_only_what_was_edited_and_shows_no_results(lab, person):
    begin_rehearsal(lab)
    before = f"# Bench 2, by the window\n{lab.path.read_text(encoding='utf-8')}"
    lab.path.write_text(before, encoding="utf-8")
    person.click(lab.page.use)
    editor = person.window.setup.rig
    person.until(lambda: person.window.setup.passed and editor.path)
    assert not any("commissioning" in schema.get("properties", {}) for _, schema, _ in editor.sections())
    for name in ("first", "second"):
        person.type(editor.form.fields["name"], name)
        editor.saving.emit(lab.path, lambda: None)
        person.until(lambda: not editor.changed)
        assert lab.path.read_text(encoding="utf-8") == before.replace('name = "rig"', f'name = "{name}"')
