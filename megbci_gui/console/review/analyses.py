"""The papers' analyses of any recordings, and the report."""

from __future__ import annotations

from pathlib import Path

from PyQt6.QtGui import QColor, QShowEvent
from PyQt6.QtWidgets import QCheckBox, QLineEdit, QListWidgetItem

from megbci_gui.console.models import jobs
from megbci_gui.console.parts import theme
from megbci_gui.console.parts.classes import ClassesBox
from megbci_gui.console.parts.dialogs import open_in_browser
from megbci_gui.console.parts.library import Library, RecordingList
from megbci_gui.console.parts.lists import ItemList
from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.widgets import (
    SIDEBAR_WIDTH,
    ElidedLabel,
    boxed,
    button,
    column,
    label,
    named_rows,
    new_signal,
    present,
    row,
    set_tip,
    tip_text,
)
from megbci_gui.console.review.figure import ResultView
from megbci_gui.storage.layout import subject_of

_START = "Tick one or more recordings, then choose an analysis."


class AnalysesPage(Page):
    training_wanted = new_signal(list, dict)  # recordings, and options for a recipe

    def __init__(self, library: Library) -> None:
        super().__init__()
        self._library = library
        self._names: list[str] = []
        self.obstacles: dict[str, str | None] = {}
        self.recordings = RecordingList(library, ticks=True)
        self.list = ItemList(role="dense")
        self.channels = QLineEdit()
        self.channels.setPlaceholderText("Chosen for you")
        set_tip(self.channels, "The sensors to draw, with commas between them; then press Enter")
        self.anatomy = QLineEdit()
        self.anatomy.setPlaceholderText("The recipe's, or a sphere")
        set_tip(self.anatomy, "A FreeSurfer subject's folder, or fsaverage; then press Enter")
        self.anatomy.returnPressed.connect(self._find_fitting)
        self.classes = ClassesBox(self.recordings)
        self.decoder = ElidedLabel(role="hint")
        self.with_decoder = QCheckBox()
        set_tip(self.with_decoder, "Include the decoder that is selected on the Decoders page")
        self.with_decoder.clicked.connect(self._find_fitting)
        self._offered: Path | None = None
        self.report = button("Write the report", self._write_report, "One HTML file, on the ticked")
        self.view = ResultView(lambda o: self.training_wanted.emit(self.recordings.ticked, o))
        self.job, self.writing, self._fitting = self.job_bar(), self.job_bar(), self.job_bar(False)
        options = named_rows(
            ("Sensors", row(self.channels)),
            ("Classes", row(self.classes)),
            ("Anatomy", row(self.anatomy)),
            ("Decoder", row(self.with_decoder, (self.decoder, 1))),
        )
        side = column(
            *((self.recordings, 2), label("Analyses", "heading"), (self.list, 4), options),
            *(self.job, self.writing, self.report),
        )
        self.setLayout(row(boxed(side, width=SIDEBAR_WIDTH), (self.view, 1), margin=8, spacing=8))
        self.recordings.ticks_changed.connect(self._offer_decoder)
        self.list.currentRowChanged.connect(self._analyse)
        self.channels.returnPressed.connect(self._analyse)
        self.classes.changed.connect(self._analyse)
        self.job.failed.connect(self.view.show_message)
        self._offer_decoder()

    def showEvent(self, event: QShowEvent | None) -> None:
        if not self._names:
            with self.reporting():
                self._list_analyses()
        if self._library.decoder != self._offered:
            self._offer_decoder()

    @property
    def _decoder(self) -> Path | None:
        return self._offered if self.with_decoder.isChecked() else None

    def _offer_decoder(self) -> None:
        """Include the selected decoder unless it is another subject's."""
        decoder = self._offered = self._library.decoder
        subjects = set(map(subject_of, self.recordings.ticked))
        self.with_decoder.setEnabled(decoder is not None)
        self.with_decoder.setChecked(decoder is not None and subject_of(decoder) in subjects)
        self.decoder.show_text(decoder.stem if decoder else "None is selected")
        self._find_fitting()

    def _list_analyses(self) -> None:
        from megbci_gui.analysis.figures import ANALYSES

        self._names = list(ANALYSES)
        for analysis in ANALYSES.values():
            QListWidgetItem(analysis.title, self.list).setToolTip(tip_text(analysis.summary))

    def _find_fitting(self) -> None:
        ticked, decoder = self.recordings.ticked, self._decoder
        anatomy = self.anatomy.text().strip() or None
        self.report.setEnabled(bool(ticked))
        self._fitting.cancel()
        self._show_fitting({})
        if ticked:
            self._fitting.read(self._show_fitting, lambda: jobs.obstacles(ticked, decoder, anatomy))
        self._analyse()

    def _show_fitting(self, obstacles: dict[str, str | None]) -> None:
        """Dim the analyses that do not fit. They can still be chosen, and then say why."""
        self.obstacles = obstacles
        for index, name in enumerate(self._names):
            colour = theme.DISABLED if obstacles.get(name) else theme.TEXT
            present(self.list.item(index)).setForeground(QColor(colour))

    def _analyse(self) -> None:
        ticked, item = self.recordings.ticked, self.list.currentItem()
        self.job.cancel()
        self.view.show_message(_START)
        if item is None or not ticked:
            return
        name = self._names[self.list.currentRow()]
        if reason := self.obstacles.get(name):
            self.view.show_message(f"“{item.text()}” does not fit what is ticked: {reason}")
            return
        self.view.show_message(f"Working on “{item.text()}”…")
        channels = tuple(filter(None, map(str.strip, self.channels.text().split(","))))
        arguments = (name, ticked, self._decoder, channels, self.classes.value)
        self.job.run(
            self.view.show_result, jobs.analyse, *arguments, self.anatomy.text().strip() or None
        )

    def _write_report(self) -> None:
        self.writing.run(self._written, jobs.report, self.recordings.ticked, self._decoder)

    def _written(self, report: Path) -> None:
        self.tell(f"The report is {report}.")
        with self.reporting():
            open_in_browser(report)
