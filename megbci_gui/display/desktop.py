"""The desktop, reached without loading a toolkit: its display, X screens and screen saver."""

import atexit
import ctypes
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

from megbci_gui.core.errors import MegbciError

if TYPE_CHECKING:
    from megbci_gui.config.rig import Screen
_IDLE_RESET_SECONDS = 20.0
_INHIBITORS = (["gnome-session-inhibit"], ["systemd-inhibit", "--what=idle"], ["caffeinate", "-di"])
# Windows' constants
_PLAIN_TEXT = 1
_DISPLAY_AND_SYSTEM_REQUESTS = (0, 1)
_KEEP_DISPLAY_AND_SYSTEM = 0x8000_0003


def uses_x11() -> bool:
    """Whether Qt would open its windows on an X server."""
    if sys.platform in ("win32", "darwin"):
        return False
    if platform := os.environ.get("QT_QPA_PLATFORM"):
        return platform.startswith("xcb")
    return not os.environ.get("WAYLAND_DISPLAY")


def has_display() -> bool:
    """Whether a window could be opened."""
    return not uses_x11() or _x_server_answers()


def require_display(remedy: str = "Run on a desktop, or add --headless.") -> None:
    """Raises `MegbciError`, which ends with `remedy`, if no window could be opened."""
    if not has_display():
        name = os.environ.get("DISPLAY")
        cause = f"The display {name} does not answer" if name else "There is no display"
        raise MegbciError(f"{cause}, so no window can open. {remedy}")


def choose_x_screen(screen: "Screen") -> "Screen":
    """Where each monitor is a separate X screen, point this process at the subject's."""
    with _x_connection() as found:
        n_screens = found[0].xcb_setup_roots_length(_setup(*found)) if found else 0
    if not 0 < screen.monitor < n_screens:
        return screen
    os.environ["DISPLAY"] = re.sub(
        r"(\.\d+)?$", f".{screen.monitor}", os.environ["DISPLAY"], count=1
    )
    return screen.model_copy(update={"monitor": 0})


def x_screen() -> int:
    """The number of the X screen that `DISPLAY` names."""
    found = re.search(r":\d+\.(\d+)$", os.environ.get("DISPLAY", ""))
    return int(found[1]) if found else 0


@cache
def hold_off_screen_saver() -> None:
    """Keep the screens on, and the computer awake, while this process lives."""
    if sys.platform == "win32":
        _request_display(ctypes.WinDLL("kernel32"))
        return
    # Desktops blank the screen by their own timer, which a running command can inhibit.
    for command in _INHIBITORS:
        if shutil.which(command[0]):
            quiet = subprocess.DEVNULL
            child = subprocess.Popen(
                [*command, "cat"], stdin=subprocess.PIPE, stdout=quiet, stderr=quiet
            )
            atexit.register(child.communicate)
            break
    threading.Thread(target=_reset_idle_time, name="screen saver", daemon=True).start()


class _Reason(ctypes.Structure):
    """Windows' REASON_CONTEXT, whose text `powercfg /requests` shows."""

    _fields_ = (
        ("version", ctypes.c_uint32),
        ("flags", ctypes.c_uint32),
        ("text", ctypes.c_wchar_p),
        ("unused", ctypes.c_void_p * 2),
    )


def _request_display(kernel32: ctypes.CDLL) -> None:
    # Only a power request is documented to hold off the screen saver and the lock as well.
    kernel32.PowerCreateRequest.restype = ctypes.c_void_p
    reason = _Reason(flags=_PLAIN_TEXT, text="megbci shows the subject's screen")
    request = ctypes.c_void_p(kernel32.PowerCreateRequest(ctypes.byref(reason)))
    for kind in _DISPLAY_AND_SYSTEM_REQUESTS:
        kernel32.PowerSetRequest(request, kind)
    # The older way, in case the request is not granted.
    kernel32.SetThreadExecutionState(ctypes.c_uint32(_KEEP_DISPLAY_AND_SYSTEM))


def _reset_idle_time() -> None:
    while True:
        with _x_connection() as found:
            if found:
                xcb, connection = found
                xcb.xcb_request_check(connection, xcb.xcb_force_screen_saver_checked(connection, 0))
        time.sleep(_IDLE_RESET_SECONDS)


def _x_server_answers() -> bool:
    with _x_connection() as found:
        return found is not None


def _setup(xcb: ctypes.CDLL, connection: ctypes.c_void_p) -> ctypes.c_void_p:
    xcb.xcb_get_setup.restype = ctypes.c_void_p
    return ctypes.c_void_p(xcb.xcb_get_setup(connection))


@contextmanager
def _x_connection() -> Iterator[tuple[ctypes.CDLL, ctypes.c_void_p] | None]:
    """The XCB library and a connection to the X server, or None if there is none."""
    try:
        xcb = ctypes.CDLL("libxcb.so.1") if os.environ.get("DISPLAY") else None
    except OSError:
        xcb = None
    if xcb is None:
        yield None
        return
    xcb.xcb_connect.restype = ctypes.c_void_p
    connection = ctypes.c_void_p(xcb.xcb_connect(None, None))
    try:
        yield None if xcb.xcb_connection_has_error(connection) else (xcb, connection)
    finally:
        xcb.xcb_disconnect(connection)
