"""Opens a subject's screen, and shows the scenes that come on standard input."""

import json
import sys
import time
from contextlib import closing
from pathlib import Path

from megbci_gui.config.rig import Screen
from megbci_gui.core.errors import MegbciError
from megbci_gui.display.screen import open_screen
from megbci_gui.tasks.scene import scene_from_json


def say(**facts):
    print(json.dumps(facts), flush=True)


def serve(screen):
    say(painter=type(screen).__name__, notice=screen.notice)
    calls = []
    for line in sys.stdin:
        text, patch, frames = json.loads(line)
        scene = scene_from_json(text.encode())
        calls.clear()
        flips = [
            screen.show(scene, patch, lambda: calls.append(time.perf_counter()))
            for _ in range(frames)
        ]
        (x, y), buttons = screen.desk()
        say(flips=flips, calls=calls, desk=[round(x, 2), round(y, 2), buttons])


if __name__ == "__main__":
    try:
        pictures = {path.name: path.read_bytes() for path in map(Path, sys.argv[2:])}
        with closing(open_screen(Screen.model_validate_json(sys.argv[1]), pictures)) as opened:
            serve(opened)
    except MegbciError as error:
        say(error=str(error))
