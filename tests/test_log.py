"""The diagnostic log, each time in a process of its own."""

import json
import os
import subprocess
import sys
import textwrap

import pytest


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("STIMRIG_LOG", str(tmp_path / "log"))
    return tmp_path / "log"


def python(*words):
    return subprocess.run([sys.executable, *map(str, words)], capture_output=True, text=True, timeout=120)


def script(text):
    return python("-c", "from stimrig import log\n" + textwrap.dedent(text))


def written(folder, role=""):
    return "".join(path.read_text(encoding="utf-8") for path in sorted(folder.glob(f"*{role}-*.log")))


def test_uncaught_errors_of_every_thread_are_logged_and_still_printed(folder):
    done = script("""
        import threading
        log.start("command")
        thread = threading.Thread(target=lambda: {}["in a thread"])
        thread.start(), thread.join()
        1 / 0
    """)
    for text in (written(folder), done.stderr):
        assert "KeyError: 'in a thread'" in text and "ZeroDivisionError" in text and "Traceback" in text


def test_a_hard_crash_is_logged(folder):
    done = script("import os; log.start('engine'); log.flush(30); os.abort()")
    assert done.returncode and "Fatal Python error" in written(folder)


@pytest.mark.parametrize("disk", ["threading.Event().wait()", "raise OSError(28, 'No space left')"])
def test_a_disk_that_hangs_or_is_full_delays_nobody(folder, disk):
    done = script(f"""
        import os, threading
        def write(*_):
            {disk}
        os.write = write
        log.start("engine")
        for number in range(5 * log.BACKLOG):
            log.logger.info("entry %d", number)
        assert log._entries.qsize() <= log.BACKLOG
        log.flush()
    """)
    assert (done.returncode, done.stderr) == (0, "")


def test_files_rotate_within_the_bounds_and_other_files_stay(folder):
    folder.mkdir()
    (folder / "stimrig-notes.log").write_text("mine")
    script("""
        log.FILE_BYTES, log.FOLDER_BYTES = 1000, 5000
        log.start("engine")
        for number in range(500):
            log.logger.info("entry %d", number)
        log.flush(30)
    """)
    assert "entry 499" in written(folder) and "entry 0" not in written(folder)
    assert sum(path.stat().st_size for path in folder.iterdir()) < 5200
    assert (folder / "stimrig-notes.log").exists()


def test_help_does_not_touch_the_log_and_an_unwritable_folder_breaks_nothing(folder, tmp_path):
    assert "stimrig.log" not in python("-X", "importtime", "-m", "stimrig", "--help").stderr
    folder.write_text("a file where the folder should be")
    done = python("-m", "stimrig", "init", tmp_path / "lab")
    assert done.returncode == 0 and "Traceback" not in done.stderr


def test_a_script_keeps_its_own_logging_and_hooks_and_its_engine_logs(folder, tmp_path):
    done = script(f"""
        import faulthandler, logging, sys, threading, stimrig
        logging.basicConfig(level=logging.INFO)
        before = sys.excepthook, threading.excepthook, faulthandler.is_enabled()
        def steps():
            yield stimrig.Wait(0.1)
        stimrig.run(steps, {str(tmp_path / "s.h5")!r}, "simulated", fast=True)
        assert before == (sys.excepthook, threading.excepthook, faulthandler.is_enabled())
    """)
    assert done.returncode == 0 and "stimrig.run" not in done.stderr
    assert "stimrig.run" in written(folder, "script") and "State: running" in written(folder, "engine")


def test_a_damaged_files_cause_reaches_the_doctors_transcript(folder, tmp_path):
    (tmp_path / "bad.xlsx").write_bytes(b"PK\x03\x04 cut off")
    assert "Traceback" not in python("-m", "stimrig", "fit", tmp_path / "bad.xlsx").stderr
    done = python("-m", "stimrig", "doctor", "--json", "--transcript", tmp_path / "t.txt")
    assert json.loads(done.stdout)["log_folder"] == os.fspath(folder)
    assert "BadZipFile" in (tmp_path / "t.txt").read_text(encoding="utf-8")


def sabotage(tmp_path, monkeypatch, code):
    """Run this code first in every process, the engine's too."""
    (tmp_path / "sitecustomize.py").write_text(textwrap.dedent(code))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)


def test_a_run_finishes_while_the_logs_disk_hangs(folder, tmp_path, monkeypatch):
    hang = "import threading, stimrig.log; stimrig.log._new_file = lambda *_: threading.Event().wait()"
    sabotage(tmp_path, monkeypatch, hang)
    done = python("-m", "stimrig", "run", "threshold-hunt", "--fast", "--out", tmp_path / "s.h5")
    assert done.returncode == 0 and not folder.exists()


def test_the_engines_internal_error_is_logged_and_says_where(folder, tmp_path, monkeypatch):
    bug = "import stimrig.engine.controllers.acquisition as a; a.measure_pulse = lambda *_, **__: 1 / 0"
    sabotage(tmp_path, monkeypatch, bug)
    done = python("-m", "stimrig", "run", "threshold-hunt", "--fast", "--json", "--out", tmp_path / "s.h5")
    assert done.returncode == 1 and "The log is in" in done.stdout
    engine = written(folder, "engine")
    assert "Traceback" in engine and "ZeroDivisionError" in engine and "Fault internal-error" in engine
