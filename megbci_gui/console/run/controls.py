"""The column of steps and buttons beside the live views."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from PyQt6.QtGui import QKeySequence, QShortcut
from PyQt6.QtWidgets import QLineEdit, QWidget

from megbci_gui.console.models.guidance import NO_EXPERIMENT, guidance, progress_text, training_step
from megbci_gui.console.models.visit import Visit
from megbci_gui.console.parts.dialogs import open_in_browser
from megbci_gui.console.parts.job_bar import progress_bar
from megbci_gui.console.parts.widgets import (
    SIDEBAR_WIDTH,
    ElidedLabel,
    boxed,
    button,
    column,
    label,
    new_signal,
    row,
    set_tip,
    set_tone,
)
from megbci_gui.console.run.feedback_settings import FeedbackPanel
from megbci_gui.console.run.steps import StepList

if TYPE_CHECKING:
    from megbci_gui.console.run.page import RunPage


class Controls(QWidget):
    replay_wanted = new_signal(Path)

    def __init__(self, page: RunPage) -> None:
        super().__init__()
        self._act = page.act
        self.setFixedWidth(SIDEBAR_WIDTH)
        self.title = ElidedLabel(role="title")
        self.subtitle = ElidedLabel(role="hint")
        self.steps = StepList()
        self.bar = progress_bar()
        self.progress = ElidedLabel()
        self._make_buttons(page)
        self.note = QLineEdit()
        self.note.setPlaceholderText("Timed note (F2, then Enter)")
        self.note.returnPressed.connect(self._add_note)
        QShortcut(QKeySequence("F2"), page).activated.connect(self.note.setFocus)
        self.feedback_settings = FeedbackPanel()
        self.feedback_settings.changed.connect(
            lambda new: self._act(lambda v: v.experiment.set_feedback_settings(new))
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
                self._afterwards,
                self.note,
                label("Feedback in closed loop", "heading"),
                self.feedback_settings,
            )
        )

    def _make_buttons(self, page: RunPage) -> None:
        act = self._act
        self.primary = button("", lambda: None, role="primary")
        self.pause = button("Pause", lambda: act(lambda visit: visit.experiment.pause()))
        self.stop = button("Stop", lambda: act(Visit.stop))
        self.repeat = button("Repeat", lambda: act(self._start_selected))
        self.retrain = button("Retrain", lambda: act(Visit.retrain))
        self.refit = button("", lambda: act(Visit.drop_suspects))
        self.replay = button(
            "Replay", lambda: act(self._replay_selected), "The selected step's run"
        )
        self.report = button("Open report", lambda: act(_open_report))
        self.next_subject = button("Next subject", page.setup_wanted.emit, "Back to Set up")
        self._afterwards = boxed(row(self.replay, self.report, self.next_subject, spacing=4))
        page.shortcut(self.primary, "F5", "The next thing to do")
        set_tip(self.pause, "Pause the run; the trial under way is repeated (F6)")
        set_tip(self.stop, "End this step early, and keep what was recorded (F8)")
        page.shortcut(self.repeat, "F9", "Start the step that is selected in the list")
        page.shortcut(self.retrain, "F10", "Train a new decoder on all the runs so far")

    def refresh(self, visit: Visit | None) -> None:
        advice = NO_EXPERIMENT if visit is None else guidance(visit.experiment)
        self.primary.setText(self._fitted(advice.text))
        self.primary.setEnabled(advice.action != "wait")
        self.pause.setEnabled(advice.can_pause)
        self.stop.setEnabled(advice.can_stop)
        self.repeat.setEnabled(advice.idle and self.steps.currentRow() >= 0)
        self.note.setEnabled(visit is not None and visit.recording)
        self.feedback_settings.setEnabled(visit is not None and visit.plan.paradigm is not None)
        self._flagged.setVisible(visit is not None and bool(visit.suspects))
        self._afterwards.setVisible(visit is not None and advice.idle and bool(visit.run_of))
        if visit is None:
            self._show_nothing()
        else:
            self.retrain.setEnabled(advice.idle and training_step(visit.experiment) is not None)
            self._show_visit(visit)

    def _show_nothing(self) -> None:
        self.title.show_text("No experiment")
        self.subtitle.show_text("Choose a paradigm and a rig first.")
        self.steps.clear()
        self.retrain.setEnabled(False)
        self.progress.show_text("")
        self.bar.setValue(0)

    def _show_visit(self, visit: Visit) -> None:
        experiment, plan = visit.experiment, visit.plan
        self.title.show_text("Recording" if plan.paradigm is None else plan.paradigm.title)
        self.subtitle.show_text(f"Subject {plan.subject} · {plan.rig.source}")
        self.steps.show_steps(experiment)
        selected, current = self.steps.currentRow(), experiment.current
        fresh = selected >= 0 and experiment.steps[selected].state == "waiting"
        self.repeat.setText("Start" if fresh else "Repeat")
        self.replay.setEnabled(selected in visit.run_of)
        self.report.setEnabled(experiment.report is not None)
        done = 0 if current is None else experiment.steps[current].progress
        self.bar.setValue(round(done * self.bar.maximum()))
        reporting = experiment.working and current is None
        self.progress.show_text(
            "Writing the report…" if reporting else progress_text(visit.progress)
        )
        if experiment.feedback_settings != self.feedback_settings.feedback_settings:
            self.feedback_settings.show_feedback_settings(experiment.feedback_settings)
        if visit.suspects:
            self._show_suspects(visit)

    def _show_suspects(self, visit: Visit) -> None:
        lines = [f"{name}: {reason}" for name, reason in visit.suspects.items()]
        more = f" and {len(lines) - 2} more" if len(lines) > 2 else ""
        self.suspects.setText(f"▲ {'; '.join(lines[:2])}{more}")
        set_tip(self.suspects, "\n".join(lines[:40]))
        when = "" if visit.experiment.current is None else " after this step"
        self.refit.setText(f"Mark bad and refit{when}" if visit.can_refit else "Mark bad")

    def _fitted(self, text: str) -> str:
        """A button neither shortens its text nor shows a lone ampersand."""
        return (text if len(text) <= 36 else f"{text[:35]}…").replace("&", "&&")

    def _start_selected(self, visit: Visit) -> None:
        visit.experiment.start(self.steps.currentRow())

    def _replay_selected(self, visit: Visit) -> None:
        self.replay_wanted.emit(visit.run_of[self.steps.currentRow()])

    def _add_note(self) -> None:
        if text := self.note.text().strip():
            self._act(lambda visit: visit.experiment.note(text))
            self.note.clear()


def _open_report(visit: Visit) -> None:
    if visit.experiment.report is not None:
        open_in_browser(visit.experiment.report)
