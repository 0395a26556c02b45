"""The monitors of this computer, numbered as a rig's `screen.monitor` counts them."""

from dataclasses import dataclass

from PyQt6.QtGui import QScreen

from megbci_gui.display.geometry import monitor_order
from megbci_gui.display.qt_app import qt_application


@dataclass(frozen=True, slots=True)
class Monitor:
    number: int
    name: str
    pixels: tuple[int, int]
    refresh_hz: float


def list_monitors() -> list[Monitor]:
    """Starts Qt, so call it from the main thread."""
    monitors = []
    for number, screen in enumerate(qt_screens()):
        size = screen.size() * screen.devicePixelRatio()
        pixels = (size.width(), size.height())
        monitors.append(Monitor(number, screen.name(), pixels, round(screen.refreshRate(), 2)))
    return monitors


def qt_screens() -> list[QScreen]:
    """The monitors, in the order that `screen.monitor` counts."""
    screens = qt_application().screens()
    return sorted(screens, key=lambda one: monitor_order(one.geometry().x(), one.geometry().y()))
