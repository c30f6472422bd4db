"""Beside the curves: the fits' parameters, and all that should make one doubt them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from PySide6.QtCore import QTimer, Signal

from stimrig.analysis.measures import Measure
from stimrig.app.background.mmax_finder import MmaxFinder
from stimrig.app.session_model import SessionModel
from stimrig.app.views.base import View
from stimrig.app.views.shown_curves import (
    curve_names,
    is_modelled,
    selected_curve,
    shown_curves,
    sweep_unit,
    why_no_curve,
)
from stimrig.app.widgets.controls import column
from stimrig.app.widgets.readout import Readout, Toned
from stimrig.presentation import terms
from stimrig.presentation.formats import figure, joined, labelled, span, with_unit
from stimrig.presentation.options import for_window
from stimrig.results.curves import Curve
from stimrig.results.m_wave import PERCENT_MMAX
from stimrig.results.series import CurveKey
from stimrig.results.sweeps import shown_unit

_LULL_MS, _GROWTH = 800, 0.1
#: What a plot's title speaks of: a channel, its selected curve and the measure.
TitleKey = tuple[str, CurveKey, Measure]


def by_channel(notes: Mapping[str, list[Toned]]) -> list[Toned]:
    """Each note once, after the channels that have it. Warnings come first."""
    channels: dict[Toned, list[str]] = defaultdict(list)
    for channel, own in notes.items():
        for note in own:
            channels[note].append(channel)
    merged = [(labelled(joined(names), text), tone) for (text, tone), names in channels.items() if text]
    return sorted(merged, key=lambda note: note[1] != "warning")


class FitTable(View):
    """Intervals and the judging of sweeps take longer than drawing the curves, so it lets those go first."""

    patience = 50
    #: The words for the plots' titles by `TitleKey`, as the table now has them.
    summed_up = Signal(object)
    #: What `last_judged` gave is out of date.
    judging_anew = Signal()

    def __init__(self, session_model: SessionModel, mmax: MmaxFinder) -> None:
        super().__init__(session_model)
        self.mmax = mmax
        self.readout = Readout("Fits and their warnings")
        self.setLayout(column(self.readout))
        #: By series and channel: the curve whose sweeps were last judged.
        self._judged: dict[tuple[CurveKey, str], Curve] = {}
        self._lull = QTimer(self, singleShot=True, interval=_LULL_MS)
        self._lull.timeout.connect(self._judge_anew)
        mmax.found.connect(self.refresh)
        session_model.replaced.connect(self._judge_anew)

    @property
    def busy(self) -> bool:
        return super().busy or self._lull.isActive()

    def _judge_anew(self) -> None:
        self._judged = {}
        self.refresh()
        self.judging_anew.emit()

    def last_judged(self, curve: Curve) -> Curve:
        """In a quick run, a long curve's sweeps are judged again once it has grown, or at the next lull."""
        known = self._judged.setdefault((curve.series, curve.channel), curve)
        if (
            known is not curve
            and self.session_model.rig_open
            and 0 < len(curve.y) - len(known.y) < _GROWTH * len(known.y)
        ):
            self._lull.start()
            return known
        self._judged[curve.series, curve.channel] = curve
        return curve

    def draw(self) -> Iterator[None]:
        model = self.session_model
        every, trial, measure = shown_curves(model), model.trial, model.measure
        if not model.pooled(every) or (self.mmax.wanted and not self.mmax.ready()):
            return
        fitted = measure == self.analysis.settings.size
        rows: list[list[Toned]] = []
        notes: dict[str, list[Toned]] = {}
        named: dict[Curve, str] = {}
        titles: dict[TitleKey, str] = {}
        for channel in model.channels:
            notes[channel] = self._unit_notes(channel)
            if not (curves := [curve for curve in every if curve.channel == channel]):
                continue
            curve = selected_curve(curves, trial)
            name = named[curve] = curve_names(curves)[curves.index(curve)]
            if fitted:
                _ = curve.criterion.interval
                yield
            judged = self.last_judged(curve)
            notes[channel] += [(advice, "warning") for advice in terms.quality_advice(judged)]
            words = [word.upper() for word in judged.quality]
            if fitted:
                words.insert(
                    0, labelled(name if len(curves) > 1 else "Threshold", terms.threshold_found(curve))
                )
                notes[channel] += self._fit_notes(curve)
            titles[channel, curve.series, measure] = " · ".join(words)
            yield
        first = next(iter(named), None)
        remarks: list[Toned] = []
        headings: list[str] = []
        if first is None:
            remarks.append((why_no_curve(model), "plain"))
        elif fitted:
            unit, common = first.x_unit, len(set(named.values())) == 1
            headings = [named[first] if common else "", "Plateau", with_unit("Slope", unit and f"1/{unit}")]
            headings += [
                with_unit("Midpoint", unit),
                with_unit("Threshold", f"{unit}, 95 %".lstrip(", ")),
                "Fit",
            ]
            rows = [self._row(curve, "" if common else name) for curve, name in named.items()]
        else:
            remarks.append(
                (f"No curve is fitted to the {measure.title}. A sweep with no response has none.", "plain")
            )
        settings = self.analysis.settings
        if absent := [channel for channel in model.channels if settings.window_of(channel) is None]:
            remarks.append((f"No window named {settings.shown} on {joined(absent)}.", "muted"))
        unmodelled = [c.channel for c in named if not (fitted and is_modelled(self.analysis, c.channel))]
        if unmodelled and trial and trial.predicted:
            which = f" for {joined(unmodelled)}" if len(unmodelled) < len(named) else ""
            why = "it predicts only the first window's amplitude, with that window where the run had it"
            remarks.append((f"The model is not drawn{which}: {why}.", "muted"))
        merged = by_channel(notes) if trial else []
        self.readout.present(headings, rows, merged + remarks if rows else remarks + merged)
        self.summed_up.emit(titles)
        yield

    def _row(self, curve: Curve, name: str) -> list[Toned]:
        fit, criterion = curve.fit, curve.criterion
        factor, unit = self.mmax.scale(curve.channel, sweep_unit(curve), curve.settings.size)
        threshold = figure(criterion.value)
        status = terms.fit_status(fit.status, criterion.method if threshold else None)
        doubts = [
            *(["misfit"] if fit.misfit else []),
            *(["dirty"] if self.last_judged(curve).quality else []),
        ]
        values = (
            f"{figure(fit.A, factor)} {'%' if unit == PERCENT_MMAX else unit}" if fit.finite else "",
            figure(fit.B),
            figure(fit.C),
            threshold and with_unit(threshold, span(criterion.interval) or ""),
        )
        return [
            (f"{curve.channel} {name}".strip(), "plain"),
            *((value or "–", "plain") for value in values),
            (", ".join([status, *doubts]), "warning" if doubts or fit.status != "ok" else "plain"),
        ]

    def _fit_notes(self, curve: Curve) -> list[Toned]:
        fit = curve.fit
        notes = [
            (for_window(note, rig_hint=False), "warning") for note in (*fit.notes, *curve.criterion.notes)
        ]
        if fit.status == "non_monotonic":
            factor, unit = self.mmax.scale(curve.channel, sweep_unit(curve), curve.settings.size)
            peak = f"peak {figure(fit.peak, factor)} {unit} at {figure(fit.peak_at)} {curve.x_unit}".strip()
            if self.mmax.ready() and (m_wave := self.mmax.m_waves.get(curve.channel)):
                peak += f", Hmax/Mmax {figure(fit.peak / m_wave.mmax)}"
                notes += [] if self.mmax.wanted else self._mmax_notes(curve.channel)
            notes.insert(0, (peak, "plain"))
        return notes

    def _unit_notes(self, channel: str) -> list[Toned]:
        if not self.mmax.wanted:
            return []
        if self.mmax.m_waves.get(channel) is None:
            return [("no Mmax, for no M-wave was found; the responses are not in % of Mmax", "warning")]
        return self._mmax_notes(channel)

    def _mmax_notes(self, channel: str) -> list[Toned]:
        m_wave, size, trial = (
            self.mmax.m_waves[channel],
            self.analysis.settings.size,
            self.session_model.trial,
        )
        assert m_wave is not None
        notes: list[Toned] = []
        if trial and channel in trial.sweeps:
            factor, unit = shown_unit(trial.sweeps[channel].unit, size)
            words = f"Mmax is {figure(m_wave.mmax, factor)} {unit}, the {size.title} in "
            notes.append((words + terms.window_span(m_wave.window), "muted"))
        if channel not in self.mmax.electrical:
            words = "no electrical maximum was recorded, so Mmax is the top of the highest curve"
            notes.append((words, "warning" if self.analysis.header.rig else "muted"))
        if not m_wave.reached:
            notes.append(("the M-wave reached no plateau, so Mmax may read low", "warning"))
        return notes + [(for_window(doubt, rig_hint=False), "warning") for doubt in m_wave.doubts.values()]
