"""The subject's screen in Qt. It is not locked to the monitor's refresh."""

from collections.abc import Callable

from PyQt6.QtCore import QEvent, Qt
from PyQt6.QtGui import QKeyEvent, QMouseEvent

from megbci_gui.config.rig import Screen
from megbci_gui.core.types import Point
from megbci_gui.display.desk import Desk
from megbci_gui.display.geometry import (
    WINDOW_TITLE,
    chosen_monitor,
    mirror_signs,
    width_degrees,
    with_patch,
)
from megbci_gui.display.hand import hand_poses
from megbci_gui.display.monitors import qt_screens
from megbci_gui.display.pacing import Pacer
from megbci_gui.display.qt_app import qt_application
from megbci_gui.display.qt_painter import SceneWidget
from megbci_gui.storage.stimuli import Files
from megbci_gui.tasks.scene import Scene

_KEYS: dict[int, str] = {
    Qt.Key.Key_Right: "right",
    Qt.Key.Key_Up: "up",
    Qt.Key.Key_Left: "left",
    Qt.Key.Key_Down: "down",
    Qt.Key.Key_Space: "space",
    Qt.Key.Key_1: "1",
    Qt.Key.Key_2: "2",
    Qt.Key.Key_F5: "F5",
    Qt.Key.Key_F6: "F6",
    Qt.Key.Key_F8: "F8",
}
_CLICKS = {Qt.MouseButton.LeftButton: "left click", Qt.MouseButton.RightButton: "right click"}


class _Window(SceneWidget):
    def __init__(self, screen: Screen, pictures: Files) -> None:
        self.desk = Desk()
        super().__init__(screen, pictures)
        self._signs = mirror_signs(screen)
        self.setWindowTitle(WINDOW_TITLE)
        self.setCursor(Qt.CursorShape.BlankCursor)
        self.setMouseTracking(True)

    def pixels_per_degree(self) -> float:
        return self.width() / width_degrees(self._screen)

    def event(self, event: QEvent | None) -> bool:
        if isinstance(event, QKeyEvent) and not event.isAutoRepeat():
            self._note(event, _KEYS.get(event.key(), ""))
            if event.type() == QEvent.Type.KeyPress:
                self.desk.type(event.text())
        elif isinstance(event, QMouseEvent):
            place, scale = event.position(), self.pixels_per_degree()
            x, y = place.x() - self.width() / 2, self.height() / 2 - place.y()
            self.desk.point(x / scale, y / scale)
            self._note(event, _CLICKS.get(event.button(), ""))
        elif event and event.type() == QEvent.Type.WindowDeactivate:
            self.desk.release_all()
        elif event and event.type() == QEvent.Type.Close and event.spontaneous():
            event.ignore()  # Only the console ends a run.
            return True
        return super().event(event)

    def _note(self, event: QEvent, key: str) -> None:
        if event.type() in (QEvent.Type.KeyRelease, QEvent.Type.MouseButtonRelease):
            self.desk.release(key)
        else:
            self.desk.press(key)


class QtScreen:
    def __init__(self, screen: Screen, pictures: Files) -> None:
        self.notice = ""
        self.synchronised = False
        self._screen = screen
        self._application = qt_application()
        self._pacer = Pacer(screen.refresh_hz)
        monitor = chosen_monitor(screen, qt_screens())
        hand_poses()
        self._window = _Window(screen, pictures)
        self._window.setScreen(monitor)
        if screen.full_screen:
            self._window.setGeometry(monitor.geometry())
            self._window.showFullScreen()
        else:
            width, height = (round(n / monitor.devicePixelRatio()) for n in screen.window_pixels)
            self._window.setFixedSize(width, height)
            area = monitor.availableGeometry()
            self._window.move(max(area.right() + 1 - width, area.left()), area.top())
            self._window.show()
        self._application.processEvents()

    @property
    def height_degrees(self) -> float:
        return self._window.height() / self._window.pixels_per_degree()

    def wait(self) -> None:
        """Sleep until just before the next flip."""
        self._pacer.wait()

    def show(self, scene: Scene, patch: bool, on_flip: Callable[[], None]) -> float:
        """Draw and flip, call `on_flip`, and return the flip's time in seconds."""
        scene = with_patch(scene, self._screen, self.height_degrees, patch)
        self._pacer.ready()
        if scene != self._window.scene:
            self._window.scene = scene
            self._window.repaint()
        flip = self._pacer.flipped()
        on_flip()
        self._application.processEvents()
        return flip

    def desk(self) -> tuple[Point, int]:
        """The mouse and the keyboard, as a joystick and buttons."""
        return self._window.desk.read()

    def typed(self) -> str:
        """The characters typed since the last call."""
        return self._window.desk.typed()

    def close(self) -> None:
        self._window.close()
        self._application.processEvents()
