"""Setting up, by clicks and keys."""

import socket
import threading

import numpy as np
from PyQt6.QtWidgets import QMenu, QMessageBox

from megbci_gui.config.files import load_paradigm, load_rig
from megbci_gui.console.models import jobs
from megbci_gui.console.setup.joystick import JoystickDialog
from megbci_gui.storage.manifest import RunFooter
from megbci_gui.storage.runs import open_run
from megbci_gui.storage.study import list_runs
from tests.devices.virtual_joystick import VirtualJoystick
from tests.storage.helpers import all_samples, samples, write_journal


def test_a_shipped_paradigm_is_copied_changed_saved_and_remembered(start, tmp_path):
    hands = start()
    editor, path = hands.console.setup.paradigm, tmp_path / "greifen.toml"
    hands.press("Save a copy…")
    hands.file(path)
    hands.type(hands.field(editor.form, "timings", "task", "grasp_seconds"), "4.5")
    hands.type(hands.field(editor.form, "words", "task", "words", "score"), "Punkte")
    hands.type(hands.field(editor.form, "Step 1", "steps", 0, "text"), "Faust schließen")
    hands.select(hands.field(editor.form, "General", "hand"), "left")
    hands.type(hands.field(editor.form, "Step 5", "steps", 4, "task", "blocks"), "7")
    hands.item(editor.form.sections, "Step 4")
    hands.press("Remove")
    hands.press("↑")
    hands.press("↓")
    hands.press("Save")

    saved = load_paradigm(path)
    assert (saved.task.grasp_seconds, saved.task.words.score, saved.hand) == (4.5, "Punkte", "left")
    assert saved.steps[0].text == "Faust schließen"
    assert [step.kind for step in saved.steps] == ["instructions", "open", "train", "closed"]
    assert saved.for_step(3).task.blocks == 7
    assert "Foldes" in path.read_text(encoding="utf-8")  # The comments are kept.
    hands.console.close()
    assert start().console.setup.paradigm.draft.settings() == saved


def test_unsaved_changes_are_not_dropped_without_a_question(hands):
    editor = hands.console.setup.paradigm
    hands.type(hands.field(editor.form, "timings", "task", "blocks"), "9")
    hands.select(editor.choice, "pentagon")
    hands.press("Keep editing")
    assert (editor.choice.currentText(), editor.draft.settings().task.blocks) == ("grasp_rest", 9)
    hands.select(editor.choice, "pentagon")
    hands.press("Discard the changes")
    assert editor.draft.settings() == load_paradigm("pentagon")


def test_closing_asks_about_unsaved_changes(hands):
    console = hands.console
    hands.type(hands.field(console.setup.paradigm.form, "timings", "task", "blocks"), "9")
    console.close()
    assert "Changes to the paradigm are not saved" in hands.shown(QMessageBox).text()
    hands.press("Keep editing")
    assert console.isVisible()
    console.close()
    hands.press("Discard and close")
    assert not console.isVisible()


def test_the_window_answers_while_the_first_connection_imports(hands, monkeypatch):
    imported = threading.Event()
    monkeypatch.setattr(jobs, "load_runtime", imported.wait)
    setup = hands.console.setup
    hands.click(setup.form.fast)
    hands.press("Connect and go to Run")
    hands.tab("Rig", setup.tabs)
    assert (setup.connecting.activity.text(), hands.console.run.session) == ("Connecting…", None)
    imported.set()
    hands.wait(hands.console.run.isVisible)
    assert hands.console.run.session.plan.fast


def test_bad_choices_are_refused_with_their_cause_and_nothing_is_written(hands, tmp_path):
    setup = hands.console.setup
    hands.type(hands.field(setup.paradigm.form, "timings", "task", "rest_seconds"), "-2")
    assert "rest_seconds is -2; it must be above 0" in setup.paradigm.form.problem.text()
    hands.click(setup.start)
    hands.type(setup.paradigm.form.grid.editors["task", "rest_seconds"], "2")
    hands.type(setup.form.subject, "../")
    hands.click(setup.start)
    hands.wait(lambda: len(hands.errors) == 2)
    (tmp_path / "rig.toml").write_text('sourse = "sim:ctf275"')
    hands.click(setup.rig.open)
    hands.file(tmp_path / "rig.toml")
    causes = ("rest_seconds", "subject ID", "Did you mean source?")
    assert all(cause in error for cause, error in zip(causes, hands.errors, strict=True))
    assert hands.console.run.session is None
    assert not hands.console.findChildren(QMessageBox)
    assert not (tmp_path / "study").exists()


