"""A person at the keyboard as the subject: real windows, real keys, and a simulated brain."""

import os
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import ImageGrab

from megbci_gui.storage.runs import open_run
from tests.cli.commands import facts, refusal
from tests.display.conftest import running

WINDOW_CENTRE = (1920 - 400, 316)  # The subject's window opens at the top right.


@pytest.fixture
def desk(monkeypatch):
    """A screen of its own, which no other test's window can cover, and a way to use its keys."""
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("needs Xvfb and xdotool, which only X11 has")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1920x1000x24", "-noreset"]
    with running([*command, "-nolisten", "tcp"], stderr=subprocess.DEVNULL) as server:
        monkeypatch.setenv("DISPLAY", f":{server.stdout.readline().strip()}")
        monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
        yield lambda action: subprocess.run(["xdotool", *action.split()], check=True)


def colours():
    """Those of the subject's window, shape (n_pixels, 3)."""
    x, y = WINDOW_CENTRE
    picture = ImageGrab.grab((x - 200, y - 200, x + 200, y + 200), xdisplay=os.environ["DISPLAY"])
    return np.asarray(picture).reshape(-1, 3)


def sees(colour):
    return (colours() == colour).all(axis=1).sum() > 50


def take_the_keyboard(command, desk):
    """Click into the subject's window, and press the space bar until its first page has gone."""
    command.until(lambda: sees((255, 255, 255)))
    found = subprocess.check_output(["xdotool", "search", "--name", "subject's screen"], text=True)
    desk("mousemove {} {} windowfocus {}".format(*WINDOW_CENTRE, found.split()[-1]))

    def has_gone():
        desk("key space")
        time.sleep(0.3)
        return not sees((255, 255, 255))

    command.until(has_gone)


def paradigm_file(folder, task, recipe, step):
    text = f"name = 'own'\nrecipe = '{recipe}'\ntask = {{{task}}}\nsteps = [{{kind = '{step}'}}]"
    (folder / "own.toml").write_text(text)
    return folder / "own.toml"


@pytest.mark.parametrize("painter", ["psychopy", "qt"])
def test_the_hand_follows_the_space_bar_and_not_the_cues(start, desk, demo, tmp_path, painter):
    task = "kind = 'grasp', blocks = 1, grasp_seconds = 7, rest_seconds = 7"
    paradigm = paradigm_file(tmp_path, task, "grasp-auto", "closed")
    (tmp_path / "rig.toml").write_text(
        f"source = 'sim:ctf151,effect=2'\nscreen.painter = '{painter}'"
    )
    options = ("--rig", tmp_path / "rig.toml", "--decoder", demo.decoder.path)
    command = start("demo", paradigm, "--keyboard", *options)
    take_the_keyboard(command, desk)
    green = (0x22, 0xD0, 0x5A)
    command.until(lambda: sees(green))
    command.until(lambda: not sees(green))
    desk("keydown space")  # against the cues: still through the grasp, and a fist in the rest
    assert command.wait() == 0, command.stderr
    [result] = command.facts["runs"]
    frames = list(open_run(Path(result["path"])).frames())
    pressed = next(f.inputs.time for f in frames if f.inputs.buttons and f.inputs.time > 2)
    assert max(f.closure for f in frames if 3 < f.inputs.time < pressed) < 0.5
    assert max(f.closure for f in frames if f.inputs.time > pressed) == 1
    held = [f.inputs.buttons for f in frames if f.inputs.time > pressed]
    assert np.mean(held) > 0.98  # The keyboard's own repeating does not let go.
    assert (result["hits"], result["simulated"]) == (0, True)
    assert facts("replay", result["path"], "--verify")["identical"]


def test_the_mouse_is_the_joystick_and_moves_the_simulated_arm(start, desk, tmp_path):
    task = "kind = 'pentagon', draw_seconds = 5, rest_seconds = 1"
    paradigm = paradigm_file(tmp_path, task, "trajectory-ols", "open")
    command = start("demo", paradigm, "--keyboard", "--source", "sim:ctf151")
    take_the_keyboard(command, desk)
    command.until(lambda: sees((0x22, 0xD0, 0x5A)))
    desk(f"mousemove {WINDOW_CENTRE[0] - 96} {WINDOW_CENTRE[1] + 16}")  # 4° of 8°, to the left
    assert command.wait() == 0, command.stderr
    recording = open_run(Path(command.facts["runs"][0]["path"])).recording
    assert recording.joystick.positions[-1] == pytest.approx((-0.5, 0), abs=0.05)
    emg = recording.raw.get_data("EMG_RIGHT")[0]
    assert emg[-500:].std() > 5 * emg[500:1000].std()


def test_it_is_refused_with_no_window_or_no_simulator(tmp_path):
    demo = ("demo", "--keyboard", "--out", tmp_path / "study")
    assert "needs the subject's window" in refusal(*demo, "--fast")
    assert "needs a simulated brain" in refusal(*demo, "--source", "lsl://scanner")
