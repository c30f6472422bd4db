"""The compiled code is kept between processes, wherever the package is installed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import stimrig

PROGRAM = """
from stimrig.model import scenarios
from stimrig.model.solver import kernel
print(scenarios.load_scenario("kagan-rlc").threshold().amplitude)
print(len(kernel.advance.compiled.stats.cache_hits))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is moved by XDG_CACHE_HOME")
def test_an_install_that_cannot_be_written_to_caches_for_the_user_and_mends_a_torn_cache(tmp_path):
    unwanted = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(stimrig.__file__).parent, tmp_path / "stimrig", ignore=unwanted)
    (tmp_path / "stimrig" / "model" / "solver" / "__pycache__").touch()
    # A processor with no wide registers gives the same answer.
    settings = {"XDG_CACHE_HOME": str(tmp_path / "user"), "NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": ""}

    def was_cached():
        command = [sys.executable, "-c", PROGRAM]
        threshold, hits = subprocess.check_output(command, cwd=tmp_path, env=os.environ | settings).split()
        assert float(threshold) == pytest.approx(170.6, rel=0.001)
        return hits == b"1"

    assert not was_cached()
    [index] = (tmp_path / "user").rglob("*.nbi")
    index.write_bytes(b"")
    assert not was_cached()
    assert was_cached()
    with (tmp_path / "stimrig" / "model" / "solver" / "simd.py").open("a", encoding="utf-8") as file:
        file.write("# changed\n")
    assert not was_cached()
