"""Working the window without a mouse: Tab goes in reading order, and a ring marks the focus."""

from collections.abc import Iterator, Sequence

from PySide6.QtCore import QPoint, QRect, Qt, QTimer
from PySide6.QtGui import QColor, QContextMenuEvent, QPainter, QPaintEvent, QRegion
from PySide6.QtWidgets import (
    QAbstractItemView,
    QApplication,
    QLayout,
    QScrollArea,
    QSplitter,
    QTabWidget,
    QWidget,
)

from stimrig.app import theme

_RING = 3
_FOLLOW_MS = 100


def _laid_out(layout: QLayout, widgets: list[QWidget]) -> Iterator[QWidget]:
    """Not by `itemAt`: PySide keeps its wrapper of an item after Qt has deleted that, and then crashes."""
    inner = [child for child in layout.children() if isinstance(child, QLayout)]
    parts: list[QWidget | QLayout] = [*widgets, *inner]
    places = {layout.indexOf(part): part for part in parts}
    for place in sorted(places.keys() - {-1}):
        part = places[place]
        yield from _laid_out(part, widgets) if isinstance(part, QLayout) else (part,)


def _parts(widget: QWidget) -> list[QWidget]:
    others = [child for child in widget.children() if isinstance(child, QWidget)]
    first = list(_laid_out(layout, others)) if (layout := widget.layout()) else []
    if isinstance(widget, QTabWidget):
        first = [widget.tabBar()]
    elif isinstance(widget, QSplitter):
        pairs = ((widget.handle(place), widget.widget(place)) for place in range(widget.count()))
        first = [part for pair in pairs for part in pair if part]
    return [part for part in dict.fromkeys([*first, *others]) if part.isVisible() and not part.isWindow()]


def _takes_tab(widget: QWidget) -> bool:
    tab = widget.focusPolicy().value & Qt.FocusPolicy.TabFocus.value
    return bool(tab) and widget.isEnabled() and widget.focusProxy() is None


def _reading_order(widget: QWidget) -> Iterator[QWidget]:
    yield widget
    for part in _parts(widget):
        yield from _reading_order(part)


def _is_stop(widget: QWidget) -> bool:
    """A scrolling area is one only if it has more to show, and no control that would scroll it."""
    if isinstance(widget, QScrollArea):
        more = widget.verticalScrollBar().maximum() or widget.horizontalScrollBar().maximum()
        return bool(more) and not any(map(_takes_tab, _reading_order(widget.viewport())))
    return _takes_tab(widget)


def _focus(widget: QWidget, reason: Qt.FocusReason) -> None:
    holder = widget.parentWidget()
    while holder:
        if isinstance(holder, QScrollArea):
            holder.ensureWidgetVisible(widget, 8, 8)
        holder = holder.parentWidget()
    widget.setFocus(reason)


def move_focus(window: QWidget, forward: bool) -> bool:
    """As the layouts read. Qt's own order is that of making, which puts every new form and page last."""
    order = list(_reading_order(window))[:: 1 if forward else -1]
    place = order.index(focus) + 1 if (focus := window.focusWidget()) in order else 0
    stop = next(filter(_is_stop, order[place:] + order[:place]), None)
    if stop:
        _focus(stop, Qt.FocusReason.TabFocusReason if forward else Qt.FocusReason.BacktabFocusReason)
    return stop is not None


def focus_next_part(parts: Sequence[QWidget]) -> None:
    """Go to the first control of the part after the one that has the focus."""
    focus = parts[0].window().focusWidget()
    place = next((place for place, part in enumerate(parts, 1) if focus and part.isAncestorOf(focus)), 0)
    following = (each for part in [*parts[place:], *parts[:place]] for each in _reading_order(part))
    if stop := next(filter(_is_stop, following), None):
        _focus(stop, Qt.FocusReason.TabFocusReason)


def open_context_menu() -> None:
    """For a keyboard that has no Menu key."""
    if focus := QApplication.focusWidget():
        middle = focus.rect().center()
        event = QContextMenuEvent(QContextMenuEvent.Reason.Keyboard, middle, focus.mapToGlobal(middle))
        QApplication.sendEvent(focus, event)


def shown_area(widget: QWidget) -> QRect:
    """What its holders leave to be seen of `widget`, in its window's coordinates."""
    window, holder = widget.window(), widget.parentWidget()
    area = QRect(widget.mapTo(window, QPoint()), widget.size())
    while holder and window.isAncestorOf(holder):
        area &= QRect(holder.mapTo(window, QPoint()), holder.size())
        holder = holder.parentWidget()
    return area


class FocusRing(QWidget):
    """Lies over the edge of the control that its window's keyboard is on, unless a click put it there."""

    def __init__(self, window: QWidget) -> None:
        super().__init__(window)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self._following = QTimer(self, interval=_FOLLOW_MS)
        self._following.timeout.connect(self._follow)
        application = QApplication.instance()
        assert isinstance(application, QApplication)
        application.focusChanged.connect(self._focus_changed)
        self.hide()

    def _focus_changed(self, _: QWidget | None, focus: QWidget | None) -> None:
        ours = focus is not None and focus.window() is self.window() and _is_stop(focus)
        if ours and isinstance(focus, QAbstractItemView):
            focus.setTabKeyNavigation(False)  # Or Tab would go round a table's cells for ever.
        if ours and QApplication.mouseButtons() == Qt.MouseButton.NoButton:
            self._following.start()
            self._follow()
            self.raise_()
        else:
            self._following.stop()
            self.hide()

    def _follow(self) -> None:
        focus = self.window().focusWidget()
        area = shown_area(focus) if focus and focus.isVisible() else QRect()
        if not area.isEmpty() and (around := area.adjusted(-2, -2, 2, 2)) != self.geometry():
            self.setGeometry(around)
            self.setMask(QRegion(self.rect()) - QRegion(self.rect().adjusted(_RING, _RING, -_RING, -_RING)))
        self.setVisible(not area.isEmpty())

    def paintEvent(self, event: QPaintEvent) -> None:
        """In two colours, so that it shows on a filled button too."""
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme.now().text))
            painter.fillRect(self.rect().adjusted(2, 2, -2, -2), QColor(theme.now().surface))
