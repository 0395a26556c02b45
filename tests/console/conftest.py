"""A console whose settings, study and file dialogs stay inside the test."""

import mne
import numpy as np
import pytest
from PyQt6.QtCore import QCoreApplication, QObject, QSettings, Qt, QUrl, pyqtSlot
from PyQt6.QtGui import QDesktopServices

from megbci_gui.console.parts.preferences import Preferences
from megbci_gui.console.parts.theme import apply_theme
from megbci_gui.console.window import Console
from tests.console.hands import Hands

ELECTRODES = "Fp1 Fp2 F3 F4 FC3 FC4 C5 C3 C1 C2 C4 C6 CP3 CP4 O1 O2"


@pytest.fixture(autouse=True)
def _private_console(qapp, tmp_path, monkeypatch):
    monkeypatch.setenv("MEGBCI_CONSOLE_SETTINGS", str(tmp_path / "console.ini"))
    monkeypatch.chdir(tmp_path)
    Preferences().store("study", str(tmp_path / "study"))
    # Qt's own file dialog keeps its history here.
    for form in (QSettings.Format.NativeFormat, QSettings.Format.IniFormat):
        QSettings.setPath(form, QSettings.Scope.UserScope, str(tmp_path / "qt"))
    QCoreApplication.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
    apply_theme(qapp)


@pytest.fixture
def start(qtbot):
    """Starts a console, and gives the hands that work it."""

    def start_console():
        console = Console()
        qtbot.addWidget(console, before_close_func=Console.shut_down)
        with qtbot.waitExposed(console, timeout=60_000):
            console.show()
        return Hands(qtbot, console)

    return start_console


@pytest.fixture
def hands(start):
    return start()


@pytest.fixture
def browser():
    """The files that the desktop was asked to open."""
    opened = []

    class Browser(QObject):
        @pyqtSlot(QUrl)
        def open(self, url):
            opened.append(url.toLocalFile())

    handler = Browser()
    QDesktopServices.setUrlHandler("file", handler.open)
    yield opened
    QDesktopServices.unsetUrlHandler("file")


@pytest.fixture
def external_file(tmp_path):
    """Writes another lab's EEG, whose 11 Hz rhythm at C3 stops during each `fist`."""

    def write(name, seed, flat_from_seconds=None, seconds=49, n_misc=0):
        sfreq, names, times = 200, ELECTRODES.split(), np.arange(200 * seconds) / 200
        data = 2e-6 * np.random.default_rng(seed).standard_normal((len(names), len(times)))
        data[names.index("C3")] += 1e-5 * np.sin(2 * np.pi * 11 * times) * (times % 4 < 2)
        if flat_from_seconds is not None:
            data[names.index("C5"), flat_from_seconds * sfreq :] = 0
        misc = [f"MISC{index}" for index in range(n_misc)]
        info = mne.create_info(names + misc, sfreq, ["eeg"] * len(names) + ["misc"] * n_misc)
        raw = mne.io.RawArray(np.pad(data, ((0, n_misc), (0, 0))), info, verbose="error")
        raw.set_annotations(mne.Annotations(np.arange(0, 48, 2), 2, ["still", "fist"] * 12))
        raw.save(tmp_path / f"{name}_raw.fif", verbose="error")
        return tmp_path / f"{name}_raw.fif"

    return write
