"""The bar that is always in view: which rig, whether it is safe, and the buttons that act on it."""

from typing import TYPE_CHECKING

from PySide6.QtCore import QEvent, QRectF, QSize, Qt, QTimer, Signal
from PySide6.QtGui import QColor, QFont, QFontMetrics, QPainter, QPaintEvent, QResizeEvent
from PySide6.QtWidgets import QApplication, QProgressBar, QStackedWidget, QWidget

from stimrig.app import theme
from stimrig.app.widgets.controls import Card, Line, button, column, holding, row, tip
from stimrig.engine.messages import ALLOWED, Pause, Run, State, Status
from stimrig.presentation.formats import time_left
from stimrig.results.series import block_label

if TYPE_CHECKING:
    from stimrig.rig.config import RigFile

#: A reading older than this is no longer shown as if it were true.
_STALE_MS = 4000
_STATES = ("NOT MEASURED", "NOT YET SAFE", "READS EMPTY")
_DETAILS = ("nothing is measured", "the engine is silent", "treat it as charged", "tested when armed")
_SMALLER = 0.78
#: The bar keeps this much for what the rig is doing, and for its own margins and gaps, in pixels.
_ACTIVITY, _GAPS = 160, 10 + 8 * 6
#: With less room than these take between the badges and the buttons, the words go on a line beneath.
_USUAL_WORDS = ("Set the external stimulator to 8.88 V, and fire it once",)
_MOST_LINES = 4


def _scaled(font: QFont, scale: float, bold: bool) -> QFont:
    scaled = QFont(font)
    scaled.setBold(bold)
    scaled.setPointSizeF(font.pointSizeF() * scale)
    return scaled


def _width(font: QFont, texts: tuple[str, ...]) -> int:
    return max(map(QFontMetrics(font).horizontalAdvance, texts), default=0)


class Badge(QWidget):
    """A word and a smaller line. It is filled in where it warns."""

    def __init__(self, words: tuple[str, ...], details: tuple[str, ...] = ()) -> None:
        """It is made wide enough for each of these."""
        super().__init__()
        self._words, self._details = words, details
        self.word, self.detail, self.tone, self.filled = "", "", "muted", False
        self.share: float | None = None

    def size_in(self, font: QFont) -> QSize:
        width = max(_width(font, self._words), _width(_scaled(font, _SMALLER, False), self._details))
        return QSize(width + 14, QFontMetrics(font).height() * 2 + 10)

    def state(
        self, word: str, detail: str, tone: str, filled: bool = False, share: float | None = None
    ) -> None:
        """`share` fills a gauge along its foot."""
        wanted = word, detail, tone, filled, share
        if wanted != (self.word, self.detail, self.tone, self.filled, self.share):
            self.word, self.detail, self.tone, self.filled, self.share = wanted
            self.setAccessibleName(f"{word}, {detail}")
            tip(self, detail)
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        colours, area = theme.now(), QRectF(self.rect())
        colour = colours.tone(self.tone)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(colour if self.filled else colours.tint(colour, 0.09)))
            painter.drawRoundedRect(area, 4, 4)
            if self.share is not None:
                wide = (area.width() - 8) * min(max(self.share, 0.0), 1.0)
                painter.fillRect(QRectF(4, area.height() - 4, wide, 3), QColor(colour))
            painter.setPen(QColor(colours.surface if self.filled else colour))
            middle, centre = area.height() / 2, Qt.AlignmentFlag.AlignCenter
            painter.drawText(area.adjusted(0, 4, 0, -middle + 2), centre, self.word)
            painter.setFont(_scaled(self.font(), _SMALLER, False))
            detail = painter.fontMetrics().elidedText(
                self.detail, Qt.TextElideMode.ElideRight, self.width() - 8
            )
            painter.drawText(area.adjusted(0, middle, 0, -4), centre, detail)


class _WrappedLine(Line):
    """It goes on to as many lines as it is given the height for."""

    def height_in(self, width: int) -> int:
        metrics = self.fontMetrics()
        needed = metrics.boundingRect(0, 0, width, 0, Qt.TextFlag.TextWordWrap, self.text() or " ").height()
        return min(needed, _MOST_LINES * metrics.lineSpacing()) + 2

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setPen(QColor(theme.now().tone(self.tone)))
            painter.drawText(self.rect().adjusted(0, 1, 0, 0), Qt.TextFlag.TextWordWrap, self.text())


