"""The driver that docs/instruments.md shows, installed as another package and used by the real command."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

from stimrig import open_session
from stimrig.rig.config import BUILTIN

PAGE = Path(__file__).parents[2] / "docs" / "instruments.md"


def install(folder):
    """Lay out what pip would make of the page's module and entry points."""
    text = PAGE.read_text("utf-8").partition("## An instrument from another package")[2]
    code, project = (re.search(f"```{kind}\n(.*?)```", text, re.DOTALL)[1] for kind in ("python", "toml"))
    (folder / "acme_scope.py").write_text(code, "utf-8")
    (record := folder / "acme_scope-1.0.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-scope\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text(
        "".join(
            f"[{group}]\n" + "".join(f"{name} = {target}\n" for name, target in points.items())
            for group, points in tomllib.loads(project)["project"]["entry-points"].items()
        )
    )


def test_its_scope_validates_the_stimulator(tmp_path):
    install(tmp_path)
    rig = (BUILTIN / "simulated-bench.toml").read_text("utf-8")
    (tmp_path / "rig.toml").write_text(re.sub(r'driver = "tds3014b"\naddress = .*', 'driver = "acme"', rig))
    (tmp_path / "p.toml").write_text(
        '[[block]]\nkind = "bench-validation"\nvoltages = "200 V"\ndurations = "300 us"'
    )
    words = ["run", "p.toml", "--rig", "rig.toml", "--fast", "--json", "--out", "s.h5"]
    done = subprocess.run(
        [sys.executable, "-m", "stimrig", *words],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        encoding="utf-8",
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    results = [line for line in map(json.loads, done.stdout.splitlines()) if line["event"] == "result"]
    assert results[-1]["summary"].startswith("1 of 1 pulses pass")

    session = open_session(tmp_path / "s.h5")
    assert session.header.instruments["scope"] == {"identity": "Acme 1"}
    assert session.trials[0].traces["scope"].rate == 10e6
