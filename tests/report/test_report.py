import base64
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from made_sessions import LATENCY, NEW, RATE, VOLTAGES, Made

from stimrig.cli.main import main
from stimrig.record.events import Exclusion, Faulted, Note, Result, Started
from stimrig.record.session import Session
from stimrig.report import drawing, page
from stimrig.report.write import write_report
from stimrig.results.analysis import analyse
from stimrig.trace import Trace
from stimrig.trial import Trial

MARKUP = '<script>alert("x")</script> <b>=1+1</b> & $a_b$'
CHANNEL = "<i>LG</i> $\\x$"
FEW = VOLTAGES[:12]


class Read(HTMLParser):
    """A report's text by section, its tags, and every address that it names."""

    def __init__(self, path):
        super().__init__()
        self.sections, self.tags, self.addresses, self.title, self.tag = {"": ""}, set(), [], "", ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tag = tag
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if data.strip() and self.tag != "style":
            self.title = data if self.tag == "h2" else self.title
            self.sections[self.title] = f"{self.sections.get(self.title, '')}{data}|"

    @property
    def drawn(self):
        prefix = "data:image/svg+xml;base64,"
        files = {
            base64.b64decode(each.removeprefix(prefix)) for each in self.addresses if each.startswith(prefix)
        }
        return {text for file in files for text in ElementTree.fromstring(file).itertext()}


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are made but not rendered, which is most of a report's time."""
    monkeypatch.setattr(page, "saved", lambda figure, kinds: dict.fromkeys(kinds, b""))


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    made = Made(MARKUP, maxima={CHANNEL: 1e-2}).block(voltages=FEW).pulse(100.0, 50e-6, status="misfire")
    made.add(Note(65.0, MARKUP), Faulted(70.0, "misfire", "No current."), Exclusion(80.0, 3, "Twitch <u>"))
    file = made.add(Result(90.0, "hunt", "Found </table>", ok=True)).save(folder / "rat.h5")
    assert (
        main(["report", str(file), "--out", str(folder / "rat.html"), "--figures", str(folder / "figures")])
        == 0
    )
    return folder / "rat.html"


def test_a_session_report_says_what_the_record_holds(report):
    sections = Read(report).sections
    assert "Simulated" in sections["Summary"]
    assert "Rattus norvegicus" in sections["Set-up"]
    for row in (f"0:01:05|operator|{MARKUP}", "misfire|No current.", "3|excluded|Twitch <u>", "37|misfire"):
        assert row in sections["Notes, faults and exclusions"]
    assert f"|{Made().criterion(50e-6):.2f}|" in sections["Recruitment"]
    assert re.search(r"waveform\|1\d\d\|(59|60|61)\.", sections["Strength-duration"])
    assert "within 2.0 %" in sections["Model against measurement"]
    assert "Figure 1" in sections["Sweeps"]
    latency = float(re.search(r"([\d.]+) ± ", sections["Statistics"])[1]) / 1e3
    assert latency == pytest.approx(LATENCY, abs=1 / RATE)
    for phrase in (
        "680 µF",
        "37 pulses",
        "80 to 300 V",
        "50, 100 and 300 µs",
        "10 s apart",
        "30 kHz",
        "2 to 16 ms",
    ):
        assert phrase in sections["Methods"]
    assert "35 were analysed (left out: 1 excluded and 1 misfire)" in sections["Methods"]


def test_the_page_needs_nothing_else_and_users_text_stays_text(report):
    read = Read(report)
    assert all(address.startswith(("data:", "#")) for address in read.addresses)
    assert not read.tags & {"script", "link", "i", "u"}
    assert MARKUP in read.sections[""]
    assert CHANNEL in read.drawn


def test_figures_are_saved_as_svg_and_pdf(report):
    pictures = sorted((report.parent / "figures").glob("*.svg"))
    assert len(pictures) == report.read_text(encoding="utf-8").count("<figure>") == 6
    for picture in pictures:
        assert ElementTree.parse(picture).getroot().tag.endswith("svg")
        assert picture.with_suffix(".pdf").read_bytes().startswith(b"%PDF")


def test_a_browser_prints_the_text_and_the_figures(report, tmp_path):
    browser, reader = shutil.which("chromium"), shutil.which("pdftotext")
    if not (browser and reader):
        pytest.skip("needs chromium and pdftotext")
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    options = [
        "--headless",
        "--no-sandbox",
        f"--user-data-dir={tmp_path}",
        f"--print-to-pdf={tmp_path / 'a.pdf'}",
    ]
    subprocess.run(
        [browser, *offline, *options, report.as_uri()], check=True, capture_output=True, timeout=200
    )
    text = subprocess.run([reader, tmp_path / "a.pdf", "-"], check=True, capture_output=True).stdout.decode()
    assert "<b>=1+1</b>" in text
    assert "Time from the stimulus (ms)" in text
    assert "Save as" not in text


