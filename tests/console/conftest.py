"""A themed application whose settings and file dialogs stay inside the test."""

import pytest
from PyQt6.QtCore import QCoreApplication, QSettings, Qt

from megbci_gui.console.parts.theme import apply_theme


@pytest.fixture(autouse=True)
def _private_console(qapp, tmp_path, monkeypatch):
    monkeypatch.setenv("MEGBCI_CONSOLE_SETTINGS", str(tmp_path / "console.ini"))
    # Qt's own file dialog keeps its history here.
    for form in (QSettings.Format.NativeFormat, QSettings.Format.IniFormat):
        QSettings.setPath(form, QSettings.Scope.UserScope, str(tmp_path / "qt"))
    QCoreApplication.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
    apply_theme(qapp)
