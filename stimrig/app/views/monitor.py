"""The muscles' signals as they arrive, rolling from right to left."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from PySide6.QtCore import QTimer, Signal
from PySide6.QtGui import QHideEvent, QShowEvent

from stimrig.app import theme
from stimrig.app.session_model import SHOWN_CHANNELS, SessionModel
from stimrig.app.views.base import View
from stimrig.app.widgets.controls import ChoiceBox, column, row
from stimrig.app.widgets.linked_plots import LinkedPlot, Scales
from stimrig.app.widgets.scale_bar import ScaleFields
from stimrig.engine.messages import Message, Monitor, State, Status
from stimrig.presentation.formats import noise
from stimrig.trace import Trace

_LENGTHS = {"2 s": 2.0, "0.2 s": 0.2, "10 s": 10.0}
_SCALES = {"Scale to fit": None, "± 0.1 mV": 0.1, "± 1 mV": 1.0, "± 10 mV": 10.0, "± 50 mV": 50.0}
_FRAME_MS = 70
_SKIPPED = "no samples: the fast clock skips the time between pulses. Pause, or run in Real time."


class MonitorView(View):
    """It asks for samples only while it can be seen."""

    title = "Monitor"
    watching = Signal(bool)

    def __init__(self, session_model: SessionModel) -> None:
        super().__init__(session_model)
        self.length, self.scale = ChoiceBox(*_LENGTHS), ChoiceBox(*_SCALES)
        self.scale.setMinimumContentsLength(11)
        self.length.setAccessibleName("Length of the trace")
        self.scale.setAccessibleName("Amplitude scale of every channel")
        self.scales = Scales(self, "s")
        self.plots = [LinkedPlot(self.scales) for _ in range(SHOWN_CHANNELS)]
        self.fields = ScaleFields(self.scales)
        self.length.activated.connect(self._choose_length)
        self.scale.activated.connect(self._choose_scale)
        self._pieces: dict[str, deque[Trace]] = {}
        #: During a run on the fast clock, how many pulses are done.
        self._skipping: int | None = None
        self._frame = QTimer(self, singleShot=True, interval=_FRAME_MS)
        self._frame.timeout.connect(self.refresh)
        plots = column(*self.plots)
        plots.setSpacing(0)
        bar = row(self.length, self.scale, *self.fields.buttons, None)
        self.setLayout(column(bar, self.fields, plots, grow=plots))

    def _choose_length(self) -> None:
        self.scales.hold_time((-self._span, 0.0) if self.scales.locked else None)
        self.refresh()

    def _choose_scale(self) -> None:
        self.scales.amplitudes.clear()
        self.refresh()

    def showEvent(self, event: QShowEvent) -> None:
        self._pieces.clear()
        self.watching.emit(True)
        self.refresh()

    def hideEvent(self, event: QHideEvent) -> None:
        self.watching.emit(False)

    def _follow(self, status: Status) -> None:
        """Samples from before the clock's last leap must not stand as though they were live."""
        skipping = status.done if self.session_model.fast_clock and status.state is State.RUNNING else None
        if skipping != self._skipping:
            self._skipping = skipping
            self._pieces.clear()
            self.refresh()

    def take(self, message: Message) -> None:
        if isinstance(message, Status):
            self._follow(message)
        if not isinstance(message, Monitor):
            return
        for channel, trace in message.traces.items():
            pieces = self._pieces.setdefault(channel, deque())
            pieces.append(trace)
            while len(pieces) > 1 and pieces[1].start < trace.start - self._kept:
                pieces.popleft()
        if not self._frame.isActive():
            self._frame.start()

    @property
    def _span(self) -> float:
        return _LENGTHS[self.length.currentText()]

    @property
    def _kept(self) -> float:
        """Enough for a time scale that was zoomed out or typed, up to the longest on offer."""
        reach = -self.scales.time[0] if self.scales.time else 0.0
        return min(max(self._span, reach), max(_LENGTHS.values()))

    def draw(self) -> Iterator[None]:
        channels, reach = self.session_model.channels, _SCALES[self.scale.currentText()]
        for place, plot in enumerate(self.plots):
            plot.setVisible(place < len(channels))
        for plot, channel, colour in zip(self.plots, channels, theme.now().series, strict=False):
            pieces = [piece for piece in self._pieces.get(channel, ()) if len(piece.samples)]
            plot.subject, plot.unit = channel, "mV"
            plot.time_axis("Time (s)" if channel == channels[-1] else "")
            plot.setAccessibleName(f"Signal of {channel}")
            with plot.drawing():
                plot.limits((-self._span, 0.0), None)
                plot.titled(channel, "waiting for samples" if self._skipping is None else _SKIPPED)
                if pieces:
                    times = np.concatenate([piece.times for piece in pieces])
                    first = int(np.searchsorted(times, times[-1] - self._kept))
                    samples = np.concatenate([piece.samples for piece in pieces])[first:] * 1e3
                    plot.line(times[first:] - times[-1], samples, colour)
                    known = samples[np.isfinite(samples)]
                    plot.titled(channel, noise(float(known.std()), "mV") if len(known) else "samples lost")
                    top = reach or float(2.0 ** np.ceil(np.log2(1.1 * np.abs(known).max(initial=1e-3))))
                    plot.limits((-self._span, 0.0), (-top, top))
            yield
