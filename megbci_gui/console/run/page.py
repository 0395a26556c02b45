"""Running a session: its steps and controls beside the live views."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from PyQt6.QtCore import QTimer

from megbci_gui.config.rig import Rig
from megbci_gui.console.decoders.card import DecoderCard
from megbci_gui.console.live.views import REDRAW_MS, LiveViews
from megbci_gui.console.models import jobs
from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.widgets import column, new_signal, present, row
from megbci_gui.console.run.answers import AnswerBar
from megbci_gui.console.run.controls import Controls
from megbci_gui.console.run.enough import EnoughDataView
from megbci_gui.runtime.messages import Alert, Status

if TYPE_CHECKING:
    from megbci_gui.console.models.session import ConsoleSession
    from megbci_gui.runtime.session.plan import Plan, Summary

_ENOUGH, _DECODER = "Enough data?", "Decoder"


class RunPage(Page):
    status_changed = new_signal(object, float)  # Status or None, and the head's limit in mm
    session_changed = new_signal()  # a run, a decoder or the report was added, or a decoder armed
    finished = new_signal()  # every step has had its turn, or the rig has failed
    screen_opened = new_signal(Rig)
    reported = new_signal()  # on a session that has ended

    def __init__(self) -> None:
        super().__init__()
        self.session: ConsoleSession | None = None
        self.summary: Summary | None = None
        self.enough = EnoughDataView()
        self.card = DecoderCard()
        self.views = LiveViews({_ENOUGH: self.enough, _DECODER: self.card})
        self.controls = Controls()
        self.answers = AnswerBar()
        self.answers.answered.connect(lambda option: self.controls.act(lambda s: s.go_on(option)))
        beside = column(self.answers, (self.views, 1))
        self.setLayout(row(self.controls, (beside, 1), margin=8, spacing=8))
        self.views.bads_changed.connect(lambda bads: self.controls.act(lambda s: s.mark_bad(bads)))
        self._step: int | None = None
        self._products: object = None
        self._ready = self._over = False
        self.report_job = self.job_bar(shown=False)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._tick)
        self.controls.refresh(None)

    @property
    def busy(self) -> bool:
        return self.session is not None and self.session.current is not None

    def begin(self, plan: Plan, autorun: bool = False) -> None:
        """Connect to the plan's rig, in place of any other. Raises `MegbciError` for a bad plan."""
        from megbci_gui.console.models.session import ConsoleSession

        self.end()
        self.session = ConsoleSession(plan, autorun)
        self._step = self._products = None
        self._ready = self._over = False
        self.enough.reset()
        self.card.show_decoder(None)
        self.controls.refresh(self.session)
        self._timer.start(REDRAW_MS)

    def end(self) -> None:
        """Save any run under way, and let go of the rig."""
        if self.session is None:
            return
        self._timer.stop()
        self.enough.reset()
        session, self.session = self.session, None
        self.summary = session.finish()
        self.controls.refresh(None)
        self.answers.show_prompt(None)
        self.status_changed.emit(None, 0)
        self.session_changed.emit()

    def end_and_report(self) -> None:
        """As `end`, and go on to write the session's report if it lacks one on all its runs."""
        session = self.session
        self.end()
        if session is None or not session.report_due:
            return

        def written(path: Path) -> None:
            self.tell(f"The report on subject {session.plan.subject} is {path}.")
            if self.summary is summary:
                self.summary = replace(summary, report=path)
            self.reported.emit()

        summary = present(self.summary)
        self.report_job.run(
            written, jobs.report, [run.path for run in summary.runs], session.armed_path
        )

    def _tick(self) -> None:
        session = self.session
        assert session is not None
        updates = session.poll()
        if session.live is not None and session.live is not self.views.model:
            plan = session.plan
            self.views.set_model(session.live, plan.rig.screen, bool(plan.paradigm), plan.pictures)
            self.views.load_empty_room(session.plan.study)
        for update in updates:
            if isinstance(update, Alert):
                self.alerted.emit(update)
            elif isinstance(update, Status):
                self.status_changed.emit(update, session.plan.rig.stream.head_limit_mm)
            else:
                self.views.take(update)
        self.views.set_suspects(frozenset(session.suspects))
        self.views.redraw()
        self.controls.refresh(session)
        self.answers.show_prompt(session.prompt)
        self.enough.follow(session)
        self._notice_changes(session)

    def _notice_changes(self, session: ConsoleSession) -> None:
        if session.ready != self._ready:
            self._ready = session.ready
            if self._ready and session.has_screen:
                self.screen_opened.emit(session.plan.rig)
        if session.current != self._step:
            self._step = session.current
            if session.gathers_training_data:
                self.views.docks[_ENOUGH].raise_()
            elif session.step_kind == "closed":
                self.views.docks["Decoder output"].raise_()
        products = (len(session.runs), len(session.decoders), session.report, session.armed_path)
        if products != self._products:
            self._products = products
            self._show_decoder(session)
            self.session_changed.emit()
        if session.over != self._over:
            self._over = session.over
            if self._over:
                self.finished.emit()

    def _show_decoder(self, session: ConsoleSession) -> None:
        armed = session.armed
        if armed is not None and armed.decoder is not self.card.decoder:
            self.card.show_decoder(armed.decoder, armed.is_hidden)
            self.views.docks[_DECODER].raise_()
