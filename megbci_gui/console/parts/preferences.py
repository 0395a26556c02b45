"""What the console remembers between starts: its layout and the last choices."""

import os

from PyQt6.QtCore import QByteArray, QSettings


class Preferences:
    """Kept in the user's settings, or in the file that `MEGBCI_CONSOLE_SETTINGS` names."""

    def __init__(self) -> None:
        ini = QSettings.Format.IniFormat
        if path := os.environ.get("MEGBCI_CONSOLE_SETTINGS"):
            self._settings = QSettings(path, ini)
        else:
            self._settings = QSettings(ini, QSettings.Scope.UserScope, "megbci", "console")

    def text(self, key: str, default: str = "") -> str:
        """A stored text, or `default`."""
        value = self._settings.value(key)
        return value if isinstance(value, str) else default

    def layout(self, key: str) -> QByteArray | None:
        """A stored arrangement of windows, if there is one."""
        value = self._settings.value(key)
        return value if isinstance(value, QByteArray) else None

    def store(self, key: str, value: str | QByteArray | None) -> None:
        """Store a value at once, unless it is None."""
        if value is not None:
            self._settings.setValue(key, value)
            self._settings.sync()
