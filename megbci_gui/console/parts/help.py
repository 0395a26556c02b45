"""The Help menu: the manual, the keys, and what this program is."""

import platform
from functools import partial

from PyQt6.QtCore import Qt, QUrl, qVersion
from PyQt6.QtWidgets import QDialog, QMessageBox, QPushButton, QTextBrowser, QWidget

from megbci_gui import __version__
from megbci_gui.console.parts.widgets import button, column, menu_button, present, row
from megbci_gui.core.resources import shipped_folder

_PAGES = {
    "Running a session": "running.md",
    "Studies over days": "studies.md",
    "Paradigms": "paradigms.md",
    "Setting up a rig": "rigs.md",
    "Glossary": "glossary.md",
}
_KEYS = """F5: the next thing to do
F6: pause or resume, from any page and from the subject's window
F8: stop, likewise
F2: write a note
F9: repeat the selected step
F10: retrain
Ctrl+1 to Ctrl+6: the pages
In Replay: Space, the arrows, Page Up and Page Down"""


def help_button(window: QWidget) -> QPushButton:
    """The Help menu: the manual, the keys and About."""
    widget = menu_button("Help")
    menu = present(widget.menu())
    for title, name in _PAGES.items():
        menu.addAction(title, partial(show_manual, window, name))
    menu.addSeparator()
    menu.addAction("Keys", partial(_tell, window, "Keys", _KEYS))
    about = (
        f"megbci {__version__} runs MEG brain-computer-interface experiments. It is for research, "
        f"and is not a medical device.\n\nPython {platform.python_version()}, Qt {qVersion()}, "
        f"{platform.system()}.\nLicence: GNU GPL, version 3 or later.\n\nTo report a fault, attach "
        "the session's log from derivatives/megbci/sub-… in the study folder."
    )
    menu.addAction("About megbci", partial(_tell, window, "About megbci", about))
    return widget


def show_manual(window: QWidget, name: str = "running.md") -> None:
    """Open a page of the manual in a window."""
    dialog, text = QDialog(window), QTextBrowser()
    dialog.setWindowTitle("megbci manual")
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    text.setOpenExternalLinks(True)
    text.setSource(QUrl.fromLocalFile(str(shipped_folder("docs") / name)))
    buttons = row(button("Back", text.backward), None, button("Close", dialog.close))
    dialog.setLayout(column((text, 1), buttons, margin=10))
    dialog.resize(900, 620)
    dialog.show()


def _tell(window: QWidget, title: str, text: str) -> None:
    box = QMessageBox(QMessageBox.Icon.NoIcon, title, text, parent=window)
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    box.setModal(False)
    box.show()
