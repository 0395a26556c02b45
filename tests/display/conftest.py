"""Private X servers, and a subject's screen in a process of its own, as the presenter has it."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
from PIL import ImageGrab

from megbci_gui.tasks.scene import Scene, scene_to_json
from tests.systems import IS_WINDOWS


class RemoteScreen:
    def __init__(self, process, display):
        self.process, self.display = process, display
        self.greeting = json.loads(process.stdout.readline())

    def show(self, scene, patch=False, frames=2):
        order = [scene_to_json(scene).decode(), patch, frames]
        print(json.dumps(order), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())

    def picture(self, scene, patch=False):
        if box := self.show(scene, patch, 4 if IS_WINDOWS else 2)["box"]:
            return np.asarray(ImageGrab.grab(box)).astype(int)
        return np.asarray(ImageGrab.grab(xdisplay=self.display)).astype(int)

    def desk_after(self, *action, expected):
        """What the desk reads after an action of xdotool's, once that has had time to arrive."""
        subprocess.run(["xdotool", *action], env=os.environ | {"DISPLAY": self.display}, check=True)
        deadline = time.monotonic() + 30
        while (desk := self._desk()) != expected and time.monotonic() < deadline:
            pass
        return desk

    def _desk(self):
        return self.show(Scene(), frames=1)["desk"]


@contextmanager
def running(command, **options):
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def remote_screen(tmp_path_factory):
    """Opens a rig's screen on 800 by 600 pixels: a new X server, or on Windows a window."""
    if not (IS_WINDOWS or shutil.which("Xvfb")):
        pytest.skip("Xvfb is not installed")
    root, home = Path(__file__).parents[2], tmp_path_factory.mktemp("home")
    with ExitStack() as exits:

        def x_server(opengl):
            command = ["Xvfb", "-displayfd", "1", "-screen", "0", "800x600x24", "-noreset"]
            command += ["-nolisten", "tcp", "+extension" if opengl else "-extension", "GLX"]
            server = exits.enter_context(running(command, stderr=subprocess.DEVNULL))
            display = f":{server.stdout.readline().strip()}"
            return {"DISPLAY": display, "QT_QPA_PLATFORM": "xcb", "HOME": str(home)}

        def open_one(opengl=True, pictures=(), **screen):
            if IS_WINDOWS:
                screen = {"window_pixels": (800, 600)} | screen | {"full_screen": False}
                settings = {} if opengl else {"WITHOUT_OPENGL": "1"}
            else:
                settings = x_server(opengl)
            env = os.environ | settings
            command = [sys.executable, "-m", "tests.display.shower", json.dumps(screen)]
            shower = running([*command, *pictures], stdin=subprocess.PIPE, env=env, cwd=root)
            return RemoteScreen(exits.enter_context(shower), env.get("DISPLAY", ""))

        yield open_one
