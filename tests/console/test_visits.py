"""Three visits of a sham patient in the console, with an assistant's slips."""

from PyQt6.QtWidgets import QAbstractButton, QInputDialog, QLabel, QLineEdit, QMessageBox

from megbci_gui.console.parts.preferences import Preferences
from megbci_gui.console.setup.visit_form import EnrolmentDialog
from megbci_gui.storage import history
from megbci_gui.storage.allocation import places
from megbci_gui.storage.logbook import read_logbook
from tests.trial.protocols import SOURCE, new_study
from tests.trial.test_whole_trial import NAMES_AN_ARM


def all_words(console):
    """Whatever any page would show."""
    texts = [
        w.text()
        for kind in (QLabel, QAbstractButton)
        for w in console.findChildren(kind)
        if w.isVisible()
    ]
    steps = console.run.controls.steps
    texts += [steps.item(row).text() for row in range(steps.count())]
    texts += [alert.text for alert in console.strip.alerts]
    return " ".join(texts).replace("faster than real time", "").replace("Random seed", "")


def give_reason(hands, text):
    dialog = hands.shown(QInputDialog)
    question = dialog.labelText()
    hands.type(dialog.findChild(QLineEdit), text, enter=True)
    return question


def connect(hands, subject, number):
    console = hands.console
    hands.tab("Set up")
    hands.select(console.setup.visits.patient, subject)
    hands.press(f"Connect for visit {number} of 4")
    hands.wait(lambda: console.run.session and console.run.session.ready)
    return console.run.session


def finish(hands):
    """Press the big button, and answer for the patient, until the visit has its report."""
    session, controls = hands.console.run.session, hands.console.run.controls
    while session.next_step is not None:
        hands.wait(lambda: session.prompt or session.guidance().idle)
        if session.prompt:
            session.go_on(0 if session.prompt.options else None)
            hands.qtbot.wait(100)
        elif session.next_step is not None:
            hands.click(controls.primary)
    hands.wait(lambda: session.report and not session.working)


def leave(hands):
    hands.press("Next subject")
    hands.shown(QMessageBox)
    hands.press("End the session")
    hands.wait(lambda: hands.console.run.session is None)


def test_an_assistant_cannot_spoil_three_visits(start, tmp_path):
    study = new_study(tmp_path, n_patients=1)
    assert Preferences().text("study", "") == str(study)
    hands = start()
    console, setup, seen = hands.console, hands.console.setup, []
    setup.rig.assign({("source",): SOURCE})
    hands.wait(setup.visits.isVisible)
    assert not any(
        w.isVisible() for w in (setup.form.subject, setup.paradigm.choice, setup.form.continues)
    )
    hands.click(setup.form.fast)
    hands.click(setup.start)
    assert "No patient is chosen" in hands.errors[-1]

    hands.press("Enrol…")
    dialog = hands.shown(EnrolmentDialog)
    hands.type(dialog.subject, "P1")
    hands.click(dialog.confirm)
    assert dialog.problem.text() == "Affected hand is not chosen."
    for box, text in zip(dialog.boxes.values(), ("right", "left", "de", "severe"), strict=True):
        hands.select(box, text)
    hands.click(dialog.confirm)
    assert "enrolled already" in dialog.problem.text()
    hands.type(dialog.subject, "P2", enter=True)
    assert (setup.visits.subject, places(study)["P2"].arm) == ("P2", "sham")

    connect(hands, "P2", 1)
    finish(hands)
    seen.append(all_words(console))
    leave(hands)
    assert setup.visits.patient.currentText() == ""

    session, controls = connect(hands, "P2", 2), console.run.controls
    assert controls.title.text() == "Visit 2 of 4: Training"
    gain = controls.feedback_settings.boxes["gain"]
    gain.setValue(3)
    hands.shown(QInputDialog).reject()
    assert (session.feedback_settings.gain, gain.value()) == (1, 1)
    controls.feedback_settings.boxes["bias"].setValue(0.1)
    finish(hands)
    hands.item(controls.steps, "Run with feedback")
    hands.click(controls.repeat)
    assert "Run with feedback, is repeated" in give_reason(hands, "The screen was dark")
    hands.wait(lambda: len(session.runs) == 4 and session.guidance().idle and not session.working)
    console.run.views.docks["Decoder output"].raise_()
    hands.wait(lambda: "Hidden, to keep the study blind" in all_words(console))
    assert not console.run.views.model.history.outputs
    seen.append(all_words(console))
    hands.click(controls.replay)
    assert "The study is blind" in hands.errors[-1]
    hands.tab("Decoders")
    hands.wait(lambda: console.decoders.entries)
    assert console.decoders.table.cell(0, 3).text() == "Hidden"
    hands.tab("Run")
    leave(hands)

    hands.select(setup.visits.patient, "P2")
    hands.select(setup.visits.visit, "Visit 4 of 4: Follow-up")
    hands.click(setup.start)
    hands.shown(QInputDialog).reject()
    hands.select(setup.visits.patient, "P1")
    session = connect(hands, "P2", 3)
    assert session.feedback_settings.bias == 0.1
    finish(hands)

    hands.tab("Study")
    grid = console.study.grid
    hands.wait(lambda: grid.table.rowCount() == 2)
    signs = [[grid.table.cell(y, x).text() for x in range(2, 6)] for y in range(2)]
    assert signs == [list("○···"), list("✓▲✓○")]
    hands.click(grid.irregular)
    assert [grid.table.isRowHidden(y) for y in range(2)] == [True, False]
    hands.click(grid.irregular)
    hands.type(grid.search, "hand=left severe")
    assert grid.count.text() == "1 of 2"
    seen.append(all_words(console))
    assert [found[0] for text in seen if (found := NAMES_AN_ARM.search(text))] == []
    runs = [run.header for run in history.stored_runs(study) if run.header.gave_feedback]
    assert [(run.feedback, run.paradigm.hand) for run in runs] == [("sham", "right")] * 3
    assert [e.reason for e in read_logbook(study) if e.kind == "deviation"] == [
        "The screen was dark"
    ]