def test_nothing_is_overwritten_unasked(cli, report, undrawn, tmp_path):
    session, before = report.with_suffix(".h5"), report.read_bytes()
    assert "already exists" in cli("report", session, "--out", report).err
    assert ".html" in cli("report", session, "--out", session, "--overwrite").err
    assert (
        cli("report", session, "--out", tmp_path / "new.html", "--figures", report.parent / "figures").code
        == 2
    )
    assert report.read_bytes() == before
    assert not (tmp_path / "new.html").exists()


def test_a_report_follows_the_reanalysis_options(cli, report, undrawn, tmp_path):
    options = [
        "--window",
        "2ms:9ms",
        "--low-pass",
        "2kHz",
        "--criterion",
        "50%",
        "--interpolate",
        "--exclude",
        "5",
    ]
    cli("report", report.with_suffix(".h5"), "--out", tmp_path / "a.html", *options)
    sections = Read(tmp_path / "a.html").sections
    for phrase in ("2 to 9 ms", "low-pass 2 kHz", "50 %", "interpolated linearly", "2 excluded"):
        assert phrase in sections["Methods"]
    assert "5|excluded|Excluded in this analysis." in sections["Notes, faults and exclusions"]


def test_a_cohort_report(undrawn, tmp_path):
    rats = [Made(f"rat {n}", 110 + 12 * n, {"LG": 1e-2}, seed=n).day(1.3 if n == 3 else 1) for n in range(4)]
    for rat in rats:
        rat.block([300e-6], block="Old", conditions=replace(NEW, coil="old"), shift=2)
    write_report([rat.session() for rat in rats], tmp_path / "a.html")
    sections = Read(tmp_path / "a.html").sections
    criteria = [rat.criterion(50e-6) for rat in rats[:3]]
    assert "rat 3 is left out: rejected by its controls" in sections["Summary"]
    assert f"{np.mean(criteria):.2f} ± {np.std(criteria, ddof=1):.2f} J" in sections["Summary"]
    for phrase in (
        "ANOVA by duration",
        "ANOVA by coil",
        "50 µs − 300 µs",
        "coil new − coil old",
        "Who was dropped",
    ):
        assert phrase in sections["Statistics"]
    assert "Of the 4 checked, 1 was rejected." in sections["Methods"]
    assert {"Sweeps", "Recruitment", "Strength-duration", "Model against measurement"} <= set(sections)


def test_two_sessions_are_laid_over_one_another(undrawn, tmp_path):
    pair = [
        Made(name, rheobase).block([50e-6]).session() for name, rheobase in (("before", 100), ("after", 110))
    ]
    write_report(pair, tmp_path / "a.html")
    assert "|21|" in Read(tmp_path / "a.html").sections["Overlay"]


def bare(*trials, channels=("EMG",)):
    return Session([Started("Bare", channels), *trials])


def imported(samples, count=6, **fields):
    sweeps = {"EMG": Trace(np.asarray(samples, dtype=float), 1e3, -0.01, "bpm")}
    return bare(*(Trial(n + 1, kind="imported", sweeps=sweeps, **fields) for n in range(count)))


ODD = {
    "no trials": bare,
    "no channels": lambda: bare(Trial(1, energy=1.0, duration=1e-4, kind="recruitment"), channels=()),
    "flat sweeps": lambda: imported(np.zeros(50), intensity=1.0),
    "no intensities": lambda: imported(np.arange(50) == 15),
    "short sweeps": lambda: imported(np.zeros(3)),
    "empty samples": lambda: imported(np.full(50, np.nan)),
    "one trial": lambda: Made().pulse(200.0, 50e-6).session(),
    "all misfires": lambda: Made().block([50e-6], FEW, status="misfire").session(),
    "no response": lambda: Made(maxima={"LG": 0.0}).block(voltages=FEW).session(),
    "no current": lambda: Made().block(voltages=FEW, traces={}, predicted={}, calibrated={}).session(),
}


@pytest.mark.parametrize("name", ODD)
def test_a_session_with_little_in_it_has_a_report_alone_and_in_a_cohort(name, undrawn, tmp_path):
    write_report(ODD[name](), tmp_path / "one.html")
    other = ODD[name]()
    other.header = replace(other.header, seed=99)
    write_report([analyse(ODD[name]()), other], tmp_path / "two.html")
    for file in ("one.html", "two.html"):
        sections = Read(tmp_path / file).sections
        assert {"Summary", "Set-up", "Methods"} <= set(sections)
        assert not re.search(r"\b(nan|None|inf)\b", "".join(sections.values()))


def test_a_logarithmic_axis_has_plain_labels():
    with drawing.style():
        figure, (axes,) = drawing.panels()
        axes.loglog([1, 1000], [2, 5])
    picture = drawing.saved(figure, ["svg"])["svg"].decode()
    assert ">1000<" in picture
    assert "mathdefault" not in picture
