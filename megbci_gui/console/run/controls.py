"""The column of steps and buttons beside the live views. No button ever moves or hides."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from operator import methodcaller
from pathlib import Path
from typing import TYPE_CHECKING

from PyQt6.QtGui import QKeySequence, QShortcut
from PyQt6.QtWidgets import QLineEdit

from megbci_gui.console.models.guidance import NO_SESSION, progress_text
from megbci_gui.console.parts.dialogs import open_in_browser
from megbci_gui.console.parts.job_bar import progress_bar
from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.widgets import (
    SIDEBAR_WIDTH,
    ElidedLabel,
    boxed,
    button,
    column,
    label,
    menu_button,
    new_signal,
    present,
    row,
    set_tip,
    set_tone,
)
from megbci_gui.console.run.feedback_settings import FeedbackPanel
from megbci_gui.console.run.steps import StepList

if TYPE_CHECKING:
    from megbci_gui.console.models.session import ConsoleSession
    from megbci_gui.runtime.session.plan import RunSummary


class Controls(Page):
    replay_wanted = new_signal(Path)
    setup_wanted = new_signal()
    next_subject_wanted = new_signal()

    def __init__(self) -> None:
        super().__init__()
        self.setFixedWidth(SIDEBAR_WIDTH)
        self._session: ConsoleSession | None = None
        self.title = ElidedLabel(role="title")
        self.subtitle = ElidedLabel(role="hint")
        self.steps = StepList()
        self.bar = progress_bar()
        self.progress = ElidedLabel()
        self._make_buttons()
        self.note = QLineEdit()
        self.note.setPlaceholderText("Note (F2, then Enter)")
        self.note.returnPressed.connect(self._add_note)
        QShortcut(QKeySequence("F2"), self).activated.connect(self.note.setFocus)
        self.feedback_settings = FeedbackPanel()
        self.feedback_settings.changed.connect(
            lambda new: self.act(lambda session: session.set_feedback_settings(new))
        )
        self.suspects = label(wrap=True)
        set_tone(self.suspects, "warning")
        self._flagged = boxed(column(self.suspects, self.refit, margin=6), "panel")
        self.setLayout(
            column(
                column(self.title, self.subtitle, spacing=0),
                (self.steps, 1),
                self._flagged,
                self.progress,
                self.bar,
                self.primary,
                row(self.pause, self.stop, self.repeat, self.retrain, spacing=4),
                row(self.replay, self.mark, self.guide, spacing=4),
                row(self.report, self.next_subject, spacing=4),
                self.note,
                label("Feedback in closed loop", "heading"),
                self.feedback_settings,
                spacing=5,
            )
        )

    def _make_buttons(self) -> None:
        def doing(action: Callable[[ConsoleSession], object]) -> Callable[[], None]:
            return partial(self.act, action)

        self.primary = button("", self._do_next, role="primary")
        self.pause = button("Pause", doing(lambda session: session.pause()))
        self.stop = button("Stop", doing(lambda session: session.stop()))
        self.repeat = button("Repeat", doing(lambda s: s.start(self.steps.currentRow())))
        self.retrain = button("Retrain", doing(lambda session: session.retrain()))
        self.refit = button("", doing(lambda session: session.drop_suspects()))
        self.replay = button(
            "Replay",
            lambda: self.replay_wanted.emit(present(self._selected).path),
            "The selected step's run",
        )
        self.mark = button(
            "Mark run bad",
            doing(lambda session: session.toggle_mark(present(self._selected))),
            "Whether the selected step's run is trained on, and counts toward progress",
        )
        self.guide = menu_button("Guide head")
        set_tip(self.guide, "Show the subject how to bring the head back to an earlier place")
        present(self.guide.menu()).aboutToShow.connect(doing(self._offer_places))
        self.report = button("Open report", doing(lambda s: open_in_browser(present(s.report))))
        self.next_subject = button("Next subject", self.next_subject_wanted.emit, "End the session")
        self.shortcut(self.primary, "F5", "The next thing to do")
        set_tip(self.pause, "Pause the run; the trial under way is repeated (F6, also to resume)")
        set_tip(self.stop, "End this step early, and keep what was recorded (F8)")
        self.shortcut(self.repeat, "F9", "Start the step that is selected in the list")
        self.shortcut(self.retrain, "F10", "Train a new decoder on the chosen runs so far")

    @property
    def _selected(self) -> RunSummary | None:
        return self._session.run_of.get(self.steps.currentRow()) if self._session else None

    def act(self, action: Callable[[ConsoleSession], object]) -> None:
        """Do something to the session, if there is one, and show what came of it."""
        if self._session is not None:
            self.explained(partial(action, self._session))
            self.refresh(self._session)

    def refresh(self, session: ConsoleSession | None) -> None:
        """Enable and name the buttons for the session's state."""
        self._session = session
        advice = NO_SESSION if session is None else session.guidance()
        self.primary.setText(_fitted(advice.text))
        run = self._selected if advice.idle else None
        for widget, enabled in (
            (self.primary, advice.action != "wait"),
            (self.pause, advice.can_pause),
            (self.stop, advice.can_stop),
            (self.repeat, advice.idle and self.steps.currentRow() >= 0),
            (self.retrain, session and advice.idle and session.training_step is not None),
            (self.replay, run),
            (self.mark, run),
            (self.guide, session and advice.idle and session.knows_the_head),
            (self.report, session and session.report),
            (self.next_subject, advice.idle),
            (self.note, session),
            (self.feedback_settings, session and session.plan.paradigm),
        ):
            widget.setEnabled(bool(enabled))
        self._flagged.setVisible(session is not None and bool(session.suspects))
        if session is None:
            self._show_nothing()
        else:
            self._show_session(session)

    def _do_next(self) -> None:
        action = (NO_SESSION if self._session is None else self._session.guidance()).action
        if action == "start":
            self.act(lambda session: session.start())
        elif action == "resume":
            self.act(lambda session: session.resume())
        elif action == "go on":
            self.act(lambda session: session.go_on())
        elif action == "replay":
            self.replay_wanted.emit(present(self._session).runs[-1].path)
        elif action == "set up":
            self.setup_wanted.emit()

    def _show_nothing(self) -> None:
        self.title.show_text("No session")
        self.subtitle.show_text("Choose a paradigm and a rig first.")
        self.steps.clear()
        self.feedback_settings.show_hand(False, None)
        self.progress.show_text("")
        self.bar.setValue(0)

    def _show_session(self, session: ConsoleSession) -> None:
        plan, selected, current = session.plan, self.steps.currentRow(), session.current
        title = "Recording" if plan.paradigm is None else plan.paradigm.title
        self.title.show_text(plan.visit.title if plan.visit else title)
        day = f" · session {plan.session}" if plan.session else ""
        self.subtitle.show_text(f"Subject {plan.subject}{day} · {plan.rig.source}")
        self.steps.show_steps(session)
        fresh = 0 <= selected < len(session.steps) and session.steps[selected].state == "waiting"
        self.repeat.setText("Start" if fresh else "Repeat")
        left_out = self._selected and not session.chosen[self._selected.path]
        self.mark.setText("Mark run good" if left_out else "Mark run bad")
        done = 0 if current is None else session.steps[current].progress
        self.bar.setValue(round(done * self.bar.maximum()))
        if session.rig.guide:
            self.progress.show_text(
                ", ".join(session.rig.guide.advice()) or "The head is in place."
            )
        elif session.working and current is None:
            self.progress.show_text("Writing the report…")
        else:
            self.progress.show_text(progress_text(session.progress))
        if session.feedback_settings != self.feedback_settings.feedback_settings:
            self.feedback_settings.show_feedback_settings(session.feedback_settings)
        has_hand = plan.paradigm is not None and "grasp" in plan.paradigm.output_types
        forecast = session.armed.forecast if session.armed else None
        self.feedback_settings.show_hand(has_hand, forecast, session.blind)
        if session.suspects:
            self._show_suspects(session)

    def _show_suspects(self, session: ConsoleSession) -> None:
        lines = [f"{name}: {reason}" for name, reason in session.suspects.items()]
        more = f" and {len(lines) - 2} more" if len(lines) > 2 else ""
        self.suspects.setText(f"▲ {'; '.join(lines[:2])}{more}")
        set_tip(self.suspects, "\n".join(lines[:40]))
        when = "" if session.current is None else " after this step"
        self.refit.setText(f"Mark bad and refit{when}" if session.can_refit else "Mark bad")

    def _offer_places(self, session: ConsoleSession) -> None:
        menu = present(self.guide.menu())
        menu.clear()
        for name, target in {**session.head_targets(), "Stop guiding": None}.items():
            menu.addAction(name, partial(self.act, methodcaller("guide_head", target)))

    def _add_note(self) -> None:
        def add(session: ConsoleSession) -> None:
            session.note(text)
            self.note.clear()  # Only now, so that a note which cannot be stored is not lost.
            self.note.clearFocus()
            self.tell("The note is stored.")

        if text := self.note.text().strip():
            self.act(add)


def _fitted(text: str) -> str:
    """A button neither shortens its text nor shows a lone ampersand."""
    return (text if len(text) <= 36 else f"{text[:35]}…").replace("&", "&&")
