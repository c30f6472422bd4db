"""Stimuli that are weak, remarks that are none, and markers that come early, through LabChart's text."""

import re
import shlex

import numpy as np
import openpyxl
import pytest
from lab_files import evoked, pulses
from pytest import approx

from stimrig.analysis.auto_window import find_window
from stimrig.analysis.measures import Window
from stimrig.trace import Trace

RATE, TIMES, SIZES = 2000, [0.2, 0.5, 0.8, 1.1], [1, 2, 3, 4]
EMG = evoked(RATE, 1.3, TIMES, SIZES, artefact=3, noise=1e-3)
WINDOW = ("--window", "4ms:10ms")


def rows(second=None, comments=(), name="Stimulus", emg=EMG):
    columns = [np.arange(len(emg)) / RATE, emg, *([] if second is None else [second])]
    body = np.column_stack(columns).round(6).tolist()
    for text, time in comments:
        body[round(time * RATE)].append(f"#* {text}")
    header = [["ChannelTitle=", "TA", name], ["Range=", "10 mV", "10 V"]]
    return [["Interval=", "0.0005 s"], *(row[: len(columns)] for row in header), *body]


@pytest.fixture
def saved(tmp_path):
    def save(table):
        (tmp_path / "a.txt").write_text("".join("\t".join(map(str, row)) + "\n" for row in table))
        return tmp_path / "a.txt"

    return save


def line(heights):
    return sum(pulses(RATE, 1.3, [time], height) for time, height in zip(TIMES, heights, strict=True))


def times(session):
    return [trial.time for trial in session.trials]


def advice(session):
    return shlex.split(re.search(r"stimul\w+, say (.*)", session.notes)[1])


def test_a_monitors_weak_pulses_are_taken(saved, imported):
    session = imported(saved(rows(line([0.1, 0.3, 2, 5]))), *WINDOW)
    assert times(session) == approx(TIMES)


def test_small_pulses_on_a_ttl_line_are_only_offered(saved, imported):
    path = saved(rows(line([0.1, 5, 5, 5])))
    first = imported(path, *WINDOW)
    assert times(first) == approx(TIMES[1:])
    assert times(imported(path, *WINDOW, *advice(first))) == approx(TIMES)


def test_weak_artefacts_are_offered(saved, imported):
    path = saved(rows(emg=line([0.05, 5, 5, 5]) + evoked(RATE, 1.3, [], [], noise=1e-3)))
    first = imported(path, "--trigger", "artefact", *WINDOW)
    assert times(imported(path, "--trigger", "artefact", *WINDOW, *advice(first))) == approx(TIMES)


@pytest.mark.parametrize("at", [[0.35], [0.15, 0.62]])
def test_a_remark_is_no_stimulus(saved, refused, at):
    assert "keeps time" in refused(saved(rows(comments=[("moved", time) for time in at])))


@pytest.mark.parametrize("trigger", ["artefact:TA", "Channel 2", "R128"])
def test_markers_that_come_early_are_doubted(saved, imported, trigger):
    comments = [("TMS", time - 0.075) for time in TIMES]
    comments += [("R128", time) for time in TIMES if trigger == "R128"]
    path = saved(rows(line([5] * 4) if trigger == "Channel 2" else None, comments, "Channel 2"))
    first = imported(path, *WINDOW)
    assert "75 ms after" in first.notes and "--window 74" not in first.notes
    assert advice(first) == ["--trigger", trigger]
    assert times(imported(path, *WINDOW, *advice(first))) == approx(TIMES)


def test_labchart_without_its_header_or_in_a_workbook(saved, imported, millivolts, tmp_path):
    table, book = rows(comments=[("TMS", time) for time in TIMES]), openpyxl.Workbook()
    bare = imported(saved(table[3:]), "--unit", "mV", *WINDOW)
    assert millivolts(bare, "Channel 1") == approx(SIZES, abs=0.01)
    for row in table:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert millivolts(imported(tmp_path / "a.xlsx", *WINDOW), "TA") == approx(SIZES, abs=0.01)


def test_a_window_begins_after_blanked_samples_and_their_artefact():
    t, noise = np.arange(200) / 3200, np.random.default_rng(0).normal(0, 0.01, (12, 200))
    wave = np.sin((t - 0.005) * 200 * np.pi) * np.sin(np.pi * np.clip((t - 0.005) / 0.02, 0, 1)) ** 2
    sweeps = (np.linspace(0, 2, 12)[:, None] * wave + noise + 0.09 * (t == t[7])) * (t > 0.002)
    window = find_window([Trace(each, 3200, 0.0, "V") for each in sweeps], Window()).window
    assert 0.003 < window.start < 0.007


def test_a_large_file_shows_progress_and_clipping_is_noted(saved, imported, monkeypatch):
    monkeypatch.setattr("stimrig.cli.import_._SMALL_FILE", 1000)
    wave = np.convolve(evoked(RATE, 1.3, TIMES, SIZES), np.hanning(5))[: len(EMG)]
    emg = np.clip(wave + evoked(RATE, 1.3, [], [], noise=1e-3), -1.5, 1.5)
    notes = imported(saved(rows(line([5] * 4), emg=emg)), "--window", "4ms:14ms").notes
    assert "100 %" in notes and '"TA" is clipped in' in notes


def test_a_small_file_shows_no_progress(saved, imported, monkeypatch):
    monkeypatch.setattr("stimrig.cli.import_._SHORT_WAIT", np.inf)
    assert "Importing" not in imported(saved(rows(line([5] * 4))), *WINDOW).notes


def test_qtracs_file_is_sent_on(tmp_path, refused):
    (tmp_path / "a.MEM").write_text(" File:\tC:\\QTRAC\\a.QZD\n")
    assert "stimrig strength-duration" in refused(tmp_path / "a.MEM")
