import pytest

from stimrig.app.dialogs.common import AnalysisDialog
from stimrig.results.analysis import analyse


def test_named_windows_are_typed_and_chosen(person, recorded):
    person.menu("open")
    person.give_file(recorded)
    person.until(lambda: person.window.mode == "replay")
    person.settle()
    assert not person.page.windows.isVisible()
    person.menu("settings")
    dialog = person.window.findChild(AnalysisDialog)
    person.type(dialog.form.fields["windows"], "M=2ms:8ms; FDI/late=8ms:20ms")
    person.click(dialog.apply)
    assert 'a channel "FDI"' in dialog.problem.text()
    person.type(dialog.form.fields["windows"], "M=2ms:8ms; LG/late=8ms:20ms")
    person.click(dialog.apply)
    person.settle()
    assert [person.page.windows.itemText(index) for index in (0, 1)] == [
        "Window M: 2 to 8 ms",
        "Window late: 8 to 20 ms (LG)",
    ]

    person.page.windows.activated.emit(1)
    person.settle()
    (curve, *_), expected = person.session_model.analysis.curves, analyse(recorded, window="8ms:20ms").curves
    assert curve.y == pytest.approx(expected[0].y)
    assert [plot.analysed for plot in person.page.sweeps.plots] == ["late", "", "", ""]
