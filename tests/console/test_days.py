"""A study of two subjects over three days, by a hurried experimenter's clicks and keys."""

import pytest
from PyQt6.QtCore import QPoint, Qt
from PyQt6.QtWidgets import QTextBrowser

from megbci_gui.config.files import load_paradigm
from megbci_gui.console.models.paradigm_draft import ParadigmDraft
from megbci_gui.console.models.session import ConsoleSession
from megbci_gui.runtime.messages import Alert
from megbci_gui.storage import history
from tests.console.test_drafts import fields
from tests.console.test_running import set_up, wait_for_trials

Key = Qt.Key


@pytest.fixture(autouse=True)
def _no_reports(monkeypatch):
    """Other tests write reports; here they would take most of the time."""
    monkeypatch.setattr(ConsoleSession, "_start_report", lambda session: None)
    monkeypatch.setattr(ConsoleSession, "report_due", False)


def connect(hands, subject, session, continues=False):
    form = hands.console.setup.form
    hands.type(form.subject, subject)
    hands.type(form.session, session)
    if continues:
        hands.click(form.continues)
    hands.press("Connect and go to Run")
    hands.wait(lambda: hands.console.run.session and hands.console.run.session.ready)
    return hands.console.run.session


def run_step(hands, title):
    hands.press(f"Start: {title}")
    hands.wait(lambda: hands.console.run.session.current is None)


def leave(hands):
    hands.press("Next subject")
    hands.press("End the session")


def test_two_subjects_train_for_three_days(hands, tmp_path):
    console, study = hands.console, tmp_path / "study"
    set_up(hands, "sim:ctf151,effect=3", blocks=4)
    assert console.setup.form.session.text() == "01"
    for day in ("01", "02", "03"):
        checks = day == "02"
        if console.setup.form.checks.isChecked() != checks:
            console.setup.form.checks.toggle()
        for subject in ("A", "B"):
            session = connect(hands, subject, day, continues=day != "01")
            if day == "01":
                assert (session.armed, console.library.decoder) == (None, None)
                run_step(hands, "Open-loop run")
                run_step(hands, "Train the decoder")
            elif checks:
                run_step(hands, "Check the decoder")
                assert session.steps[0].detail.startswith(("It still works", "Recalibrate"))
                if session.next_step == 1:
                    run_step(hands, "Recalibrate, with earlier days")
            assert session.armed_path.name.startswith(f"sub-{subject}_")
            run_step(hands, "Closed-loop run")
            leave(hands)

    page = console.study
    hands.tab("Study")
    hands.tab("Sessions and runs", page.tabs)
    hands.wait(lambda: page.tree.topLevelItemCount() == 2)
    second = page.tree.topLevelItem(1)
    assert [second.child(n).text(0) for n in range(3)] == [f"Session 0{n}" for n in (1, 2, 3)]
    last = second.child(2).child(0)
    assert last.text(4).startswith("sub-B_recipe-grasplda_")
    page.tree.scrollToItem(last)
    hands.click(page.tree.viewport(), page.tree.visualItemRect(last).center())
    hands.type(page.value, "61", enter=True)
    assert history.participants(study)["B"]["age"] == "61"
    hands.tab("Progress", page.tabs)
    hands.wait(lambda: page.view.result)
    assert len(page.view.result.tables[0].rows) == 6
    assert hands.errors == []


def test_the_console_forgives(start, tmp_path):
    hands, study = start(), tmp_path / "study"
    console, controls = hands.console, hands.console.run.controls
    set_up(hands, "sim:ctf151,effect=3", blocks=4)
    session = connect(hands, "01", "01")

    hands.press("Start: Open-loop run")  # a false start, stopped behind a dialog
    console.help_button.menu().actions()[0].trigger()
    manual = hands.shown(QTextBrowser)
    assert "Running a session" in manual.toPlainText()
    hands.wait(lambda: session.recording and session.progress)
    hands.qtbot.keyClick(manual, Key.Key_F8)
    manual.window().close()
    hands.wait(lambda: session.current is None)
    assert session.steps[0].state == "stopped"

    hands.press("Start: Open-loop run")
    wait_for_trials(hands, 1)
    hands.key(Key.Key_F2)
    hands.wait(lambda: session.current is None)  # The run ends while the note is being typed.
    hands.qtbot.keyClicks(console.focusWidget(), "7 coughs")
    hands.key(Key.Key_Return)
    assert session.feedback_settings.gain == 1
    assert [note["text"] for note in history.read_notes(study, "01")] == ["7 coughs"]

    place = controls.primary.mapTo(console, QPoint())
    console.strip.alert(Alert("warning", "A long alert. " * 40))
    session.mark_bad(frozenset({"MLC11"}))
    run_step(hands, "Train the decoder")
    assert session.armed.decoder.trained_on == (session.runs[1].path.name,)
    assert controls.primary.mapTo(console, QPoint()) == place

    controls.guide.menu().aboutToShow.emit()
    controls.guide.menu().actions()[0].trigger()
    hands.wait(lambda: controls.progress.text() == "The head is in place.")
    run_step(hands, "Closed-loop run")
    hands.press("Mark run bad")
    hands.press("Retrain")
    hands.wait(lambda: controls.primary.text() == "Repeat: Closed-loop run")
    assert session.armed.decoder.trained_on == (session.runs[1].path.name,)

    hands.tab("Set up")
    hands.press("Try a short demo")
    hands.press("Keep the session")
    assert console.run.session is session
    console.shut_down()

    hands = start()
    set_up(hands, "sim:ctf151,effect=3", blocks=4)
    restored = connect(hands, "01", hands.console.setup.form.session.text())
    assert (restored.armed_path, restored.bads) == (session.armed_path, ("MLC11",))
    assert restored.next_step == 2
    trainer = hands.console.decoders.trainer
    hands.tab("Decoders")
    hands.wait(lambda: trainer.recordings.ticked)
    offered = [item.text() for item in trainer._items if not item.isHidden()]
    assert offered == ["grasp-auto", "grasp-lda"]


@pytest.mark.parametrize("kind", ["center_out", "pentagon", "rhythm", "yes_no"])
def test_the_form_changes_the_task_to_one_that_can_run_and_explains_every_field(kind):
    draft = ParadigmDraft(load_paradigm("grasp_rest"))
    draft.enter(fields(draft)["task", "kind"], kind)
    paradigm = draft.settings()
    assert (paradigm.task.kind, paradigm.recipe) == (kind, load_paradigm(kind).recipe)
    assert set(paradigm.triggers) == set(paradigm.task.labels)
    assert [key for key, field in fields(draft).items() if not field.help] == []
