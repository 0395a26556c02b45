"""Setting up a session: the study, the subject, the paradigm and the rig."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QTimer
from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QDoubleSpinBox, QLayout, QTabWidget

from megbci_gui.config.overrides import apply_demo
from megbci_gui.config.paradigm import Paradigm
from megbci_gui.config.problems import validated
from megbci_gui.config.rig import Joystick
from megbci_gui.console.models import jobs
from megbci_gui.console.models.fields import Key
from megbci_gui.console.models.joystick import Calibration
from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.preferences import Preferences
from megbci_gui.console.parts.widgets import (
    SIDEBAR_WIDTH,
    ElidedLabel,
    boxed,
    button,
    column,
    combo,
    label,
    new_signal,
    present,
    row,
    scrolling,
    set_tone,
)
from megbci_gui.console.setup.check import CheckPanel
from megbci_gui.console.setup.devices import DevicesPanel
from megbci_gui.console.setup.editor import ParadigmEditor, RigEditor
from megbci_gui.console.setup.joystick import JoystickDialog
from megbci_gui.console.setup.session_form import SessionForm
from megbci_gui.console.setup.stand_in import StandInPanel
from megbci_gui.console.setup.visit_form import VisitForm
from megbci_gui.runtime.jobs import ThreadJob
from megbci_gui.runtime.session.demo import demo_rig, with_keyboard_subject
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.storage.layout import EMPTY_ROOM, PROTOCOL, runs_under

_EMPTY_ROOM = "Empty room"
_CONNECT = "Connect and go to Run"


class SetupPage(Page):
    """`free_rig` lets go of the rig, asking if that ends a session, and calls its argument."""

    start_wanted = new_signal(Plan, bool)  # and whether its steps start by themselves
    study_changed = new_signal(Path)

    def __init__(
        self, preferences: Preferences, free_rig: Callable[[Callable[[], None]], None]
    ) -> None:
        super().__init__()
        self._free_rig = free_rig
        self.form = SessionForm(preferences)
        self.visits = VisitForm()
        self.visits.hide()
        self.paradigm = ParadigmEditor(preferences)
        self.rig = RigEditor(preferences)
        self.devices = DevicesPanel()
        self.check = CheckPanel(self._with_rig)
        self.stand_in = StandInPanel(lambda: self.rig.draft.settings())
        self.calibrate = button("Calibrate the joystick…", self._calibrate)
        self.rig.tools.addWidget(self.calibrate)
        self.tabs = QTabWidget()
        self.tabs.addTab(self.paradigm, "Paradigm")
        self.tabs.addTab(self.rig, "Rig")
        self.tabs.addTab(self.devices, "Devices found")
        self.tabs.addTab(self.check, "Rig check")
        self.tabs.addTab(self.stand_in, "Stand-in scanner")
        self.recovery, self.connecting = self.job_bar(), self.job_bar()
        self._about = {self.paradigm: ElidedLabel(role="hint"), self.rig: ElidedLabel(role="hint")}
        choices = scrolling(boxed(self._choices()))
        side = column((choices, 1), self.recovery, self.connecting, self._actions())
        editors = boxed(column(self.tabs, margin=4), "panel")
        self.setLayout(row(boxed(side, width=SIDEBAR_WIDTH), (editors, 1), margin=8, spacing=12))
        self.form.study_changed.connect(self._change_study)
        self.visits.changed.connect(self._name_start)
        self.devices.chosen.connect(self._change_rig)
        self.stand_in.source_wanted.connect(lambda source: self._change_rig({("source",): source}))
        self.paradigm.changed.connect(lambda: self._describe(self.paradigm, "title"))
        self.rig.changed.connect(lambda: self._describe(self.rig, "source"))
        self.rig.changed.connect(lambda: self.check.compare(self.rig.draft))

    def _choices(self) -> QLayout:
        layout = column(label("Set up a session", "title"), self.form, self.visits, spacing=4)
        for title, editor in (("Paradigm", self.paradigm), ("Rig", self.rig)):
            choice = row((editor.choice, 1), editor.open)
            part = boxed(column(label(title, "heading"), choice, self._about[editor], spacing=4))
            layout.addWidget(part)
            self.form.free_choices += [part] * (editor is self.paradigm)
            editor.choice.activated.connect(lambda _, e=editor: self.tabs.setCurrentWidget(e))
        layout.addWidget(label("Options", "heading"))
        layout.addLayout(self.form.options)
        layout.addStretch(1)
        return layout

    def _actions(self) -> QLayout:
        self.start = button(_CONNECT, self._start_experiment, role="primary")
        self.shortcut(self.start, "F5", "Connect to the rig and list the paradigm's steps")
        tip = "A short version of the paradigm on the simulator, kept apart from the study"
        self.demo = button("Try a short demo", self._start_demo, tip)
        tip = "The same demo, with your space bar as the grasp and your mouse as the joystick"
        self.be_subject = button("Be the subject", lambda: self._start_demo(keyboard=True), tip)
        self.record = button("Record", self._start_recording, "Record with no task")
        self.content = combo(("Rest", _EMPTY_ROOM), "With the subject at rest, or nobody inside")
        self.seconds = QDoubleSpinBox()
        self.seconds.setDecimals(0)
        self.seconds.setRange(1, 36_000)
        self.seconds.setValue(60)
        self.seconds.setSuffix(" s")
        recording = row(self.record, (self.content, 1), self.seconds)
        return column(self.start, row(self.demo, self.be_subject), recording)

    @property
    def study(self) -> Path:
        return self.form.study

    @property
    def has_protocol(self) -> bool:
        return os.path.isdir(self.study / PROTOCOL)  # noqa: PTH112  It must not raise for any text.

    @property
    def unsaved(self) -> list[str]:
        """The forms whose changes are in no file."""
        return [editor.noun for editor in (self.paradigm, self.rig) if editor.draft.changed]

    def showEvent(self, event: QShowEvent | None) -> None:
        self.form.describe_subject()  # There may be new runs.
        QTimer.singleShot(0, self._follow_protocol)  # Reading one must not delay the first paint.

    def ask_for_subject(self) -> None:
        """Clear the subject, and put the cursor there."""
        if self.has_protocol:
            self.visits.show_study(self.study, "")
            self.visits.patient.setFocus()
            return
        self.form.forget_subject()
        self.form.subject.setFocus()
        self.form.subject.selectAll()

    def restore(self) -> None:
        """Bring back the last choices."""
        self.paradigm.restore()
        self.rig.restore()

    def show_plan(self, plan: Plan) -> None:
        """Fill the forms from a plan."""
        if plan.paradigm is not None and plan.visit is None:
            self.paradigm.show_settings(plan.paradigm)
        self.rig.show_settings(plan.rig)
        self.form.show_plan(plan)
        if plan.visit:
            self.visits.show_study(plan.study, plan.subject)

    def recover(self) -> None:
        """Finish any run of the study that a crash left as a journal."""
        with self.reporting():
            if any(paths.journal.exists() for paths in runs_under(self.study)):
                self.recovery.run(self._recovered, jobs.recover, self.study)

    def _recovered(self, runs: list[Path]) -> None:
        if runs:
            names = ", ".join(run.name for run in runs)
            self.warn(f"Recovered what was recorded before an interruption: {names}.")
            self.study_changed.emit(self.study)

    def _change_study(self) -> None:
        self.study_changed.emit(self.study)
        self._follow_protocol()
        self.recover()

    def _follow_protocol(self) -> None:
        """With a protocol, the patient takes the place of all that it decides."""
        has_protocol = self.has_protocol
        self.visits.setVisible(has_protocol)
        for widget in self.form.free_choices:
            widget.setVisible(not has_protocol)
        self.tabs.setTabVisible(self.tabs.indexOf(self.paradigm), not has_protocol)
        if has_protocol:
            self.visits.show_study(self.study)
        self._name_start()

    def _name_start(self) -> None:
        visit = self.visits.visit.currentText().partition(":")[0] if self.has_protocol else ""
        self.start.setText(f"Connect for {visit.lower()}" if visit else _CONNECT)

    def _describe(self, editor: ParadigmEditor | RigEditor, key: str) -> None:
        draft, about = editor.draft, self._about[editor]
        about.show_text(draft.problem or draft.table.get(key, "") + " (changed)" * draft.changed)
        set_tone(about, "error" if draft.problem else "")

    def _change_rig(self, values: dict[Key, object]) -> None:
        self.rig.assign(values)
        self.tabs.setCurrentWidget(self.rig)

    def _with_rig(self, then: Callable[[Plan], object], paradigm: Paradigm | None = None) -> None:
        """Call `then` with the plan as it is set up, once nothing else is using the rig."""

        def proceed() -> None:
            self.check.job.cancel()
            self.connecting.cancel()
            with self.reporting():
                then(plan)

        with self.reporting():
            plan = self.form.plan(paradigm, self.rig.draft.settings())
            self._free_rig(proceed)

    def _start(self, plan: Plan, autorun: bool) -> None:
        loading = ThreadJob.reading(jobs.load_runtime, "Connecting…")
        self.connecting.watch(lambda _: self.start_wanted.emit(plan, autorun), loading)

    def _start_experiment(self) -> None:
        def start(plan: Plan) -> None:
            self.form.remember()
            if self.form.continues.isChecked():
                from megbci_gui.runtime.session.memory import continued

                plan = continued(plan, check=self.form.checks.isChecked())
            self._start(plan, self.form.autorun.isChecked())

        with self.reporting():
            if self.has_protocol:
                self._with_rig(partial(self._start_visit, self.visits.subject, self.visits.number))
            else:
                self._with_rig(start, self.paradigm.draft.settings())

    def _start_visit(self, subject: str, number: int | None, plan: Plan) -> None:
        from megbci_gui.runtime.session.visits import plan_visit

        self.form.remember()
        plan, autorun = replace(plan, subject=subject, seed=None), self.form.autorun.isChecked()
        self.explained(lambda: self._start(plan_visit(plan, number), autorun))

    def _start_recording(self) -> None:
        def start(plan: Plan) -> None:
            self.form.remember()
            if self.content.currentText() == _EMPTY_ROOM:
                plan = replace(plan, subject=EMPTY_ROOM, session=None, headless=True)
            elif self.has_protocol:
                number = self.visits.number
                session = f"{number:02}" if number else None
                plan = replace(plan, subject=self.visits.subject, session=session)
            self._start(replace(plan, record_seconds=self.seconds.value()), True)

        self._with_rig(start)

    def _start_demo(self, keyboard: bool = False) -> None:
        def start(plan: Plan) -> None:
            study, paradigm = plan.study.absolute(), present(plan.paradigm)
            rig, apart = demo_rig(paradigm), study.parent / f"{study.name}-demo"
            plan = replace(plan, rig=rig, study=apart, subject="demo", session=None, restore=False)
            if keyboard:
                plan = with_keyboard_subject(replace(plan, headless=False, fast=False))
            if paradigm.demo_effect != 1:
                self.tell("This demo is short, so its simulated subject is a strong one.")
            self._start(plan, True)

        with self.reporting():
            table = self.paradigm.draft.settings().model_dump()
            apply_demo(table)
            self._with_rig(start, validated(Paradigm, table, "The paradigm's [demo]"))

    def _calibrate(self) -> None:
        def start(plan: Plan) -> None:
            dialog = JoystickDialog(self, Calibration(plan.rig))
            dialog.calibrated.connect(self._use_calibration)
            dialog.open()

        self._with_rig(start)

    def _use_calibration(self, joystick: Joystick) -> None:
        values = joystick.model_dump(mode="json")
        self._change_rig({("joystick", name): value for name, value in values.items()})