def safety(status: Status, safe_voltage: float, capacitor: bool = True) -> tuple[str, str, str, bool]:
    """The badge's state. It says safe only where the engine has measured so."""
    detail = status.state.value
    if status.safe:
        return "SAFE", detail, "good", False
    if status.untested:
        return "READS EMPTY", "tested when armed", "warning", False
    if status.voltage is None and capacitor:
        return "NOT MEASURED", "treat it as charged", "bad", True
    if (status.voltage or 0.0) >= safe_voltage:
        return "CHARGED", detail, "bad", True
    return "ARMED" if status.armed else "NOT YET SAFE", detail, "warning", True


class ControlBar(Card):
    """It takes the width that it is given. Where that is short its lettering shrinks, and nothing is cut."""

    arming = Signal()
    running = Signal()
    pausing = Signal()
    stopping = Signal()

    def __init__(self, replay_bar: QWidget) -> None:
        super().__init__()
        self.rig: RigFile | None = None
        self._fast = False
        #: The window has loaded all that a run needs, and so will not stall in one.
        self.loaded = False
        self.kind, self.safety = Badge(("SIMULATED RIG",)), Badge(_STATES, _DETAILS)
        self.voltage = Badge(("-8888 V",), ("capacitor",))
        self.heat = Badge(("Coil rise 888.8 °C",), ("estimated (limit 888 °C)",))
        self.activity, self.remaining = _WrappedLine(role="heading"), Line(role="muted")
        self.progress = QProgressBar(textVisible=False)
        self.progress.setFixedHeight(6)
        self.arm = button(
            "Arm…", self.arming.emit, "primary", "Confirm the coil, and arm (Ctrl+Shift+A)", guarded=True
        )
        self.run = button(
            "Run", self.running.emit, "primary", "Start the queue, or go on (Ctrl+Shift+R)", guarded=True
        )
        self.pause = button("Pause", self.pausing.emit, hint="Hold before the next pulse (Ctrl+P)")
        self.stop = button("STOP (Esc)", self.stopping.emit, "danger", "Make the rig safe and disarm it")
        lines = self._between = column(self.activity, self.progress, self.remaining)
        lines.setSpacing(2)
        lines.setContentsMargins(8, 0, 8, 0)
        buttons = (self.arm, self.run, self.pause)
        self.modes = QStackedWidget()
        self.modes.addWidget(holding(row(self.safety, self.voltage, self.heat, lines, *buttons, grow=lines)))
        self.modes.addWidget(replay_bar)
        self._beneath = row()
        self._beneath.setContentsMargins(4, 0, 4, 0)
        whole = column(row(self.kind, self.modes, self.stop, grow=self.modes), self._beneath, margin=5)
        whole.setSpacing(0)
        self.setLayout(whole)
        #: The width between the badges and the buttons, and whether the words have left it.
        self._room, self._below = 0, False
        for each in (self, self.modes):
            each.setMinimumWidth(1)
        self._fit()
        theme.switch.changed.connect(self._fit)  # A new style sheet gives each part its first font again.
        self._stale = QTimer(self, singleShot=True, interval=_STALE_MS)
        self._stale.timeout.connect(lambda: self.unknown("the engine is silent"))
        self.idle()

    def resizeEvent(self, event: QResizeEvent) -> None:
        if event.size().width() != event.oldSize().width():
            self._fit()

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.FontChange and self.layout():
            self._fit()

    def _sizes(self, font: QFont) -> dict[QWidget, tuple[QFont, QSize]]:
        large, bold = _scaled(font, 1.15, True), _scaled(font, 1, True)
        badges = (self.kind, self.safety, self.voltage, self.heat)
        sizes: dict[QWidget, tuple[QFont, QSize]] = {each: (large, each.size_in(large)) for each in badges}
        height, usual = sizes[self.kind][1].height(), _width(bold, (self.arm.text(), self.pause.text()))
        sizes |= dict.fromkeys((self.arm, self.run, self.pause), (font, QSize(usual + 28, height)))
        return sizes | {self.stop: (large, QSize(_width(large, (self.stop.text(),)) + 32, height))}

    def _fit(self) -> None:
        for percent in range(100, 15, -4):
            font = _scaled(QApplication.font(), percent / 100, False)
            sizes = self._sizes(font)
            room = self.width() - sum(size.width() for _, size in sizes.values()) - _GAPS
            if room >= _ACTIVITY:
                break
        self._room = room - 16
        for part, (its_font, size) in sizes.items():
            part.setFont(its_font)
            part.setFixedSize(size)
        for line in (self.activity, self.remaining):
            line.setFont(_scaled(font, 1, line is self.activity))
            line.setFixedHeight(QFontMetrics(font).height() + 2)
        self.modes.setFixedHeight(self.kind.height())
        self._place_words(anew=True)

    def _place_words(self, anew: bool = False) -> None:
        """Once beneath, they stay until the bar is fitted `anew`, so that the page does not jump in a run."""
        font, said = self.activity.font(), (self.activity.text(), *_USUAL_WORDS)
        below = self.rig is not None and ((self._below and not anew) or _width(font, said) > self._room)
        if below != self._below:
            self._below = below
            for line in (self.activity, self.remaining):
                (self._between if below else self._beneath).removeWidget(line)
            if below:
                self._beneath.addWidget(self.activity, 1)
                self._beneath.addWidget(self.remaining, 1)
            else:
                self._between.insertWidget(0, self.activity)
                self._between.addWidget(self.remaining)
        height = self.activity.height_in((self.width() - 24) // 2) if below else self.remaining.height()
        self.activity.setFixedHeight(height)
        self.setFixedHeight(self.kind.height() + 10 + (height if below else 0))

    def _say(self, words: str) -> None:
        if words != self.activity.text():
            self.activity.setText(words)
            tip(self.activity, words)
            self._place_words()

    def idle(self) -> None:
        self.rig = None
        self._stale.stop()
        self.modes.setCurrentIndex(0)
        self.kind.state("NO RIG", "none is open", "muted")
        self.safety.state("–", "nothing is measured", "muted")
        self.voltage.state("–", "capacitor", "muted")
        self.heat.state("–", "coil temperature", "muted")
        self.activity.toned("plain")
        self._say("No session is open")
        self.remaining.setText("")
        self.progress.reset()
        for each in (self.arm, self.run, self.pause, self.stop):
            each.setEnabled(False)

    def opening(self, rig: "RigFile", fast: bool = False) -> None:
        """A `fast` simulation's clock stands still while it waits, so its readings do not age."""
        self.idle()
        self.rig, self._fast = rig, fast
        word, tone = ("SIMULATED RIG", "accent") if rig.simulated else ("REAL RIG", "plain")
        self.kind.state(word, rig.name, tone, filled=not rig.simulated)
        self.safety.state("NOT MEASURED", "the rig is opening", "warning")
        self._say("Opening the rig…")
        self.stop.setEnabled(True)

    def replaying(self, detail: str) -> None:
        self.idle()
        self.kind.state("REPLAY", detail, "muted")
        self.modes.setCurrentIndex(1)

    def unknown(self, why: str) -> None:
        self.safety.state("NOT MEASURED", why, "bad", True)
        self.voltage.state("?", "capacitor", "muted")

    def follow(self, status: Status) -> None:
        if self.rig is None:
            return
        if not self._fast:
            self._stale.start()
        limits, capacitor = self.rig.limits, self.rig.stimulator != "micro-coil"
        self.safety.state(*safety(status, limits.safe_voltage, capacitor))
        if status.voltage is None:
            self.voltage.state("?" if capacitor else "–", "capacitor", "muted")
        else:
            volts = round(status.voltage)
            self.voltage.state(f"{volts} V", "capacitor", "plain", share=volts / limits.voltage)
        rise, limit = round(status.temperature_rise, 1), self.rig.temperature_limit
        tone = "warning" if rise > 0.8 * limit else "plain"
        if capacitor:  # A micro-coil's warmth is limited by its rests, and is not estimated.
            self.heat.state(
                f"Coil rise {rise:.1f} °C", f"estimated (limit {limit:g} °C)", tone, share=rise / limit
            )
        self._say(status.activity or _idle_words(status))
        self.activity.toned("bad" if status.state is State.FAULT else "plain")
        self._advance(min(status.done, status.total), max(status.total, 1))
        parts = [f"{status.done} of {status.total} pulses" if status.total else ""]
        left = time_left(status.seconds_left, *status.range_left)
        parts.append(f"{left} left" if status.seconds_left > 0 else "")
        parts.append(block_label(status.block, status.departure))  # Last, for a long name may be cut.
        self.remaining.setText(" · ".join(filter(None, parts)))
        self.arm.setEnabled(status.state is State.DISARMED and self.loaded)
        self.run.setEnabled(status.state in ALLOWED[Run] and bool(status.block or status.queue))
        self.pause.setEnabled(status.state in ALLOWED[Pause])

    def _advance(self, done: int, total: int) -> None:
        if (done, total) != (self.progress.value(), self.progress.maximum()):
            # Or else the bar paints at once, and every plot that is waiting to be painted with it.
            self.progress.setUpdatesEnabled(False)
            self.progress.setMaximum(total)
            self.progress.setValue(done)
            self.progress.setUpdatesEnabled(True)


def _idle_words(status: Status) -> str:
    if status.state is State.DISARMED and not (status.block or status.queue):
        return "The queue is empty"
    words = {State.DISARMED: "Ready to arm", State.ARMED: "Armed: press Run, or charge by hand"}
    return words.get(status.state, status.state.value.capitalize())
