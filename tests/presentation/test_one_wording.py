"""The terminal and the report show one result in the same words and digits."""

import re
from html import unescape

import pytest

import stimrig
from stimrig import log
from stimrig.cli import terminal, window
from stimrig.presentation.formats import figure
from stimrig.protocol.steps import STOP, Ask, Reply
from stimrig.record.session import open_session
from stimrig.report import page

KEY = re.compile(r"\b[a-z]+_[a-z]+\b")


@pytest.fixture(scope="module")
def animals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("animals")
    return [stimrig.run("demo", folder / f"rat{seed}.h5", seed=seed, fast=True).path for seed in (1, 2)]


@pytest.fixture
def reported(cli, tmp_path, monkeypatch):
    """The tables of a report, each as its rows of cells, the header first."""
    monkeypatch.setattr(page, "saved", lambda figure, kinds: dict.fromkeys(kinds, b""))

    def tables(*files):
        assert cli("report", *files, "--out", tmp_path / "r.html").code == 0
        html = (tmp_path / "r.html").read_text(encoding="utf-8")
        return [
            [list(map(unescape, re.findall(r"<t[hd] .*?>(.*?)</t", row))) for row in table.split("</tr>")]
            for table in re.findall(r"<table>.*?</table>", html, re.DOTALL)
        ]

    return tables


def assert_printed(out, tables, column, but=()):
    """The header and the first row of the report's table with that column are lines of `out`."""
    header, first, *_ = next(table for table in tables if column in table[0])
    lines = [re.split(r" {2,}", line) for line in out.splitlines()]
    for row in (header, first):
        assert [cell for name, cell in zip(header, row, strict=True) if cell and name not in but] in lines


def test_a_sessions_tables(cli, animals, reported):
    tables, fit = reported(animals[0]), cli("fit", animals[0]).out
    assert_printed(fit, tables, "Midpoint (C, J)", but=["Latency (ms)"])
    assert "20 % of maximum" in fit and "M-wave" in fit and "peak-to-peak" in fit
    for column in ("300 µs", "Chronaxie (µs)"):
        assert_printed(cli("strength-duration", animals[0]).out, tables, column)


def test_a_cohorts_tables(cli, animals, reported):
    tables, out = reported(*animals), cli("stats", *animals).out
    for column in ("F", "Cohen's dz"):
        assert_printed(out, tables, column)
    assert KEY.findall(out) == []


def test_statistics_of_a_table_keep_its_own_words(cli, tmp_path):
    rows = [f"{rat},{dose},LG,{rat * dose + rat**2}" for rat in (1, 2, 3) for dose in (0.12345, 20)]
    (tmp_path / "t.csv").write_text("\n".join(["animal,dose_x,side_x,A", *rows]))
    out = cli("stats", tmp_path / "t.csv", "--within", "dose_x", "--value", "A", "--by", "side_x").out
    assert set(KEY.findall(out)) == {"dose_x", "side_x"}
    assert "0.12345 − 20" in out and "plateau" not in out


def test_a_micro_coils_tables(cli, series, reported):
    tables, out = reported(series.order.out), cli("fit", series.order.out).out
    for column in ("Before (Hz)", "50 % block at", "Recorded"):
        assert_printed(out, tables, column)


def test_the_model_commands_use_the_glossary(cli):
    assert re.search(r"Fibre threshold +228.1 V", cli("model", "threshold", "kagan-igbt").out)
    out = cli(
        "model", "sweep", "kagan-igbt", "--vary=gap=0mm,1mm", "--vary=duration=0.3ms,1ms", "--jobs=1"
    ).out
    assert "Fibre threshold (V)" in out and "228.1 " in out and KEY.findall(out) == []


def test_a_run_names_its_amplitudes_and_rounds_them_as_the_window_does(cli, tmp_path):
    out = cli("run", "demo", "--fast", "--seed", 1, "--out", tmp_path / "s.h5").out
    assert out.count("M-wave") == out.count("peak-to-peak") == 1
    sizes = [size for trial in open_session(tmp_path / "s.h5").trials for size in trial.amplitudes.values()]
    assert re.findall(r"(\S+) mV", out) == [figure(size, 1e3) for size in sizes]


def test_noise_is_in_microvolts_rms_in_the_report_too(animals, reported):
    header, first, *_ = next(table for table in reported(animals[0]) if "Clipped" in table[0])
    assert first[header.index("Noise")].endswith(" µV rms")


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_run_tells_of_a_fault_once(cli, tmp_path, flags):
    done = cli("run", "demo", "--fast", "--out", tmp_path / "s.h5", "--fault", "misfire@2", *flags)
    for_people = done.err if flags else done.out + done.err
    assert done.code == 1 and for_people.count("Check the gate lead") == 1
    assert "Check the gate lead" in done.err and "stopped by a fault (misfire)" in done.err


def test_the_operators_question_does_not_repeat_the_fault():
    asked = []
    operator = terminal.without_repeats(lambda ask: asked.append(ask) or Reply(STOP))
    fault, bleed = Ask("Misfire.", "fault", (STOP,)), Ask("Hold the hand switch.", "bleed")
    assert [operator(ask) for ask in (fault, bleed)] == [Reply(STOP)] * 2
    assert "Misfire" not in asked[0].text and asked[0].choices == fault.choices and asked[1] is bleed


def test_the_windows_log_is_named_for_it(cli, monkeypatch):
    roles = []
    monkeypatch.setattr(log, "start", roles.append)
    monkeypatch.setattr(window, "run", lambda args: 0)
    for words in ([], ["replay", "absent.h5"], ["fit", "absent.h5"]):
        cli(*words)
    assert roles == ["window", "window", "command"]
