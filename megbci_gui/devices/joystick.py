"""The calibration of any joystick, and USB joysticks through SDL."""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from statistics import median
from typing import Any, Protocol

from megbci_gui.config.rig import JOYSTICKS, Joystick
from megbci_gui.core.errors import MegbciError, device_errors
from megbci_gui.core.types import Point

_AXIS_RANGE = 32767


class JoystickPort(Protocol):
    def read(self) -> tuple[Point, int]:
        """The position before calibration, up positive, and a bit for each button that is down.

        It never waits. It raises while the joystick is unplugged, and carries on once it is back.
        """

    def close(self) -> None:
        """Let go of the joystick."""


class CalibratedJoystick:
    """A rig's joystick, ours or a plug-in's. All its failures are a `MegbciError`."""

    def __init__(self, settings: Joystick) -> None:
        self._settings = settings
        with device_errors("joystick"):
            self._port: JoystickPort = JOYSTICKS[settings.kind](settings)
        self.name: str = getattr(self._port, "name", settings.kind)

    def read(self) -> tuple[Point, int]:
        """The position in joystick units, and a bit for each button that is down."""
        with device_errors("joystick"):
            raw_xy, buttons = self._port.read()
            return calibrated(self._settings, raw_xy), int(buttons)

    def read_raw(self) -> Point:
        """The position before calibration."""
        with device_errors("joystick"):
            return self._port.read()[0]

    def close(self) -> None:
        with suppress(MegbciError), device_errors("joystick"):
            self._port.close()


def calibrated(settings: Joystick, raw_xy: Point) -> Point:
    """A reading in joystick units: -1 to 1, up positive, and 0 inside the dead zone."""
    x, y = (_scaled(settings, axis, float(raw_xy[axis])) for axis in (0, 1))
    radius = math.hypot(x, y)
    if not radius > settings.dead_zone:  # Also true of NaN, from a channel that was lost.
        return (0.0, 0.0)
    # Stretch what is left, so that the cursor does not jump on leaving the dead zone.
    stretch = min(1.0, (1 - settings.dead_zone / radius) / (1 - settings.dead_zone))
    return (stretch * (-x if settings.flip_x else x), stretch * (-y if settings.flip_y else y))


def _scaled(settings: Joystick, axis: int, reading: float) -> float:
    centre = settings.centre[axis]
    end = settings.high[axis] if reading > centre else settings.low[axis]
    return min(max((reading - centre) / abs(end - centre), -1.0), 1.0)


def calibrate(settings: Joystick, at_rest: Sequence[Point], circling: Sequence[Point]) -> Joystick:
    """`settings` with the centre and range of raw readings, at rest and around the rim."""
    if not at_rest or not circling:
        raise MegbciError("The joystick gave no readings. Check its cable and calibrate again.")
    centre, low, high = [], [], []
    for axis, name in enumerate("xy"):
        still = [point[axis] for point in at_rest]
        moving = [point[axis] for point in circling]
        centre.append(median(still))
        low.append(min(moving))
        high.append(max(moving))
        shorter, longer = sorted([centre[axis] - low[axis], high[axis] - centre[axis]])
        if not shorter > max(5 * (max(still) - min(still)), longer / 4):
            raise MegbciError(
                f"The joystick's {name} went from {low[axis]:.3g} to {high[axis]:.3g} around a "
                f"centre of {centre[axis]:.3g}. Let go of it, then move it around its whole rim."
            )
    measured = {"centre": centre, "low": low, "high": high}
    return Joystick.model_validate(settings.model_dump() | measured)


