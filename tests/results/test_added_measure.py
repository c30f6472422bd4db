import csv
import io

import pytest
from made_sessions import Made

from stimrig.analysis.measures import MEASURES, Measure


@pytest.fixture
def crest():
    MEASURES.append(
        Measure("crest", "crest", "crest_mv", True, False, lambda samples, _: samples.max(axis=1))
    )
    yield
    MEASURES.pop()


def test_a_measure_is_one_entry_and_reaches_the_trial_rows_and_exports(crest, cli, tmp_path):
    file = Made().block().save(tmp_path / "rat.h5")
    rows = list(csv.DictReader(io.StringIO(cli("trials", file).out)))
    assert float(rows[-1]["crest_mv"]) == pytest.approx(float(rows[-1]["amplitude_mv"]) / 2, rel=0.01)
    assert list(rows[0])[-2:] == ["crest_mv", "other_crest"]

    assert cli("export", file, "--out", tmp_path / "rat.csv").code == 0
    assert "crest_mv" in (tmp_path / "rat.csv").read_text(encoding="utf-8")
