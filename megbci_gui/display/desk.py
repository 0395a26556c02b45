"""A mouse and keyboard that stand in for the joystick."""

from megbci_gui.core.types import Point
from megbci_gui.tasks.directions import DIRECTIONS, clamped
from megbci_gui.tasks.settings import JOYSTICK_DEGREES

# An arrow key puts the cursor on a center-out target at its usual distance.
_KEY_DEFLECTION = 0.75
# Button boxes in keyboard mode type digits.
BUTTON_BITS = {"space": 1, "1": 1, "left click": 1, "2": 2, "right click": 2}


# The console's keys to go on, pause and stop. They pass as characters that no button box types.
EXPERIMENTER_KEYS = {"F5": "\x05", "F6": "\x06", "F8": "\x0e"}


class Desk:
    """Told by a window what is pressed, and where the pointer is."""

    def __init__(self) -> None:
        self._pointer: Point = (0.0, 0.0)
        self._held: set[str] = set()
        self._tapped: set[str] = set()
        self._typed = ""
        self._repeating: set[str] = set()

    def point(self, x_degrees: float, y_degrees: float) -> None:
        """Take the mouse's place, in degrees from the centre."""
        self._pointer = clamped((x_degrees / JOYSTICK_DEGREES, y_degrees / JOYSTICK_DEGREES), 1.0)

    def press(self, key: str) -> None:
        """Take a key or a mouse button that went down."""
        self._held.add(key)
        self._tapped.add(key)
        self.type(EXPERIMENTER_KEYS.get(key, ""))
        if key in DIRECTIONS:
            self._pointer = (0.0, 0.0)

    def type(self, text: str) -> None:
        """Take characters that were typed."""
        self._typed = (self._typed + text)[-32:]

    def type_once(self, text: str) -> None:
        """Take characters from a window that repeats them while their key is held."""
        if text not in self._repeating:
            self._repeating.add(text)
            self.type(text)

    def typed(self) -> str:
        """The characters since the last call."""
        typed, self._typed = self._typed, ""
        return typed

    def release(self, key: str) -> None:
        """Take a key or a mouse button that went up. It counts as down for one more reading."""
        # X11 repeats a held key as a release and a press, and a frame can fall between the two.
        self._tapped |= self._held & {key}
        self._held.discard(key)
        self._repeating.clear()

    def release_all(self) -> None:
        """A window that has lost the focus is not told when keys come up."""
        self._held.clear()
        self._repeating.clear()

    def read(self) -> tuple[Point, int]:
        """The position and buttons. A tap shorter than a frame still counts once."""
        keys, self._tapped = self._held | self._tapped, set()
        buttons = sum({bit for key, bit in BUTTON_BITS.items() if key in keys})
        if arrows := [way for key, way in DIRECTIONS.items() if key in keys]:
            x, y = (_KEY_DEFLECTION * sum(axis) for axis in zip(*arrows, strict=True))
            return (x, y), buttons
        return self._pointer, buttons
