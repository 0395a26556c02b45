"""The study: its visits at a glance, its sessions, runs and notes, and their progress."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QLineEdit, QTabWidget, QTreeWidget, QTreeWidgetItem

from megbci_gui.console.models import jobs
from megbci_gui.console.parts.dialogs import ask_settings, open_in_browser
from megbci_gui.console.parts.library import Library
from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.widgets import (
    ElidedLabel,
    boxed,
    button,
    column,
    combo,
    label,
    new_signal,
    present,
    row,
    tip_text,
)
from megbci_gui.console.review.figure import ResultView
from megbci_gui.console.review.grid import VisitGrid
from megbci_gui.core.errors import MegbciError

if TYPE_CHECKING:
    from megbci_gui.analysis.result import Result
    from megbci_gui.analysis.study.report import Written
    from megbci_gui.console.models.study import Grid, StudyLine
    from megbci_gui.storage.history import Mark

_COLUMNS = ("", "Started", "Run", "Mark", "Decoder", "Result, note or fields")
_FIELDS = ("age", "sex", "handedness", "group")
_LINE = Qt.ItemDataRole.UserRole


class StudyPage(Page):
    replay_wanted = new_signal(Path)

    def __init__(self, library: Library) -> None:
        super().__init__()
        self._library, self._report = library, Path()
        self.title = ElidedLabel(role="title")
        self.tree = QTreeWidget()
        self.tree.setHeaderLabels(_COLUMNS)
        self.tree.itemSelectionChanged.connect(self._show_tools)
        self.good = button("Mark good", partial(self._mark, "good"), "Train on this run")
        self.bad = button("Mark bad", partial(self._mark, "bad"), "Leave it out of training")
        self.replay = button("Replay", lambda: self.replay_wanted.emit(present(self._chosen).run))
        self.field = combo(_FIELDS, "A column of participants.tsv; type a new one to add it")
        self.field.setEditable(True)
        self.field.setMinimumWidth(130)
        self.field.currentTextChanged.connect(self._show_tools)
        self.value = QLineEdit()
        self.value.returnPressed.connect(self._store_field)
        self.store = button("Store", self._store_field, "In the selected subject's row")
        fields = label("Subject's field"), self.field, self.value, self.store
        tools = row(self.good, self.bad, self.replay, None, *fields)
        self.view = ResultView(print)
        self.report = button("Open the report", self._open_report, "Its table lies beside it")
        self.job, self._reading = self.job_bar(), self.job_bar(shown=False)
        self.job.failed.disconnect()
        self.job.failed.connect(self.view.show_message)
        self.grid = VisitGrid()
        self._make_study_tools()
        self.tabs = QTabWidget()
        self.tabs.addTab(boxed(column((self.grid, 1), self.results_job)), "Visits")
        self.tabs.addTab(boxed(column((self.tree, 1), tools)), "Sessions and runs")
        self.tabs.addTab(
            boxed(column((self.view, 1), self.job, row(None, self.report))), "Progress"
        )
        self.tabs.currentChanged.connect(self._refresh)
        self.setLayout(column(self.title, (self.tabs, 1), margin=8))
        library.changed.connect(self._refresh)
        self._show_tools()

    def _make_study_tools(self) -> None:
        tip = "Store a protocol file in this study, or amend the one that it has"
        self.protocol = button(
            "Protocol…", lambda: ask_settings(self, "Protocol", self._adopt), tip
        )
        self.withdraw = button("Withdraw…", self._withdraw, "End the selected patient's visits")
        self.results = button("Results", self._write_results, "The study's report and its tables")
        self.results_job = self.job_bar()
        for tool in (self.protocol, self.withdraw, self.results):
            self.grid.tools.addWidget(tool)

    def showEvent(self, event: QShowEvent | None) -> None:
        self._refresh()

    @property
    def _chosen(self) -> StudyLine | None:
        return next((item.data(0, _LINE) for item in self.tree.selectedItems()), None)

    def _refresh(self) -> None:
        if not self.isVisible():
            return
        study = self._library.study
        self.title.show_text(str(study))
        if self.tabs.currentIndex() == 0:
            self._reading.read(self._show_grid, partial(jobs.read_grid, study))
        elif self.tabs.currentIndex() == 1:
            self._reading.read(self._show_lines, partial(jobs.read_study, study))
        else:
            self.report.setEnabled(False)
            self.view.show_message("Measuring every session…")
            self.job.run(self._show_progress, jobs.study_progress, study)

    def _show_grid(self, grid: Grid) -> None:
        self.grid.show_grid(grid)
        self.withdraw.setEnabled(grid.has_protocol)

    def _adopt(self, file: Path) -> None:
        from megbci_gui.runtime.adoption import adopt, donor_caution

        def store() -> None:
            stored = adopt(study, file)
            self.tell(f"Version {stored.number} of the protocol is stored.")
            if caution := donor_caution(stored):
                self.warn(caution)
            self._refresh()

        study = self._library.study
        self.explained(store)

    def _withdraw(self) -> None:
        from megbci_gui.storage.patients import withdraw

        def store() -> None:
            if subject is None:
                raise MegbciError("No patient is selected. Click their row first.")
            withdraw(study, subject)
            self._refresh()

        study, subject = self._library.study, self.grid.chosen
        self.explained(store)

    def _write_results(self) -> None:
        def written(found: Written) -> None:
            self.tell(f"The report and its tables are in {found.report.parent}.")
            with self.reporting():
                open_in_browser(found.report)

        self.results_job.run(written, jobs.results, self._library.study)

    def _show_lines(self, subjects: list[StudyLine]) -> None:
        def add(parent: QTreeWidget | QTreeWidgetItem, line: StudyLine) -> None:
            item = QTreeWidgetItem(parent, line.cells)
            item.setData(0, _LINE, line)
            item.setToolTip(len(line.cells) - 1, tip_text(line.cells[-1]))
            if chosen and (line.subject, line.cells[:2]) == (chosen.subject, chosen.cells[:2]):
                self.tree.setCurrentItem(item)
            for inner in line.below:
                add(item, inner)

        chosen = self._chosen
        self.tree.clear()
        for subject in subjects:
            add(self.tree, subject)
        self.tree.expandAll()
        for index in range(len(_COLUMNS) - 1):
            self.tree.resizeColumnToContents(index)

    def _show_tools(self) -> None:
        chosen = self._chosen
        for tool in (self.good, self.bad, self.replay):
            tool.setEnabled(bool(chosen and chosen.run))
        for box in (self.value, self.store):
            box.setEnabled(chosen is not None)
        self.value.setText(chosen.fields.get(self.field.currentText(), "") if chosen else "")

    def _mark(self, mark: Mark) -> None:
        from megbci_gui.storage.history import write_mark

        def store() -> None:
            write_mark(run, mark)
            if self._library.session:
                self._library.session.read_marks()
            self._refresh()

        run = present(present(self._chosen).run)
        self.explained(store)

    def _store_field(self) -> None:
        from megbci_gui.storage.history import set_participant

        with self.reporting():
            fields = {self.field.currentText().strip(): self.value.text()}
            set_participant(self._library.study, present(self._chosen).subject, fields)
            self._refresh()

    def _show_progress(self, found: tuple[Result, Path]) -> None:
        result, self._report = found
        self.view.show_result(result)
        self.report.setEnabled(True)

    def _open_report(self) -> None:
        with self.reporting():
            open_in_browser(self._report)
