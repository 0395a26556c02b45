"""The console beside the subject's window."""

import pytest
from PyQt6.QtCore import QRect
from PyQt6.QtWidgets import QWidget

from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.console.sharing import come_forward, make_room
from megbci_gui.runtime.session.plan import Plan


def test_connecting_moves_the_console_clear_of_the_subjects_window(hands, tmp_path):
    console = hands.console
    area = console.screen().availableGeometry()
    width = area.width() - 1100
    if width < 100:
        pytest.skip("this monitor has no room for both windows")
    rig = Rig(screen={"window_pixels": (round(width * console.devicePixelRatioF()), 600)})
    subjects = QRect(area.right() + 1 - width, area.top(), width, area.height())
    assert console.geometry().intersects(subjects)
    console.begin(Plan(load_paradigm("grasp_rest"), rig, tmp_path))
    hands.wait(lambda: not console.geometry().intersects(subjects))
    assert area.contains(console.geometry().center())


@pytest.mark.parametrize(
    "screen", [{"window_pixels": (7000, 600)}, {"full_screen": True}, {"monitor": 9}]
)
def test_the_console_stays_where_moving_would_not_help(hands, screen):
    before = hands.console.geometry()
    make_room(hands.console, Rig(screen=screen).screen)
    assert hands.console.geometry() == before


@pytest.mark.parametrize(
    ("settings", "taken"),
    [
        ({}, True),
        ({"screen": {"full_screen": True, "monitor": 9}}, True),
        ({"screen": {"full_screen": True}}, False),
        ({"joystick": {"kind": "desk"}}, False),
    ],
)
def test_the_keyboard_is_taken_back_unless_the_subject_needs_the_window(qtbot, settings, taken):
    class Window(QWidget):
        activated = False

        def activateWindow(self):  # noqa: N802
            self.activated = True

    window = Window()
    qtbot.addWidget(window)
    come_forward(window, Rig(**settings))
    assert window.activated == taken
