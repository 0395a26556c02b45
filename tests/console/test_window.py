"""The window as a whole: how it starts, fits, remembers and ends."""

import json
import os
import signal
import subprocess
import sys
import time

import mne
import numpy as np
import pytest
from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QAbstractButton, QApplication, QLabel

from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.console.app import open_console
from megbci_gui.console.parts.widgets import ElidedLabel
from megbci_gui.console.window import Console
from megbci_gui.runtime.messages import Alert
from megbci_gui.runtime.replay.verify import verify
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.runtime.session.work import train_for_subject
from megbci_gui.storage.runs import open_run

# What a window gets of a 1366 x 768 screen, beside its title bar and a task bar.
ROOM = (1366, 690)
SLOW_IMPORTS = {"mne", "sklearn", "scipy", "matplotlib", "psychopy"}

_FIRST_PAINT = """
import json, sys
import cv2
from PyQt6.QtCore import QTimer
from megbci_gui.console.app import open_console
from megbci_gui.console.window import Console
def painted(console, event):
    Console.paintEvent = lambda *_: None
    print(json.dumps([console.devicePixelRatioF(), list(sys.modules)]))
    QTimer.singleShot(0, console.close)
Console.paintEvent = painted
open_console()
"""


def test_the_first_paint_waits_for_no_slow_import_even_after_opencv_and_at_high_dpi():
    environment = os.environ | {"QT_SCALE_FACTOR": "2"}
    command = [sys.executable, "-c", _FIRST_PAINT]
    done = subprocess.run(command, env=environment, capture_output=True, check=True)
    ratio, modules = json.loads(done.stdout)
    assert ratio == 2
    assert SLOW_IMPORTS.isdisjoint(modules)


def clipped(console):
    """The text of each label and button in view that has less room than it needs."""
    for widget in (*console.findChildren(QLabel), *console.findChildren(QAbstractButton)):
        if widget.visibleRegion().isEmpty() or isinstance(widget, ElidedLabel):
            continue
        if widget.hasHeightForWidth():
            cramped = widget.heightForWidth(widget.width()) > widget.height()
        else:
            cramped = widget.fontMetrics().horizontalAdvance(widget.text()) > widget.width()
        if cramped or widget.mapTo(console, widget.rect().topRight()).x() > ROOM[0]:
            yield widget.text()


def test_every_page_fits_a_small_screen_even_under_a_long_alert(hands, external_file):
    console = hands.console
    console.resize(*ROOM)
    console.play(external_file("a long name " * 12, 0))
    console.strip.alert(Alert("warning", "A very long alert. " * 60))
    for title in ("Run", "Decoders", "Replay", "Analyses", "Set up"):
        hands.tab(title)
        QApplication.processEvents()
        assert list(clipped(console)) == [], title
    for title, editor in (("Paradigm", console.setup.paradigm), ("Rig", console.setup.rig)):
        hands.tab(title, console.setup.tabs)
        for section in editor.draft.sections():
            hands.item(editor.form.sections, section.title)
            QApplication.processEvents()
            assert list(clipped(console)) == [], section.title
    assert (console.width(), console.height()) == ROOM


def test_the_arrangement_of_the_views_is_remembered_and_can_be_reset(start):
    hands = start()
    hands.tab("Run")
    hands.click(hands.console.run.views.docks["Traces"].hide_button)
    hands.console.close()
    hands = start()
    hands.tab("Run")
    docks = hands.console.run.views.docks
    assert [name for name, dock in docks.items() if dock.isHidden()] == ["Traces"]
    menu = hands.console.views_button.menu()
    menu.popup(hands.console.pos())
    hands.click(menu, menu.actionGeometry(menu.actions()[-1]).center())
    assert not docks["Traces"].visibleRegion().isEmpty()


def test_a_rig_that_fails_closes_an_unattended_console_with_the_reason(tmp_path):
    plan = Plan(load_paradigm("grasp_rest"), Rig(source="sim:nothing"), tmp_path, headless=True)
    summary = open_console(plan, autorun=True, close_when_done=True)
    assert "there is no helmet 'nothing'" in summary.failure
    assert summary.runs == ()


@pytest.mark.parametrize("name", ["SIGBREAK" if sys.platform == "win32" else "SIGTERM"])
def test_a_signal_closes_the_console_and_saves_the_run(tmp_path, external_file, name):
    def terminate_once_recording():
        for console in QApplication.topLevelWidgets():
            session = console.run.session if isinstance(console, Console) else None
            if session and session.recording and session.live.history.stop > 200:
                timer.stop()
                signal.raise_signal(getattr(signal, name))

    timer = QTimer()
    timer.timeout.connect(terminate_once_recording)
    timer.start(20)
    rig = Rig(source=str(external_file("long", 0, seconds=2000)))
    summary = open_console(Plan(None, rig, tmp_path, fast=True, record_seconds=1900), autorun=True)
    assert [run.ending for run in summary.runs] == ["stopped"]


def test_stalling_the_console_changes_neither_feedback_nor_recording(
    hands, external_file, tmp_path
):
    # So many channels that the pipe to the console is full within a second.
    source = external_file("source", 0, seconds=200, n_misc=300)
    classes = {"rest": ["still"], "grasp": ["fist"]}
    decoder = train_for_subject(
        [external_file("first", 1)], "grasp-lda", tmp_path, "01", classes=classes
    )
    paradigm = load_paradigm("grasp_rest", ["recipe=grasp-lda", "lead_seconds=0.5"])
    paradigm = paradigm.model_copy(update={"steps": paradigm.steps[-1:]})
    rig = Rig(source=str(source), joystick={"kind": "none"}, triggers={"kind": "none"})
    hands.console.begin(Plan(paradigm, rig, tmp_path, headless=True, decoder=decoder), autorun=True)
    session = hands.console.run.session
    hands.wait(lambda: session.live and session.live.history.outputs)
    first = session.live.history.stop
    time.sleep(5)  # The stall itself: no event is handled, and no pipe is read.
    hands.wait(lambda: session.live.history.stop > first + 5 * 200)
    hands.press("Stop")
    hands.wait(lambda: session.runs)

    run = open_run(session.runs[0].path)
    recorded = run.recording.read(0, run.recording.n_samples)
    original = mne.io.read_raw(source, verbose="error").get_data()
    offset = np.abs(original - recorded[:, :1]).sum(axis=0).argmin()
    np.testing.assert_array_equal(recorded, original[:, offset : offset + recorded.shape[1]])
    stalled = [f for f in run.frames() if first + 2 * 200 < f.sample < first + 5 * 200]
    used = {frame.inputs.control.sample for frame in stalled if frame.inputs.control}
    assert len([sample for sample in used if sample > first + 2 * 200]) >= 3
    assert verify(run.path).identical
