"""What a release promises: its Python names, commands and file keys, and that its files still open."""

import argparse
import dataclasses
import inspect
import shutil
import subprocess
import sys
from pathlib import Path
from typing import get_args

import h5py
import pytest
from pydantic import BaseModel

import stimrig
from stimrig.cli.main import build_parser
from stimrig.model.coil import CoilTable
from stimrig.model.scenarios import SCENARIOS
from stimrig.protocol.blocks.registry import BLOCKS
from stimrig.protocol.file import Protocol, builtin_protocols
from stimrig.record import events, layout
from stimrig.results.trials import COLUMNS
from stimrig.rig.config import RigFile, builtin_rigs
from stimrig.rig.tables import StepRecord
from stimrig.rig.wiring import driver_class
from stimrig.sim.faults import FAULTS

HERE = Path(__file__).parent
DRIVERS = ("nidaqmx", "gate-board", "tds3014b", "afg1022", "keithley2231a", "cerebus", "lsl", "oscilloscope")


def python_names():
    for name in stimrig.__all__:
        thing = getattr(stimrig, name)
        yield f"python {name}", []
        if inspect.isfunction(thing) or dataclasses.is_dataclass(thing):
            yield f"python {name}()", list(inspect.signature(thing).parameters)


def commands(parser, words="stimrig"):
    yield f"command {words}", [flag for action in parser._actions[1:] for flag in action.option_strings]
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, child in action.choices.items():
                yield from commands(child, f"{words} {word}")


def keys(model, path):
    yield f"keys {path}", [field.alias or name for name, field in model.model_fields.items()]
    for name, field in model.model_fields.items():
        for inner in (field.annotation, *get_args(field.annotation)):
            if inspect.isclass(inner) and issubclass(inner, BaseModel) and inner is not CoilTable:
                yield from keys(inner, f"{path}.{name}")


def surface():
    found = dict([*python_names(), *commands(build_parser())])
    tables = {"rig": RigFile, "coil": CoilTable, "protocol": Protocol, "commissioning step": StepRecord}
    tables |= {f"block {kind}": block for kind, block in BLOCKS.items()}
    tables |= {f"driver {name}": driver_class(name).Settings for name in DRIVERS}
    tables |= {f"scenario {name}": scenario for name, scenario in SCENARIOS.items()}
    for path, model in tables.items():
        found |= dict(keys(model, path))
    lists = {
        "rigs": builtin_rigs(),
        "protocols": builtin_protocols(),
        "faults": FAULTS,
        "trial columns": COLUMNS,
    }
    return {name: words for name, words in (found | lists).items() if f"{name}()" not in found}


def test_the_public_surface_is_the_pinned_one():
    """Add what is new to public.txt. Nothing may ever leave it, and arguments keep their order."""
    lines = (HERE / "public.txt").read_text(encoding="utf-8").splitlines()
    pinned = {name: words.split() for name, _, words in (line.partition(":") for line in lines)}
    assert {name: list(words) for name, words in surface().items()} == pinned


def test_help_loads_no_heavy_library():
    script = "import sys, stimrig.cli.main as m; m.build_parser([]).format_help(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"numpy", "pydantic", "PySide6", "h5py"} & set(loaded.split())


def test_there_is_a_kept_session_of_every_format_version():
    versions = set()
    for path in (HERE / "sessions").glob("*.h5"):
        with h5py.File(path) as file:
            versions.add(file.attrs["format_version"])
    assert versions == set(range(1, layout.FORMAT_VERSION + 1))


@pytest.fixture
def kept(tmp_path):
    return shutil.copytree(HERE / "sessions", tmp_path / "kept")


def test_a_version_1_session_opens_whole(kept, cli):
    session = stimrig.open_session(kept / "version-1.h5")
    with h5py.File(kept / "version-1.h5") as file:
        assert [trial.energy for trial in session.trials] == list(file["trials/energy_j"])
        assert (session.trials[0].sweeps["LG"].samples == file["sweeps/LG/samples"][0]).all()
    assert [trial.status for trial in session.trials] == ["ok", "excluded", "misfire", "ok"]
    assert [trial.set_voltage for trial in session.trials] == [200, 260, 320, 380]
    assert session.exclusions == {2: "the animal moved"}
    assert [note.text for note in session.of(events.Note)] == ["Saline at 37 °C"]
    assert [fault.name for fault in session.of(events.Faulted)] == ["misfire"]
    assert (session.subject["id"], session.header.seed, session.outcome) == ("simulated-1", 1, "finished")
    assert set(session.trials[0].traces) == {"current", "predicted_current"}
    assert stimrig.load_rig().muscles[0] in session.trials[0].calibrated
    for command in ("trials", "fit"):
        assert cli(command, kept / "version-1.h5").code == 0


def test_a_version_1_journal_is_recovered_and_resumed(kept):
    path = kept / "version-1-crashed.h5"
    assert [trial.status for trial in stimrig.open_session(path).trials] == ["ok", "unknown"]
    session = stimrig.run(kept / "version-1.toml", path, resume=True, fast=True)
    assert [trial.set_voltage for trial in session.trials] == [200, 260, 320, 380]
