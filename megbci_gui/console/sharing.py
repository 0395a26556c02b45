"""Sharing a monitor and the keyboard with the subject's window."""

from PyQt6.QtCore import QRect, Qt
from PyQt6.QtWidgets import QWidget

from megbci_gui.config.rig import Rig, Screen
from megbci_gui.display.monitors import qt_screens
from megbci_gui.simulation.options import is_keyboard_subject

_BORDERS = 16  # pixels that the desktop adds to the width of two windows


def make_room(console: QWidget, screen: Screen) -> None:
    """Move aside for the subject's window, at the right of the same monitor, if both can fit."""
    if screen.full_screen or (room := _shared_area(console, screen)) is None:
        return
    taken = round(screen.window_pixels[0] / console.devicePixelRatioF())
    room.setWidth(room.width() - taken - _BORDERS)
    clear = console.isVisible() and console.geometry().right() <= room.right()
    if clear or room.width() < console.minimumSizeHint().width():
        return
    width, height, top = min(console.width(), room.width()), console.height(), console.y()
    console.setWindowState(Qt.WindowState.WindowNoState)
    console.resize(width, height)
    console.move(room.left(), max(top, room.top()))


def come_forward(console: QWidget, rig: Rig) -> None:
    """Take back the keyboard from the subject's window, unless the subject needs it or the view."""
    reads_keys = rig.joystick.kind in ("desk", "channels") or is_keyboard_subject(rig.source)
    fills_this_monitor = rig.screen.full_screen and _shared_area(console, rig.screen) is not None
    if not (reads_keys or fills_this_monitor):
        console.raise_()
        console.activateWindow()


def _shared_area(console: QWidget, screen: Screen) -> QRect | None:
    """The usable part of the subject's monitor, if the console is on it too."""
    monitor = dict(enumerate(qt_screens())).get(screen.monitor)
    return monitor.availableGeometry() if monitor and monitor is console.screen() else None
