"""The subject's screen in PsychoPy, locked to the monitor's refresh where it has one."""

from collections.abc import Callable
from typing import Any

import pyglet
from psychopy import logging, monitors, visual
from pyglet.window import key, mouse

from megbci_gui.config.rig import Screen
from megbci_gui.core.types import Point
from megbci_gui.display.desk import Desk
from megbci_gui.display.desktop import x_screen
from megbci_gui.display.geometry import (
    WINDOW_TITLE,
    chosen_monitor,
    monitor_order,
    width_degrees,
    with_patch,
)
from megbci_gui.display.pacing import Pacer, RefreshPacer, keeps_pace
from megbci_gui.display.psychopy_painter import PsychopyPainter
from megbci_gui.storage.stimuli import Files
from megbci_gui.tasks.scene import BLACK, Scene

_KEYS = {
    key.RIGHT: "right",
    key.UP: "up",
    key.LEFT: "left",
    key.DOWN: "down",
    key.SPACE: "space",
    key._1: "1",
    key._2: "2",
    key.F5: "F5",
    key.F6: "F6",
    key.F8: "F8",
}
_CLICKS = {mouse.LEFT: "left click", mouse.RIGHT: "right click"}
_TRIAL_FLIPS = 30


class PsychopyScreen:
    def __init__(self, screen: Screen, pictures: Files) -> None:
        self.notice = ""
        self._screen = screen
        self._pacer: Pacer = RefreshPacer(screen.refresh_hz)
        self._desk = Desk()
        self._window = _open_window(screen)
        try:
            self._listen(self._window.winHandle)
            self._painter = PsychopyPainter(self._window, screen, pictures)
            self._check_pace()
        except BaseException:
            self.close()
            raise

    @property
    def height_degrees(self) -> float:
        return self._painter.height_degrees

    def wait(self) -> None:
        """Sleep until just before the next flip."""
        self._pacer.wait()

    def show(self, scene: Scene, patch: bool, on_flip: Callable[[], None]) -> float:
        """Draw and flip, call `on_flip`, and return the flip's time in seconds."""
        flips = []

        def flipped() -> None:
            flips.append(self._pacer.flipped())
            on_flip()

        self._painter.paint(with_patch(scene, self._screen, self.height_degrees, patch))
        self._pacer.ready()
        self._window.callOnFlip(flipped)
        self._window.flip(clearBuffer=False)
        return flips[0]

    def desk(self) -> tuple[Point, int]:
        """The mouse and the keyboard, as a joystick and buttons."""
        return self._desk.read()

    def typed(self) -> str:
        """The characters typed since the last call."""
        return self._desk.typed()

    def close(self) -> None:
        self._window.close()

    def _check_pace(self) -> None:
        refresh_hz = self._screen.refresh_hz
        flips = [self.show(Scene(), False, lambda: None) for _ in range(_TRIAL_FLIPS)]
        self.synchronised = keeps_pace(flips, refresh_hz)
        if self.synchronised:
            return
        self._pacer = Pacer(refresh_hz)
        if self._screen.full_screen:
            self.notice = (
                f"The screen flips {(len(flips) - 1) / (flips[-1] - flips[0]):.0f} times a second, "
                f"but screen.refresh_hz is {refresh_hz:g}, so a timer paces it. Turn on vertical "
                "sync in the graphics driver, or correct the rig."
            )

    def _listen(self, handle: Any) -> None:
        """Take over the window's input, so that no key closes it and PsychoPy stores none."""
        desk, scale = self._desk, width_degrees(self._screen) / handle.width

        def point(x: int, y: int, *_: int) -> None:
            desk.point((x - handle.width / 2) * scale, (y - handle.height / 2) * scale)

        def ignore(*_: object) -> None:
            pass

        handle.on_mouse_motion = handle.on_mouse_drag = point
        handle.on_key_press = lambda symbol, _: desk.press(_KEYS.get(symbol, ""))
        handle.on_key_release = lambda symbol, _: desk.release(_KEYS.get(symbol, ""))
        handle.on_mouse_press = lambda x, y, button, _: desk.press(_CLICKS.get(button, ""))
        handle.on_mouse_release = lambda x, y, button, _: desk.release(_CLICKS.get(button, ""))
        handle.on_deactivate = desk.release_all
        handle.on_text = desk.type_once
        handle.on_close = handle.on_text_motion = ignore
        handle.set_mouse_visible(False)
        handle.set_caption(WINDOW_TITLE)


def _open_window(screen: Screen) -> Any:
    logging.console.setLevel(logging.CRITICAL)  # It prints to standard output, which is --json's.
    # On Linux, PsychoPy takes `screen` for an X screen if there is one of that number.
    separate = x_screen()
    display = pyglet.canvas.Display(x_screen=separate) if separate else pyglet.canvas.get_display()
    found = display.get_screens()
    chosen = chosen_monitor(screen, sorted(found, key=lambda one: monitor_order(one.x, one.y)))
    size = (chosen.width, chosen.height) if screen.full_screen else screen.window_pixels
    return visual.Window(
        size,
        pos=None if screen.full_screen else (max(chosen.width - size[0], 0), 32),
        color=BLACK,
        fullscr=screen.full_screen,
        allowGUI=not screen.full_screen,
        monitor=monitors.Monitor("megbci", screen.width_cm, screen.distance_cm, autoLog=False),
        screen=separate or found.index(chosen),
        winType="pyglet",
        units="pix",
        checkTiming=False,  # It would show the subject a message.
        gammaErrorPolicy="ignore",
        autoLog=False,
    )
