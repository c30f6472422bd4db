"""The selected trial's coil current, as measured and as predicted."""

from collections.abc import Iterator

from stimrig.app import theme
from stimrig.app.session_model import SessionModel
from stimrig.app.views.base import View
from stimrig.app.widgets.controls import column
from stimrig.app.widgets.plot import Plot
from stimrig.app.widgets.plot_frame import rounded
from stimrig.presentation.formats import figure

_CURRENTS = (("current", "measured"), ("scope", "scope"), ("predicted_current", "predicted"))


class CurrentView(View):
    patience = 60

    def __init__(self, session_model: SessionModel) -> None:
        super().__init__(session_model)
        self.plot = Plot("Coil current", "Time (µs)", "A")
        self.setLayout(column(self.plot))

    def draw(self) -> Iterator[None]:
        trial, colours = self.session_model.trial, theme.now()
        traces = trial.traces if trial else {}
        with self.plot.drawing():
            for (key, name), colour in zip(
                _CURRENTS, (colours.series[0], colours.series[2], colours.model), strict=True
            ):
                if key in traces:
                    style = "dash" if name == "predicted" else "solid"
                    self.plot.line(traces[key].times * 1e6, traces[key].samples, colour, style, name=name)
            model = traces.get("predicted_current")
            end = float(model.times[-1]) * 1e6 if model and len(model.samples) else 0.0
            self.plot.limits(x=rounded(-0.03 * end, 1.1 * end) if end else None)
        peak = figure(trial.peak_current) if trial else ""
        self.plot.titled("Coil current", f"peak {peak} A" if peak else "")
        yield
