"""Light and dark colours. Series follow Okabe and Ito, whose colours colour-blind people can tell apart."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from PySide6.QtCore import QObject, Qt, Signal
from PySide6.QtGui import QColor, QGuiApplication, QPalette
from PySide6.QtWidgets import QApplication

CHOICES = ("system", "light", "dark")


@lru_cache(64)
def _shades(ramp: tuple[str, ...], count: int) -> tuple[str, ...]:
    stops = np.array([QColor(stop).getRgb()[:3] for stop in ramp])  # type: ignore[index]
    places = np.linspace(0, len(stops) - 1, count)
    rgb = np.column_stack([np.interp(places, range(len(stops)), part) for part in stops.T])
    return tuple(QColor(*map(round, colour)).name() for colour in rgb)


@dataclass(frozen=True)
class Theme:
    """Hex colours. `text`, `muted`, `accent` and the three tones are legible on `surface` and `window`."""

    name: str
    window: str
    surface: str
    faint: str
    muted: str
    text: str
    accent: str
    good: str
    warning: str
    bad: str
    model: str
    series: tuple[str, ...]
    #: Stops of a scale whose lightness runs one way.
    ramp: tuple[str, ...]

    def shades(self, count: int) -> list[str]:
        """Colours for things in order, such as durations or voltages."""
        return list(_shades(self.ramp, count))

    def nth(self, index: int) -> str:
        return self.series[index % len(self.series)]

    def tone(self, name: str) -> str:
        """The colour of `good`, `warning`, `bad`, `accent` or `muted`; of anything else, the text's."""
        return str(getattr(self, name)) if name in TONES else self.text

    def tint(self, colour: str, share: float = 0.13) -> str:
        """A background with a little of `colour` in it."""
        ours, theirs = (np.array(QColor(each).getRgb()) for each in (self.surface, colour))
        return QColor(*map(round, ours + share * (theirs - ours))).name()


TONES = ("good", "warning", "bad", "accent", "muted")
LIGHT = Theme(
    "light", "#f1f3f5", "#ffffff", "#d5dae0", "#59636e", "#1c2329", "#0065a0", "#00704f", "#8f5600",
    "#b92d0a", "#a8508a",
    ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#1c2329", "#b5a800"),
    ("#3b1768", "#34589a", "#1f8f8d", "#55b557", "#d9a400"),
)  # fmt: skip
DARK = Theme(
    "dark", "#14181d", "#1d232a", "#39424d", "#9da9b5", "#e4e9ee", "#63b8ec", "#43cda0", "#f0b23c",
    "#ff8a6b", "#e29bc6",
    ("#56b4e9", "#f58438", "#12a87c", "#f0aed3", "#e69f00", "#3d8fd1", "#e4e9ee", "#f0e442"),
    ("#8f6ad6", "#5a94e0", "#33bdb8", "#86d666", "#fde725"),
)  # fmt: skip

_SHEET = """
QToolTip {{ color: {t.text}; background: {t.surface}; border: 1px solid {t.faint}; padding: 3px; }}
QPushButton {{ background: {t.surface}; border: 1px solid {t.faint}; border-radius: 4px; padding: 5px 12px; }}
QPushButton:hover, QPushButton:focus {{ border-color: {t.accent}; }}
QPushButton:pressed, QPushButton:checked {{ background: {chosen}; }}
QToolButton:checked {{ background: {chosen}; border: 1px solid {t.accent}; border-radius: 3px; }}
QPushButton[role="primary"] {{ background: {t.accent}; color: {t.surface}; border: 0; font-weight: bold; }}
QPushButton[role="danger"] {{ background: #c4300c; color: white; border: 0; font-weight: bold; }}
QPushButton:disabled {{ background: {t.window}; color: {dim}; border: 1px solid {t.faint}; }}
QLineEdit {{ background: {t.surface}; border: 1px solid {dim}; border-radius: 3px; padding: 2px; }}
QLineEdit:focus {{ border-color: {t.accent}; }}
QLineEdit:disabled {{ background: {t.window}; }}
QCheckBox::indicator:unchecked {{ border: 1px solid {dim}; background: {t.surface}; }}
QTabWidget::pane {{ border: 0; }}
QTabBar::tab {{ padding: 6px 14px; color: {t.muted}; border-bottom: 2px solid transparent; }}
QTabBar::tab:selected {{ color: {t.text}; border-bottom-color: {t.accent}; }}
QProgressBar {{ background: {t.faint}; border: 0; border-radius: 3px; }}
QProgressBar::chunk {{ background: {t.accent}; border-radius: 3px; }}
QHeaderView::section {{ background: {t.surface}; color: {t.muted}; border: 0; padding: 2px 6px;
    border-bottom: 1px solid {t.faint}; }}
QSplitter::handle {{ background: {t.window}; }}
"""


class _Switch(QObject):
    changed = Signal()
    theme = LIGHT


switch = _Switch()


def now() -> Theme:
    """The theme in use. `switch.changed` tells of a new one."""
    return switch.theme


def apply(choice: str) -> None:
    """Colour the whole application `light`, `dark`, or as the `system` is."""
    application = QApplication.instance()
    assert isinstance(application, QApplication)
    system_dark = QGuiApplication.styleHints().colorScheme() == Qt.ColorScheme.Dark
    theme = DARK if choice == "dark" or (choice != "light" and system_dark) else LIGHT
    if application.property("theme") == theme.name:
        return
    if not application.property("theme"):
        application.setStyle("Fusion")
    application.setProperty("theme", theme.name)
    switch.theme = theme
    chosen, dim = theme.tint(theme.accent, 0.22), theme.tint(theme.muted, 0.55)
    palette, role = QPalette(QColor(theme.surface), QColor(theme.window)), QPalette.ColorRole
    for colour, roles in (
        (theme.text, (role.WindowText, role.Text, role.ButtonText, role.HighlightedText, role.ToolTipText)),
        (theme.surface, (role.Base, role.ToolTipBase)),
        (theme.window, (role.AlternateBase,)),
        (theme.muted, (role.PlaceholderText,)),
        (theme.accent, (role.Accent, role.Link)),
        (chosen, (role.Highlight,)),
    ):
        for each in roles:
            palette.setColor(each, QColor(colour))
    for each in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(dim))
    application.setPalette(palette)
    application.setStyleSheet(_SHEET.format(t=theme, chosen=chosen, dim=dim))
    switch.changed.emit()
