"""The checks of benchmarks/public_data.py, each of which must meet its target."""

import runpy
from pathlib import Path

import pytest

SETS = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "public_data.py"))["SETS"]
NEEDS = {"spike2": "neo", "abf": "neo", "tdms": "nptdms"}


@pytest.mark.parametrize("name", SETS)
def test_each_set_gives_its_reference(name, shared, tmp_path):
    if name in NEEDS:
        pytest.importorskip(NEEDS[name])
    rows = SETS[name](shared / "data" / name, tmp_path)
    assert rows
    assert [row for row in rows if row.target and not row.met] == []
