"""A figure for each paper, drawn from the model."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from stimrig.errors import InputError
from stimrig.files.output import check_new
from stimrig.model.live.micro_coil import COIL_VOLTAGE, K_PER_VOLT
from stimrig.model.papers import PAPERS
from stimrig.model.papers.claims import found, solved, times
from stimrig.model.papers.kagan_coils import THRESHOLDS, volts
from stimrig.model.papers.kagan_pulses import IN_RATS
from stimrig.model.scenarios import Cretu, RothBasser, Scenario, YeAxon, YeSoma
from stimrig.model.scenarios.ye import TRAIN_OFF, TRAIN_ON
from stimrig.presentation.terms import DURATION_AXIS, FIBRE_AXIS
from stimrig.report import drawing
from stimrig.report.model_course import draw_potential


def _kagan() -> Figure:
    figure, (coils, pulses, gaps, banks) = drawing.panels(4, height=2.8)
    names, durations = list(THRESHOLDS), (50, 75, 100, 125, 150, 200, 300)
    spaces, sizes = (0, 0.5, 1, 2, 3), (0.73, 1.1, 2.2, 4.4, 6.6)
    for myelin, label in (("M", "model, capacitive myelin"), ("I", "model, insulating myelin")):
        coils.plot(names, [volts(name, myelin) for name in names], "o", label=label)
        cut = [found("kagan-rlc", myelin=myelin, duration=f"{each} us") for each in durations]
        pulses.plot(durations, [times(each.energy) for each in cut], "o-")
        gaps.plot(spaces, [volts("D", myelin, gap=f"{each} mm") for each in spaces], "o-")
        whole = [found("kagan-rlc", coil="D", myelin=myelin, capacitance=f"{each} mF") for each in sizes]
        banks.plot(sizes, [times(each.energy) for each in whole], "o-")
    coils.plot(names, [row[0] for row in THRESHOLDS.values()], "k+", markersize=6, label="paper's simulation")
    coils.plot(
        names, [row[1] or np.nan for row in THRESHOLDS.values()], "kx", markersize=5, label="paper's rats"
    )
    coils.set(title="Fibre threshold of each coil", ylabel="V", ylim=0)
    pulses.plot(list(IN_RATS), list(IN_RATS.values()), "kx", markersize=5)
    pulses.set(title="Truncated pulses, new coil", xlabel=DURATION_AXIS, ylabel="Energy (J)", ylim=0)
    gaps.set(title="Air gap, coil D", xlabel="Gap (mm)", ylabel="Fibre threshold (V)", ylim=0)
    banks.set(title="Capacitor bank, coil D", xlabel="Capacitance (mF)", ylabel="Energy (J)", ylim=0)
    drawing.legend(figure)
    return figure


def _maps(cases: dict[str, tuple[Scenario, float]], until: float) -> Figure:
    """The potential over space and time for each scenario, at a multiple of its threshold."""
    figure, panels = drawing.panels(len(cases), height=2.6)
    for axes, (title, (scenario, factor)) in zip(panels, cases.items(), strict=True):
        amplitude = factor * times(solved(scenario).amplitude)
        draw_potential(axes, scenario.simulate(amplitude))
        shown = f"K = {amplitude * 1e3:.3g} mV" if scenario.micro_coil else f"{amplitude:.0f} V"
        axes.set(title=f"{title}, {shown}", xlim=(0, until * 1e3))
    return figure


def _roth_basser() -> Figure:
    fibre, ringing = RothBasser(), RothBasser().changed({"resistance": "0.3 Ohm"})
    cases: dict[str, tuple[Scenario, float]] = {
        "Below threshold": (fibre, 0.96),
        "Just above": (fibre, 1.04),
        "Strong": (fibre, 2.2),
        "Ringing": (ringing, 1.43),
    }
    return _maps(cases, 4e-3)


def _cretu() -> Figure:
    figure, (field, thresholds) = drawing.panels(2, height=2.8)
    x, kinds = np.linspace(-0.1, 0.1, 401), ("none", "gna", "gk", "cm", "all")
    for label, fibre in (("open tissue", RothBasser()), ("in the arm", Cretu())):
        field.plot(x * 1e3, fibre.field(x) * 1e6, label=label)
    field.set(title="Field for 1 A/µs", xlabel=FIBRE_AXIS, ylabel="V/m")
    for ohms in (3, 1.75):
        results = [found("cretu", resistance=f"{ohms} Ohm", varied=kind) for kind in kinds]
        thresholds.plot(kinds, [times(each.amplitude) for each in results], "o", label=f"{ohms} Ω")
    thresholds.set(title="Fibre threshold", xlabel="What varies along the fibre", ylabel="V", ylim=(0, 12e3))
    field.legend()
    thresholds.legend()
    return figure


def _ye() -> Figure:
    near, far = YeAxon(), YeAxon().changed({"distance": "800 um"})
    cases: dict[str, tuple[Scenario, float]] = {
        "Type I": (near, 1.05),
        "Type II": (near, 2.0),
        "Type I, current reversed": (near, -1.05),
        "Type I, 800 µm away": (far, 1.05),
    }
    return _maps(cases, 12e-3)


def _ye_barrett() -> Figure:
    figure, (soma, output, gates, real) = drawing.panels(4, columns=1, height=1.6)
    assumed = YeSoma().recording(0.5)
    physical = YeSoma().changed({"waveform": "physical"}).recording(K_PER_VOLT * COIL_VOLTAGE)
    for axes, title, ran, probe in (
        (soma, "The papers' assumed waveform, K = 500 mV: the soma", assumed, 0),
        (output, "The same: the axon's end", assumed, 1),
        (real, "The coil's physical waveform at 2.16 V: the axon's end", physical, 1),
    ):
        axes.plot(ran.times[::4] * 1e3, ran.frames[::4, probe, 0] * 1e3, linewidth=0.6)
        axes.set(title=title, ylabel="mV")
    gates.plot(assumed.times[::4] * 1e3, assumed.frames[::4, 0, 1:], linewidth=0.6, label=list("mhn"))
    gates.set(title="The same: the soma's gates")
    gates.legend(ncols=3, loc="upper right")
    real.set(xlabel="Time (ms); the train is shaded")
    for axes in figure.axes:
        axes.axvspan(TRAIN_ON * 1e3, TRAIN_OFF * 1e3, color=drawing.GREY, alpha=0.15, linewidth=0)
    return figure


_FIGURES: dict[str, Callable[[], Figure]] = {
    "kagan": _kagan,
    "roth-basser": _roth_basser,
    "cretu": _cretu,
    "ye": _ye,
    "ye-barrett": _ye_barrett,
}


def figure_paths(papers: Sequence[str], folder: Path, kind: str, overwrite: bool) -> dict[str, Path]:
    """Where each paper's figure will go. The folder is made, and a file in the way is refused."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; the figures need a folder")
    folder.mkdir(parents=True, exist_ok=True)
    paths = {paper: folder / f"{paper}.{kind}" for paper in papers}
    for path in paths.values():
        check_new(path, overwrite)
    return paths


def save_figure(paper: str, path: Path, overwrite: bool = False) -> None:
    """Draw the figure of one of `PAPERS` as PNG, SVG or PDF, as the suffix says."""
    with drawing.style():
        figure = _FIGURES[paper]()
        figure.suptitle(f"{PAPERS[paper]}, as the model computes it")
    drawing.save(figure, path, overwrite)
