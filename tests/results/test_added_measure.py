import csv
import io

import numpy as np
import pytest
from made_sessions import Made

from stimrig.analysis.measures import MEASURES, Measure
from stimrig.results.sweeps import shown_unit


@pytest.fixture
def area():
    def compute(samples, rate):
        return np.abs(samples).sum(axis=1) / rate

    MEASURES.append(Measure("area", "area", "area_mv_ms", True, True, compute))
    yield MEASURES[-1]
    MEASURES.pop()


def test_a_measure_is_one_entry_and_reaches_the_trial_rows_and_exports(area, cli, tmp_path):
    made = Made().block()
    file = made.save(tmp_path / "rat.h5")
    rows = list(csv.DictReader(io.StringIO(cli("trials", file).out)))
    sweep = made.session().trials[-1].sweeps[rows[-1]["channel"]]
    inside = sweep.samples[(sweep.times > 1.999e-3) & (sweep.times < 16.001e-3)]
    assert float(rows[-1]["area_mv_ms"]) == pytest.approx(np.abs(inside).sum() / sweep.rate * 1e6, rel=0.01)
    assert list(rows[0])[-2:] == ["area_mv_ms", "other_area"]
    assert shown_unit("V", area) == (1e6, "mV·ms")

    assert cli("export", file, "--out", tmp_path / "rat.csv").code == 0
    assert "area_mv_ms" in (tmp_path / "rat.csv").read_text(encoding="utf-8")
