"""Opens a subject's screen, and shows the scenes that come on standard input."""

import ctypes
import json
import os
import sys
import time
from contextlib import closing
from pathlib import Path

from megbci_gui.config.rig import Screen
from megbci_gui.core.errors import MegbciError
from megbci_gui.display.geometry import WINDOW_TITLE
from megbci_gui.display.screen import open_screen
from megbci_gui.tasks.scene import scene_from_json
from tests.systems import IS_WINDOWS

if IS_WINDOWS:
    import win32con
    import win32gui
    import win32process


def say(**facts):
    print(json.dumps(facts), flush=True)


def own_window():
    """On Windows, the handle of this process's window."""
    found = []
    win32gui.EnumWindows(lambda handle, _: found.append(handle), None)
    own = (h for h in found if win32process.GetWindowThreadProcessId(h)[1] == os.getpid())
    return next(handle for handle in own if win32gui.GetWindowText(handle) == WINDOW_TITLE)


def on_top():
    """Uncover the window, and give the box of its picture on the desktop."""
    window, unmoved = own_window(), win32con.SWP_NOMOVE | win32con.SWP_NOSIZE
    win32gui.SetWindowPos(window, win32con.HWND_NOTOPMOST, 0, 0, 0, 0, unmoved)
    win32gui.SetWindowPos(window, win32con.HWND_TOPMOST, 0, 0, 0, 0, unmoved)
    size = win32gui.GetClientRect(window)[2:]
    return [*win32gui.ClientToScreen(window, (0, 0)), *win32gui.ClientToScreen(window, size)]


def stays_awake():
    """Whether Windows has been asked to keep the display on. Asking it resets that."""
    state = ctypes.windll.kernel32.SetThreadExecutionState(ctypes.c_uint32(0x8000_0000))
    return bool(state & 2)  # ES_DISPLAY_REQUIRED


def serve(screen):
    say(painter=type(screen).__name__, notice=screen.notice, awake=IS_WINDOWS and stays_awake())
    calls = []
    for line in sys.stdin:
        text, patch, frames = json.loads(line)
        scene = scene_from_json(text.encode())
        box = on_top() if IS_WINDOWS else None
        calls.clear()
        flips = [
            screen.show(scene, patch, lambda: calls.append(time.perf_counter()))
            for _ in range(frames)
        ]
        (x, y), buttons = screen.desk()
        say(flips=flips, calls=calls, desk=[round(x, 2), round(y, 2), buttons], box=box)


if __name__ == "__main__":
    if "WITHOUT_OPENGL" in os.environ:
        sys.modules["pyglet.gl"] = None
    try:
        pictures = {path.name: path.read_bytes() for path in map(Path, sys.argv[2:])}
        with closing(open_screen(Screen.model_validate_json(sys.argv[1]), pictures)) as opened:
            serve(opened)
    except MegbciError as error:
        say(error=str(error))
