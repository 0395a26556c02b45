"""Questions and file dialogs. None has a loop of its own, so the console goes on behind them."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtCore import Qt, QUrl
from PyQt6.QtGui import QDesktopServices
from PyQt6.QtWidgets import QFileDialog, QInputDialog, QLabel, QMessageBox, QWidget

from megbci_gui.console.parts.widgets import present
from megbci_gui.core.errors import MegbciError

_Chosen = Callable[[Path], object]


def open_in_browser(path: Path) -> None:
    """Raises `MegbciError` if no browser can open the file."""
    if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(path.resolve()))):
        raise MegbciError(f"No web browser was found. Open {path} in one.")


def confirm(parent: QWidget, text: str, yes: str, no: str, then: Callable[[], object]) -> None:
    """Ask before something that cannot be undone."""
    box = QMessageBox(parent)
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    box.setWindowTitle("megbci")
    box.setText(text)
    agree = present(box.addButton(yes, QMessageBox.ButtonRole.DestructiveRole))
    box.setDefaultButton(box.addButton(no, QMessageBox.ButtonRole.RejectRole))
    agree.clicked.connect(lambda: then())
    box.open()


def ask_reason(parent: QWidget, text: str, then: Callable[[str], object]) -> None:
    """Ask why something is to be done, and pass the answer to `then`."""
    dialog = QInputDialog(parent)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.setWindowTitle("Why?")
    dialog.setLabelText(text)
    dialog.setOkButtonText("Log it and go on")
    question = present(dialog.findChild(QLabel))
    question.setTextFormat(Qt.TextFormat.PlainText)
    question.setWordWrap(True)
    question.setMinimumWidth(420)
    dialog.textValueSelected.connect(then)
    dialog.open()


def ask_settings(parent: QWidget, title: str, then: _Chosen) -> None:
    """Ask for a TOML file without blocking, and pass it to `then`."""
    dialog = QFileDialog(parent, title, "", "Settings (*.toml)")
    _ask(dialog, QFileDialog.FileMode.ExistingFile, then)


def ask_decoder(parent: QWidget, then: _Chosen, beside: Path | None = None) -> None:
    """It opens in the folder of `beside`, since a study keeps its decoders three levels deep."""
    dialog = QFileDialog(parent, "Open a decoder", str(beside.parent) if beside else "")
    _ask(dialog, QFileDialog.FileMode.ExistingFile, then)


def ask_folder(parent: QWidget, title: str, then: _Chosen) -> None:
    """Ask for a folder without blocking, and pass it to `then`."""
    _ask(QFileDialog(parent, title), QFileDialog.FileMode.Directory, then)


def ask_recordings(parent: QWidget, then: _Chosen, several: bool = False) -> None:
    """A CTF recording is a folder, which is chosen by any file inside it."""

    def whole(path: Path) -> None:
        then(path.parent if path.parent.suffix.lower() == ".ds" else path)

    modes = QFileDialog.FileMode
    dialog = QFileDialog(parent, "Open a recording")
    _ask(dialog, modes.ExistingFiles if several else modes.ExistingFile, whole)


def ask_file(parent: QWidget, title: str, then: _Chosen) -> None:
    """Ask for a file of any kind without blocking, and pass its path to `then`."""
    _ask(QFileDialog(parent, title), QFileDialog.FileMode.ExistingFile, then)


def ask_new_file(parent: QWidget, title: str, name: str, then: _Chosen) -> None:
    """Ask where to save without blocking, and pass the path to `then`."""
    dialog = QFileDialog(parent, title)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(Path(name).suffix)
    dialog.selectFile(name)
    _ask(dialog, QFileDialog.FileMode.AnyFile, then)


def _ask(dialog: QFileDialog, mode: QFileDialog.FileMode, then: _Chosen) -> None:
    def chosen(names: list[str]) -> None:
        for name in names:
            then(Path(name))

    dialog.setFileMode(mode)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.filesSelected.connect(chosen)
    dialog.open()
