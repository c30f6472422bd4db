import gc

import pytest
from window_driver import Driver

import stimrig
from stimrig.app import sound
from stimrig.app.background import jobs, worker
from stimrig.app.panels import prompts


class InThread:
    """Stands in for the worker's process, which takes seconds to start."""

    def call(self, function, arguments, progress):
        return worker.attempt(function, arguments)

    def close(self):
        pass


@pytest.fixture(autouse=True)
def _no_collection_inside_qt():
    """As in the program itself: a widget that the collector destroys in the midst of a Qt call crashes it."""
    gc.disable()
    yield
    gc.enable()


@pytest.fixture
def sounds(monkeypatch):
    played = []
    monkeypatch.setattr(sound, "play", played.append)
    return played


@pytest.fixture
def windows(qapp, qtbot, tmp_path, monkeypatch, sounds):
    """Opens windows that share one settings file. An exception in a slot fails the test, through qtbot."""
    monkeypatch.setattr(prompts, "SETTLE_MS", 20)
    monkeypatch.setattr(jobs, "Worker", InThread)
    opened = []

    def open_one():
        opened.append(Driver(tmp_path))
        return opened[-1]

    yield open_one
    for each in opened:
        each.close()


@pytest.fixture
def person(windows):
    return windows()


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    path = tmp_path_factory.mktemp("recorded") / "demo.h5"
    stimrig.run("demo", path, seed=1, fast=True)
    return path
