"""Open the subject's screen with the best painter that this computer has."""

from collections.abc import Callable
from typing import Protocol

from megbci_gui.config.rig import Screen
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import Point
from megbci_gui.display.desktop import choose_x_screen, hold_off_screen_saver, require_display
from megbci_gui.display.geometry import USUAL_DEGREES
from megbci_gui.storage.stimuli import Files
from megbci_gui.tasks.scene import Scene


class Display(Protocol):
    """What a run needs of a screen, which may also be one that draws nothing."""

    def wait(self) -> None:
        """Sleep until it is time to read the next frame's inputs. `show` works without it."""

    def show(self, scene: Scene, patch: bool, on_flip: Callable[[], None]) -> float:
        """Draw, wait for the refresh, call `on_flip`, and return the flip's `perf_counter`."""

    def desk(self) -> tuple[Point, int]:
        """The mouse and keyboard, as a joystick's position and buttons."""

    def typed(self) -> str:
        """The characters that were typed into the window since the last call."""


class SubjectScreen(Display, Protocol):
    notice: str  # What the experimenter should know about it; empty if all is well.

    synchronised: bool  # Whether its flips wait for the monitor's refresh.

    @property
    def height_degrees(self) -> float: ...

    def close(self) -> None:
        """Close the window."""


def open_screen(screen: Screen, pictures: Files | None = None) -> SubjectScreen:
    """The subject's window, with the rig's painter and the pictures that its scenes may name."""
    require_display()
    screen = choose_x_screen(screen)
    opened = (_open_qt if screen.painter == "qt" else _open_psychopy)(screen, pictures or {})
    hold_off_screen_saver()
    if opened.height_degrees < USUAL_DEGREES:
        opened.notice = (
            f"{opened.notice} The picture is {opened.height_degrees:.0f}° high, and the shipped "
            f"paradigms use {USUAL_DEGREES:.0f}°. Check screen.width_cm and screen.distance_cm, "
            "or make the paradigm's sizes smaller."
        ).strip()
    return opened


def _open_psychopy(screen: Screen, pictures: Files) -> SubjectScreen:
    try:
        from megbci_gui.display.psychopy_screen import PsychopyScreen

        return PsychopyScreen(screen, pictures)
    except MegbciError:
        raise
    except Exception as error:  # Drivers and pyglet fail in many ways, some while importing.
        cause = f"PsychoPy cannot open a window ({type(error).__name__}: {error})"
    if screen.painter == "psychopy":
        raise MegbciError(f'{cause}. Install an OpenGL driver, or set screen.painter = "qt".')
    opened = _open_qt(screen, pictures)
    opened.notice = (
        f"{cause}, so Qt draws the subject's screen. Its frames are not locked to the monitor, "
        "and light may follow a trigger by a frame or more. Install an OpenGL driver."
    )
    return opened


def _open_qt(screen: Screen, pictures: Files) -> SubjectScreen:
    from megbci_gui.display.qt_screen import QtScreen

    return QtScreen(screen, pictures)