def test_a_rig_is_set_up_against_a_stand_in_scanner_checked_and_saved(hands, tmp_path):
    setup = hands.console.setup
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    hands.click(setup.form.headless)
    hands.tab("Rig", setup.tabs)
    hands.type(hands.field(setup.rig.form, "Source", "simulator_port"), str(port))
    hands.tab("Stand-in scanner", setup.tabs)
    hands.type(setup.stand_in.source, "sim:ctf151,stuck_low=2")
    hands.type(setup.stand_in.port.lineEdit(), "0", enter=True)
    hands.press("Start serving")
    hands.press("Use as the rig's source")
    hands.press("Save a copy…")
    hands.file(tmp_path / "lab.toml")
    assert load_rig(tmp_path / "lab.toml").source.startswith("fieldtrip://127.0.0.1:")

    hands.tab("Rig check", setup.tabs)
    hands.press("Check the rig")
    hands.wait(lambda: setup.check.results)
    table = setup.check.table
    shown = {table.cell(y, 0).text(): y for y in range(table.rowCount())}
    assert "Pass" in table.cell(shown["Channels"], 1).text()
    assert "Fail" in table.cell(shown["Trigger lines"], 1).text()
    assert "bit 2" in table.cell(shown["Trigger lines"], 2).text().lower()
    assert "Trigger lines" in setup.check.verdict.text()
    assert setup.check.outdated.isHidden()
    hands.select(setup.rig.choice, "megin")
    assert not setup.check.outdated.isHidden()
    hands.press("Save a copy…")
    hands.file(tmp_path / "megin.toml")
    assert (tmp_path / "megin.toml").read_text(encoding="utf-8").startswith("#")


def test_a_device_that_was_found_goes_into_the_rig(hands):
    setup = hands.console.setup
    hands.tab("Devices found", setup.tabs)
    hands.wait(lambda: not setup.devices.job.busy)
    kinds = {device.kind for device in setup.devices.devices}
    assert kinds >= {"LSL stream", "Serial port", "Joystick", "Screen"}
    hands.row(setup.devices.table, [d.name for d in setup.devices.devices].index("sim:ctf275"))
    hands.press("Use in the rig")
    assert setup.rig.form.grid.editors["source",].text() == "sim:ctf275"


def test_a_joystick_is_calibrated_into_the_rig(hands):
    setup, stick = hands.console.setup, VirtualJoystick("Fibre stick")
    try:
        stick.move(0.1, 0)
        hands.tab("Rig", setup.tabs)
        hands.select(hands.field(setup.rig.form, "Joystick", "joystick", "kind"), "sdl")
        hands.type(setup.rig.form.grid.editors["joystick", "name"], "Fibre")
        hands.press("Calibrate the joystick…")
        circling = hands.shown(JoystickDialog).calibration.circling
        hands.press("Next")
        for right, down in ((0.7, 0), (0.1, 0.5), (-0.5, 0), (0.1, -0.5)):
            stick.move(right, down)
            enough = len(circling) + 10
            hands.wait(lambda enough=enough: len(circling) > enough)
        hands.press("Next")
        hands.press("Use this calibration")
    finally:
        stick.close()
    joystick = setup.rig.draft.settings().joystick
    found = (joystick.low[0], joystick.centre[0], joystick.high[0])
    np.testing.assert_allclose(found, (-0.5, 0.1, 0.7), atol=0.01)


def test_a_step_is_added_from_the_menu(hands, qtbot):
    editor = hands.console.setup.paradigm
    hands.item(editor.form.sections, "Step 2")
    menu: QMenu = editor.add.menu()
    menu.popup(editor.add.mapToGlobal(editor.add.rect().center()))  # A click would wait for it.
    hands.click(menu, menu.actionGeometry(menu.actions()[1]).center())
    kinds = [step.kind for step in editor.draft.settings().steps]
    assert kinds[:4] == ["instructions", "open", "open", "train"]


def test_a_run_that_a_crash_left_is_recovered_at_the_next_start(start, tmp_path):
    journal = write_journal(tmp_path / "study", footer=RunFooter("interrupted"))
    hands = start()
    hands.wait(lambda: "Recovered" in hands.console.strip.message.text())
    (fif,) = list_runs(tmp_path / "study")
    assert open_run(fif).footer.ending == "interrupted"
    np.testing.assert_array_equal(all_samples(open_run(fif).recording), samples(0, 1000))
    assert not journal.exists()
