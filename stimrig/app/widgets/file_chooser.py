"""Qt's file dialog without its modal message boxes, which would block the stop button."""

from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QShortcut
from PySide6.QtWidgets import QFileDialog, QMessageBox, QWidget


def _is_file(name: str) -> bool | None:
    """None if there is nothing of that name."""
    try:
        return not Path(name).is_dir() if Path(name).exists() else None
    except OSError:
        return None


class FileChooser(QFileDialog):
    def __init__(self, parent: QWidget, title: str, patterns: str) -> None:
        super().__init__(parent.window())
        self.setOption(QFileDialog.Option.DontUseNativeDialog)
        self.setWindowTitle(title)
        self.setNameFilter(patterns)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        # Deleting a file from here would ask in a modal box.
        if deleting := self.findChild(QAction, "qt_delete_action"):
            deleting.setVisible(False)
        for shortcut in self.findChildren(QShortcut):
            shortcut.setEnabled(False)

    def accept(self) -> None:
        names, saving = self.selectedFiles(), self.acceptMode() == QFileDialog.AcceptMode.AcceptSave
        missing = [name for name in names if _is_file(name) is None]
        confirming = saving and not self.testOption(QFileDialog.Option.DontConfirmOverwrite)
        if missing and not saving:
            self._box(f"There is no {missing[0]}.").show()
        elif confirming and names and _is_file(names[0]):
            box = self._box(f"{Path(names[0]).name} exists. Replace it?")
            replace = box.addButton("&Replace", QMessageBox.ButtonRole.DestructiveRole)
            box.setDefaultButton(box.addButton(QMessageBox.StandardButton.Cancel))
            replace.clicked.connect(lambda: self._replace(names[0]))
            box.show()
        else:
            super().accept()

    def _replace(self, name: str) -> None:
        self.close()
        self.fileSelected.emit(name)

    def _box(self, text: str) -> QMessageBox:
        for earlier in self.findChildren(QMessageBox):
            earlier.close()
        box = QMessageBox(QMessageBox.Icon.Warning, self.windowTitle(), text, parent=self)
        box.setOption(QMessageBox.Option.DontUseNativeDialog)
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setWindowModality(Qt.WindowModality.NonModal)
        box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        return box
