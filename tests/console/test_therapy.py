"""A therapy session's parts, by clicks and keys alone."""

import pytest
from PyQt6.QtCore import Qt

from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.console.models.paradigm_draft import NEW_STEPS, ParadigmDraft
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.storage.ratings import read_ratings
from tests.console.test_drafts import fields


def pick(widget, text):
    """Choose from a button's menu."""
    next(action for action in widget.menu().actions() if action.text() == text).trigger()


def test_the_forms_give_ranges_stimuli_a_look_and_a_question_of_ones_own(hands, tmp_path):
    editor = hands.console.setup.paradigm
    form = editor.form
    hands.type(hands.field(form, "timings", "task", "rest_seconds"), "3, 6")
    hands.type(hands.field(form, "Look", "look", "go_colour"), "yellow")
    hands.type(hands.field(form, "Pictures", "cues", "grasp", "picture"), "gone.png")
    assert "cues.grasp.picture is gone.png" in form.problem.text()
    pick(form.grid.layout().itemAtPosition(0, 2).widget(), "fist")
    hands.type(hands.field(form, "Reward", "reward", "sound"), "chime")
    hands.type(hands.field(form, "Trigger", "triggers", "hand_closed"), "32")
    pick(editor.add, "Rating")
    hands.type(form.grid.editors["steps", 5, "questions"], "fatigue, pain")
    assert "[questions.pain]" in form.problem.text()
    hands.type(hands.field(form, "Questions", "questions", "pain", "text"), "Any pain?")
    hands.type(form.grid.editors["questions", "pain", "scale"], "0, 10")
    hands.press("Save a copy…")
    hands.file(tmp_path / "own.toml")
    saved = load_paradigm(tmp_path / "own.toml")
    assert (saved.task.rest_seconds, saved.look.go_colour) == ((3, 6), "#ffff00")
    assert (saved.cues["grasp"].picture, saved.reward.sound) == ("fist", "chime")
    assert (saved.triggers["hand_closed"], len(saved.questions["pain"].levels)) == (32, 11)


@pytest.mark.parametrize("title", NEW_STEPS)
def test_each_new_step_is_valid_as_it_comes(title):
    draft = ParadigmDraft(load_paradigm("grasp_rest"))
    draft.add_step(5, title)
    assert draft.settings().steps[5].title == title


@pytest.mark.parametrize(
    ("typed", "value"), [("2.5", 2.5), ("2-4", (2, 4)), ("[2, 4]", (2, 4)), ("2,5", None)]
)
def test_a_time_with_a_decimal_comma_is_not_taken_for_a_range(typed, value):
    draft = ParadigmDraft(load_paradigm("grasp_rest"))
    draft.enter(fields(draft)["task", "rest_seconds"], typed)
    assert (None if draft.problem else draft.settings().task.rest_seconds) == value


def test_the_experimenter_answers_for_the_patient_and_lets_a_page_go_on(hands, tmp_path):
    paradigm = load_paradigm("grasp_therapy", ["steps.1.questions=['fatigue','arm_guess']"])
    paradigm = paradigm.model_copy(update={"steps": paradigm.steps[:2]})
    rig = Rig(source="sim:ctf151", joystick={"kind": "none"})
    hands.console.begin(Plan(paradigm, rig, tmp_path / "study", fast=True, session="01"))
    run = hands.console.run
    hands.press("Start: Before the session")
    for number, answer in enumerate(("5 (Worn out)", "No answer")):
        hands.wait(lambda n=number: (p := run.session.prompt) and p.is_overdue and p.number == n)
        assert run.answers.question.text() == run.views.mirror.scene.find("message").text
        assert not run.controls.primary.isEnabled()
        hands.press(answer)
    hands.press("Start: Instructions for resting")
    hands.wait(lambda: run.session.prompt and run.session.prompt.is_overdue)
    assert (run.answers.isVisible(), run.controls.primary.text()) == (False, "Go on")
    hands.key(Qt.Key.Key_F5)
    hands.wait(lambda: run.session.steps[1].state == "done")
    answers, _ = read_ratings(tmp_path / "study", "01", "01", "")
    assert [(a.answer, a.by) for a in answers] == [("5 (Worn out)", "experimenter"), (None, None)]


def test_be_the_subject_takes_the_space_bar_in_the_console_too(hands):
    run = hands.console.run
    hands.press("Be the subject")
    hands.wait(lambda: run.session and run.session.prompt)
    assert "space bar is your grasp" in run.views.mirror.scene.find("message").text
    for _ in range(100):
        if run.session.current != 0:
            break
        hands.qtbot.keyPress(run.controls.stop, Qt.Key.Key_Space)
        hands.qtbot.wait(300)
        hands.qtbot.keyRelease(run.controls.stop, Qt.Key.Key_Space)
        hands.qtbot.wait(100)
    assert run.session.steps[0].state == "done"
    assert run.session.autorun  # The key went to the subject, and did not press Stop.
    assert run.session.plan.rig.source.endswith("keyboard=true")


def test_a_choice_in_quotes_keeps_its_comma():
    draft = ParadigmDraft(load_paradigm("grasp_therapy"))
    field, typed = fields(draft)["questions", "arm_guess", "choices"], '"Ja, sehr", Nein'
    draft.enter(field, typed)
    assert draft.settings().questions["arm_guess"].choices == ("Ja, sehr", "Nein")
    assert draft.shown(field) == typed


def test_another_task_keeps_the_transfer_run_and_the_tone_that_ends_a_rest():
    draft = ParadigmDraft(load_paradigm("grasp_therapy"))
    draft.enter(fields(draft)["task", "kind"], "rhythm")
    paradigm = draft.settings()
    assert paradigm.for_step(11).task.hides_feedback
    assert ("stop" in paradigm.cues, "grasp" in paradigm.cues) == (True, False)
