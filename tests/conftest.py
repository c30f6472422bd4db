import gc
import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).parent.parent


def pytest_collection_finish():
    """The collector would otherwise spend a tenth of the time going over the libraries' own objects."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """No test reads or fills the user's cache of solutions, the log, or the record of a coil's heat."""
    os.environ["STIMRIG_CACHE"] = str(tmp_path_factory.mktemp("cache"))
    os.environ["STIMRIG_LOG"] = str(tmp_path_factory.mktemp("log"))
    os.environ["STIMRIG_STATE"] = str(tmp_path_factory.mktemp("state"))


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and specifications beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the public data in ../shared is not beside this checkout")
    return folder


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def lines(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def cli(capsys):
    """Run a stimrig command in this process."""
    from stimrig.cli.main import main

    def run(*words):
        capsys.readouterr()
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def series(tmp_path_factory):
    """Trial 1 checks the coil, 2-5 rise in amplitude, 6 and 7 in frequency, 8 is a pulse and 9 a check."""
    from micro_runs import SHORT, play, trains

    protocol = trains(
        SHORT | {"name": "<b>Frequency</b>", "frequencies": ["20 Hz", "400 Hz"]},
        {"kind": "micro-coil-pulses", "check": "after", "before": "0.2 s", "after": "0.2 s"},
        name="Amplitude",
        amplitudes=["2 V", "6 V", "8 V", "10 V"],
        check="before",
        length="3 s",
    )
    return play(tmp_path_factory.mktemp("series"), protocol)


@pytest.fixture
def stand_in():
    """The gate board's simulator, with a bench behind it."""
    from gate_rigs import Rig, StandIn

    with Rig(StandIn()) as rig:
        yield rig
