"""Whether this computer can open a window, found without loading a toolkit."""

import ctypes
import os
import sys

from megbci_gui.core.errors import MegbciError


def uses_x11() -> bool:
    """Whether Qt would open its windows on an X server."""
    if sys.platform in ("win32", "darwin"):
        return False
    if platform := os.environ.get("QT_QPA_PLATFORM"):
        return platform.startswith("xcb")
    return not os.environ.get("WAYLAND_DISPLAY")


def has_display() -> bool:
    return not uses_x11() or _x_server_answers()


def require_display(remedy: str = "Run on a desktop, or add --headless.") -> None:
    if not has_display():
        name = os.environ.get("DISPLAY")
        cause = f"The display {name} does not answer" if name else "There is no display"
        raise MegbciError(f"{cause}, so no window can open. {remedy}")


def _x_server_answers() -> bool:
    if not os.environ.get("DISPLAY"):
        return False
    try:
        xcb = ctypes.CDLL("libxcb.so.1")
    except OSError:
        return False
    xcb.xcb_connect.restype = ctypes.c_void_p
    connection = ctypes.c_void_p(xcb.xcb_connect(None, None))
    failed = xcb.xcb_connection_has_error(connection)
    xcb.xcb_disconnect(connection)
    return not failed