@cache
def load_sdl() -> Any:
    """The `sdl2` module, with its joystick system started."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Using SDL2 binaries")
        import sdl2

    # SDL owns no window here, so it never has the focus; and Ctrl-C is ours to handle.
    sdl2.SDL_SetHint(b"SDL_JOYSTICK_ALLOW_BACKGROUND_EVENTS", b"1")
    sdl2.SDL_SetHint(b"SDL_NO_SIGNAL_HANDLERS", b"1")
    # Without a thread of its own, SDL on Windows misses joysticks that are plugged in later.
    sdl2.SDL_SetHint(b"SDL_JOYSTICK_THREAD", b"1")
    if sdl2.SDL_InitSubSystem(sdl2.SDL_INIT_JOYSTICK) != 0:
        reason = sdl2.SDL_GetError().decode(errors="replace")
        raise MegbciError(f"SDL cannot read joysticks ({reason}). Reinstall pysdl2-dll.")
    sdl2.SDL_JoystickEventState(sdl2.SDL_IGNORE)
    return sdl2


def list_joysticks() -> list[str]:
    """The names of the joysticks that are plugged in."""
    sdl = load_sdl()
    sdl.SDL_JoystickUpdate()
    names = (sdl.SDL_JoystickNameForIndex(index) for index in range(sdl.SDL_NumJoysticks()))
    return [(name or b"unnamed").decode(errors="replace") for name in names]


def _choose(settings: Joystick, names: Sequence[str]) -> int:
    wanted = settings.name.casefold()
    matches = [index for index, name in enumerate(names) if wanted == name.casefold()]
    matches = matches or [index for index, name in enumerate(names) if wanted in name.casefold()]
    found = f"found: {', '.join(names) or 'none'}"
    if len(matches) > 1 and settings.number is None:
        raise MegbciError(
            f"{len(matches)} joysticks fit the rig ({found}). Set joystick.name, or "
            "joystick.number if their names are the same."
        )
    if len(matches) <= (settings.number or 0):
        title = f"The joystick {settings.name}" if settings.name else "The joystick"
        raise MegbciError(
            f"{title} is not plugged in ({found}). Check its cable and joystick.name, and that "
            "its interface is in USB joystick mode."
        )
    return matches[settings.number or 0]


class UsbJoystick:
    """Raises `MegbciError` while it is unplugged, and carries on once it is back."""

    def __init__(self, settings: Joystick) -> None:
        self._sdl = load_sdl()
        self._settings = settings
        self._handle: Any = None
        self._open()

    def read(self) -> tuple[Point, int]:
        """The position from -1 to 1, and a bit for each of the rig's buttons that is down."""
        position = self._position()
        buttons = sum(
            self._sdl.SDL_JoystickGetButton(self._handle, button) << bit
            for bit, button in enumerate(self._settings.buttons)
        )
        return position, buttons

    def _position(self) -> Point:
        self._sdl.SDL_JoystickUpdate()
        if self._handle is not None and not self._sdl.SDL_JoystickGetAttached(self._handle):
            self.close()
            raise MegbciError(f"The joystick {self.name} was unplugged. Plug it in again.")
        if self._handle is None:
            self._open()
        x, y = (self._sdl.SDL_JoystickGetAxis(self._handle, axis) for axis in self._settings.axes)
        return (x / _AXIS_RANGE, -y / _AXIS_RANGE)

    def close(self) -> None:
        if self._handle is not None:
            self._sdl.SDL_JoystickClose(self._handle)
            self._handle = None

    def _open(self) -> None:
        names = list_joysticks()
        index = _choose(self._settings, names)
        self.name = names[index]
        # From now on only this one will do: another that is left must not take its place.
        self._settings = self._settings.model_copy(update={"name": self.name})
        self._handle = self._sdl.SDL_JoystickOpen(index) or None
        if self._handle is None:
            raise MegbciError(
                f"Cannot open the joystick {self.name}. Close other programs that use it; on "
                "Linux, run `sudo usermod -aG input $USER` and log in again."
            )
        n_axes = self._sdl.SDL_JoystickNumAxes(self._handle)
        if max(self._settings.axes) >= n_axes:
            self.close()
            raise MegbciError(
                f"joystick.axes is {list(self._settings.axes)}, but {self.name} has {n_axes} "
                "axes, counted from 0."
            )
        self._sdl.SDL_JoystickUpdate()
