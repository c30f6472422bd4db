"""Which curves the experiment's page shows, and the points of a block that makes none."""

import math
from collections.abc import Sequence

import numpy as np

from stimrig.analysis.measures import Measure
from stimrig.analysis.windows import WindowSet
from stimrig.app.session_model import SessionModel
from stimrig.presentation import terms
from stimrig.presentation.formats import with_unit
from stimrig.record.events import Exclusion
from stimrig.results.analysis import Analysis
from stimrig.results.curves import Curve
from stimrig.results.series import POSITIONS, UNSTIMULATED, describe, series_of, varying
from stimrig.trace import Floats
from stimrig.trial import Trial

#: More curves than this cannot be told apart; the latest are shown.
MOST_CURVES = 12


def has_stimuli(curve: Curve) -> bool:
    """An import's sweeps may come without their intensities."""
    return any(map(math.isfinite, curve.x))


def sweep_unit(curve: Curve) -> str:
    return curve.points.trials[0].sweeps[curve.channel].unit


def shown_curves(session_model: SessionModel) -> list[Curve]:
    """Those of the chosen blocks, or else of the selected trial's, for the channels on screen."""
    trial, channels = session_model.trial, session_model.channels
    blocks = session_model.blocks or ((trial.block,) if trial else ())
    curves = [
        curve
        for curve in session_model.analysis.curves
        if curve.series.block in blocks and curve.channel in channels and has_stimuli(curve)
    ]
    latest = set(list(dict.fromkeys(curve.series for curve in curves))[-MOST_CURVES:])
    return [curve for curve in curves if curve.series in latest]


def curve_names(curves: Sequence[Curve]) -> list[str]:
    keys = varying([curve.group for curve in curves]) or ["duration_us"]
    return [describe({key: curve.group.get(key) for key in keys}) for curve in curves]


def selected_curve(curves: Sequence[Curve], trial: Trial | None) -> Curve:
    """The selected trial's, or else the last."""
    series = series_of(trial) if trial else None
    return next((curve for curve in curves if curve.series == series), curves[-1])


def is_modelled(analysis: Analysis, channel: str) -> bool:
    """Whether the results are of what the model learns from: the amplitude in the run's own first window."""
    if not analysis.settings.predictable:
        return False
    own = WindowSet.from_stored(analysis.header.window, analysis.header.windows).first(channel)
    window = analysis.settings.window_set.first(channel)
    return abs(window.start - own.start) + abs(window.end - own.end) < 1e-8


def why_no_curve(session_model: SessionModel) -> str:
    trial = session_model.trial
    if trial is None:
        return "No trials yet. Their sweeps and curves will appear here."
    block = f"The block “{trial.block}”" if trial.block else "This block"
    if trial.kind in UNSTIMULATED or trial.kind.startswith("micro-coil"):
        return f"{block} measures no evoked responses, so it has no curve."
    if not session_model.header.rig and trial.intensity is None:
        return "No recruitment curve: these sweeps were imported without their stimulus intensities."
    if series_of(trial) is None:
        return f"{block} makes no recruitment curve."
    return "No recruitment curve: none of this block's trials is usable and has a sweep in the window."


class BlockResponses:
    """One block's usable trials with a measure of each. Only trials that are new are read."""

    def __init__(self, session_model: SessionModel) -> None:
        self.session_model = session_model
        self.label = ""
        self.numbers: list[int] = []
        self.x: Floats = np.empty(0)
        #: By channel: the measure in the sweeps' own unit, and that unit.
        self.y: dict[str, Floats] = {}
        self.units: dict[str, str] = {}
        self._trials: list[Trial] = []
        self._basis: object = None
        self._events = self._read = 0

    def follow(self, measure: Measure) -> None:
        model, selected = self.session_model, self.session_model.trial
        analysis, events = model.analysis, model.session.events
        block = selected.block if selected and selected.kind not in UNSTIMULATED else None
        basis = analysis, block, measure
        if basis != self._basis or any(isinstance(event, Exclusion) for event in events[self._events :]):
            self._basis, self._read, self._trials = basis, 0, []
            self.numbers, self.x, self.y, self.units = [], np.empty(0), {}, {}
        added = [
            t for t in model.trials[self._read :] if t.block == block and analysis.status(t.number) == "ok"
        ]
        self._events, self._read = len(events), len(model.trials)
        if not added:
            return
        self._trials += added
        self.numbers = self.numbers + [trial.number for trial in added]
        label, x = _abscissa(added, analysis.header.intensity_unit)
        if len(self.x) and label != self.label:
            self.x, (label, x) = np.empty(0), _abscissa(self._trials, analysis.header.intensity_unit)
        self.label, self.x = label, np.append(self.x, x)
        self.units |= {name: sweep.unit for trial in added for name, sweep in trial.sweeps.items()}
        for channel in analysis.channels:
            values = [analysis.measures(trial.number, channel).value(measure) for trial in added]
            self.y[channel] = np.append(self.y.get(channel, []), values)


def _abscissa(trials: Sequence[Trial], intensity_unit: str) -> tuple[str, list[float]]:
    """What the block varies."""
    if trials[0].kind in POSITIONS:
        return terms.OFFSET_AXIS, [t.conditions.offset * 1e3 if t.conditions else 0.0 for t in trials]
    if all(trial.intensity is not None for trial in trials):
        return with_unit("Intensity", intensity_unit), [trial.intensity or 0.0 for trial in trials]
    if trials[0].kind == "threshold-hunt":
        return "Voltage (V)", [trial.initial_voltage or 0.0 for trial in trials]
    return "Trial", [trial.number for trial in trials]
