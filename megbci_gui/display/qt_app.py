"""Start Qt, or say why it cannot start. Left to itself, Qt aborts the process."""

import ctypes
import os
import sys
from functools import cache
from pathlib import Path

from PyQt6.QtCore import QLibraryInfo
from PyQt6.QtGui import QIcon
from PyQt6.QtWidgets import QApplication, QMessageBox

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.resources import shipped_folder
from megbci_gui.display.desktop import require_display, uses_x11


@cache  # Also holds the reference without which Qt would destroy the application.
def qt_application() -> QApplication:
    """This process's one application."""
    application: object = QApplication.instance()
    if not isinstance(application, QApplication):
        _forget_opencv()
        require_display()
        _require_x11_plugin()
        application = QApplication(["megbci"])
    application.setWindowIcon(QIcon(str(shipped_folder("assets") / "icon.svg")))
    return application


def show_error(text: str) -> None:
    """Show a message in a window of its own, until it is closed."""
    qt_application()
    QMessageBox.critical(None, "megbci", text)


def _forget_opencv() -> None:
    """Importing OpenCV points Qt at plugins and fonts that belong to its own, older Qt."""
    for name in ("QT_QPA_PLATFORM_PLUGIN_PATH", "QT_QPA_FONTDIR"):
        if "cv2" in Path(os.environ.get(name, "")).parts:
            del os.environ[name]


def _require_x11_plugin() -> None:
    plugins = Path(QLibraryInfo.path(QLibraryInfo.LibraryPath.PluginsPath))
    plugin = plugins / "platforms" / "libqxcb.so"
    if not (sys.platform == "linux" and uses_x11() and plugin.exists()):
        return
    try:
        ctypes.CDLL(str(plugin))
    except OSError as error:
        raise MegbciError(
            f"Qt lacks a system library ({error}). Install it; on Debian or Ubuntu, `make setup` "
            "installs all that Qt needs."
        ) from None
