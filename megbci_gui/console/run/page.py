"""Running an experiment: its steps and controls beside the live views."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from PyQt6.QtCore import QTimer

from megbci_gui.config.rig import Rig
from megbci_gui.console.decoders.card import DecoderCard
from megbci_gui.console.live.views import REDRAW_MS, LiveViews
from megbci_gui.console.models import work
from megbci_gui.console.models.guidance import NO_EXPERIMENT, guidance
from megbci_gui.console.models.visit import Visit
from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.widgets import new_signal, present, row
from megbci_gui.console.run.controls import Controls
from megbci_gui.console.run.enough import EnoughDataView
from megbci_gui.runtime.messages import Alert, Status
from megbci_gui.runtime.session.plan import Plan, Summary

_ENOUGH, _DECODER = "Enough data?", "Decoder"


class RunPage(Page):
    status_changed = new_signal(object, float)  # Status or None, and the head's limit in mm
    visit_changed = new_signal()  # a run, a decoder or the report was added, or a decoder armed
    finished = new_signal()  # every step has had its turn, or the rig has failed
    screen_opened = new_signal(Rig)
    reported = new_signal()  # on a visit that has ended
    setup_wanted = new_signal()
    replay_wanted = new_signal(Path)

    def __init__(self) -> None:
        super().__init__()
        self.visit: Visit | None = None
        self.summary: Summary | None = None
        self.enough = EnoughDataView()
        self.card = DecoderCard()
        self.views = LiveViews({_ENOUGH: self.enough, _DECODER: self.card})
        self.controls = Controls(self)
        self.setLayout(row(self.controls, (self.views, 1), margin=8, spacing=8))
        self.controls.primary.clicked.connect(self._do_next)
        self.controls.replay_wanted.connect(self.replay_wanted)
        self.views.head_map.bads_changed.connect(lambda bads: self.act(lambda v: v.set_bads(bads)))
        self._step: int | None = None
        self._products: object = None
        self._ready = self._over = False
        self.report_job = self.job_bar(shown=False)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._tick)
        self.controls.refresh(None)

    @property
    def busy(self) -> bool:
        return self.visit is not None and self.visit.experiment.current is not None

    def begin(self, plan: Plan, autorun: bool = False) -> None:
        """Connect to the plan's rig, in place of any other. Raises `MegbciError` for a bad plan."""
        self.end()
        self.visit = Visit(plan, autorun)
        self._step = self._products = None
        self._ready = self._over = False
        self.enough.reset()
        self.card.show_decoder(None)
        self.controls.refresh(self.visit)
        self._timer.start(REDRAW_MS)

    def end(self) -> None:
        """Save any run under way, and let go of the rig."""
        if self.visit is None:
            return
        self._timer.stop()
        self.enough.reset()
        visit, self.visit = self.visit, None
        self.summary = visit.close()
        self.controls.refresh(None)
        self.status_changed.emit(None, 0)
        self.visit_changed.emit()

    def end_and_report(self) -> None:
        """As `end`, and go on to write the visit's report if it lacks one on all its runs."""
        visit = self.visit
        self.end()
        if visit is None or not visit.report_due:
            return

        def written(path: Path) -> None:
            self.tell(f"The report on subject {visit.plan.subject} is {path}.")
            if self.summary is summary:
                self.summary = replace(summary, report=path)
            self.reported.emit()

        summary = present(self.summary)
        self.report_job.run(written, work.report, [run.path for run in summary.runs], visit.armed)

    def act(self, action: Callable[[Visit], object]) -> None:
        if self.visit is not None:
            with self.reporting():
                action(self.visit)
            self.controls.refresh(self.visit)

    def _do_next(self) -> None:
        action = (NO_EXPERIMENT if self.visit is None else guidance(self.visit.experiment)).action
        if action == "start":
            self.act(lambda visit: visit.experiment.start())
        elif action == "resume":
            self.act(lambda visit: visit.experiment.resume())
        elif action == "replay" and self.visit is not None:
            self.replay_wanted.emit(self.visit.experiment.runs[-1].path)
        elif action == "set up":
            self.setup_wanted.emit()

    def _tick(self) -> None:
        visit = self.visit
        assert visit is not None
        updates = visit.poll()
        if visit.live is not None and visit.live is not self.views.model:
            self.views.set_model(visit.live, visit.plan.rig.screen, visit.plan.paradigm is not None)
        for update in updates:
            if isinstance(update, Alert):
                self.alerted.emit(update)
            elif isinstance(update, Status):
                self.status_changed.emit(update, visit.plan.rig.stream.head_limit_mm)
            else:
                self.views.take(update)
        self.views.head_map.suspects = frozenset(visit.suspects)
        self.views.redraw()
        self.controls.refresh(visit)
        self.enough.follow(visit)
        self._notice_changes(visit)

    def _notice_changes(self, visit: Visit) -> None:
        experiment = visit.experiment
        if experiment.ready != self._ready:
            self._ready = experiment.ready
            if self._ready and visit.has_screen:
                self.screen_opened.emit(visit.plan.rig)
        if experiment.current != self._step:
            self._step = experiment.current
            if visit.gathers_training_data:
                self.views.docks[_ENOUGH].raise_()
            elif visit.step_kind == "closed":
                self.views.docks["Decoder output"].raise_()
        products = (len(experiment.runs), len(experiment.decoders), experiment.report, visit.armed)
        if products != self._products:
            self._products = products
            self._show_decoder(visit)
            self.visit_changed.emit()
        if visit.over != self._over:
            self._over = visit.over
            if self._over:
                self.finished.emit()

    def _show_decoder(self, visit: Visit) -> None:
        armed = visit.experiment.armed
        if armed is not None and armed.decoder is not self.card.decoder:
            self.card.show_decoder(armed.decoder)
            self.views.docks[_DECODER].raise_()
