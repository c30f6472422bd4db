import math

import numpy as np
import pytest

from stimrig.analysis.measures import MEASURES, Measure, Measures
from stimrig.analysis.strength_duration import threshold_law
from stimrig.presentation import formats, measures, tables, terms


def test_numbers():
    assert formats.runs([7, 3, 20, 21, 22]) == "3, 7, 20-22"
    assert formats.quantities([3e-4, None, 5e-5, 2e-3], "s") == "50 µs, 300 µs and 2 ms"
    assert measures.spread(0.01234, 0.00456) == "0.0123 ± 0.0046"
    assert [measures.p_value(p) for p in (1e-9, 0.0499, 0.0501)] == ["< 0.0001 *", "0.0499 *", "0.0501"]
    assert [formats.length(s) for s in (45, 123, 3900)] == ["45 s", "2 min", "1 h 05 min"]
    assert formats.span([0.0, 0.0]) == "0 to 0"


def test_headings():
    assert [tables.heading(key) for key in ("duration_us", "n", "coil")] == ["Duration (µs)", "n", "Coil"]
    assert formats.with_unit(terms.term("A"), "mV") == "plateau (A, mV)"


def test_a_failed_fit_is_said_to_be_interpolated_only_if_it_was():
    assert terms.fit_status("no_finite_fit", "interpolation") == "fit failed; interpolated"
    assert terms.fit_status("no_finite_fit", None) == "fit failed"


@pytest.mark.parametrize("method", ["weiss", "weiss-current", "weiss-relative", "lapicque"])
def test_threshold_at_the_chronaxie_is_twice_the_rheobase(method):
    duration = np.array([terms.chronaxie(method, 150e-6)])
    assert threshold_law(method, None)(duration, 150e-6) == pytest.approx(2)


def test_a_membrane_has_the_chronaxie_of_lapicques_law():
    assert terms.chronaxie("waveform", 1.0) == math.log(2)
    assert terms.chronaxie("waveform", None) is None


def test_a_new_measure_gets_its_columns(monkeypatch):
    added = Measure("sum", "sum", "sum_mv_ms", True, True, lambda sweeps, rate: sweeps.sum(axis=1) / rate)
    monkeypatch.setattr(measures, "MEASURES", [*MEASURES, added])
    headings = [measures.trial_heading("LG", each, "V") for each in measures.per_trial()]
    assert headings == ["LG p-p (mV)", "LG lat. (ms)", "LG sum (mV·ms)"]
    sweeps = [Measures(computed={"sum": value}) for value in (1e-6, 3e-6)]
    assert measures.mean_cells(sweeps, "V")["Sum (mV·ms)"] == "2.00 ± 1.41"
