"""Decoders side by side: train them, judge them, test them and arm one."""

from __future__ import annotations

import shutil
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PyQt6.QtCore import QSignalBlocker
from PyQt6.QtGui import QShowEvent

from megbci_gui.console.decoders.card import DecoderCard
from megbci_gui.console.decoders.pictures import IntervalBar
from megbci_gui.console.decoders.trainer import Trainer
from megbci_gui.console.models import jobs
from megbci_gui.console.models.decoder_list import Entry, load_entries, study_decoders
from megbci_gui.console.parts.dialogs import ask_decoder, ask_new_file
from megbci_gui.console.parts.library import Library, short_name
from megbci_gui.console.parts.lists import TextTable
from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.widgets import button, column, label, new_signal, present, row
from megbci_gui.storage.layout import subject_label

if TYPE_CHECKING:
    from megbci_gui.decoding.evaluation import Evaluation

_BAR = 4
_COLUMNS = ("", "File", "Recipe", "Cross-validated", "Against chance", "On other recordings")


class DecodersPage(Page):
    arm_wanted = new_signal(Path)
    replay_wanted = new_signal(Path, Path)  # a recording, and the decoder to play it with

    def __init__(self, library: Library) -> None:
        super().__init__()
        self._library = library
        self._known: dict[Path, Entry | str] = {}
        self._opened: list[Path] = []
        self.entries: list[Entry] = []
        self.trainer = Trainer(library)
        self.table = TextTable(_COLUMNS, "None yet. Train one on the left, or open one.")
        self.card = DecoderCard()
        self.job, self._loading = self.job_bar(), self.job_bar(shown=False)
        self._make_buttons()
        head = row(label("Decoders", "heading"), None, self.open)
        tools = row(self.arm, self.replay, self.test, self.export, None, self.copy)
        right = column(head, (self.table, 2), (self.card, 3), self.job, tools)
        self.setLayout(row(self.trainer, (right, 1), margin=8, spacing=12))
        self.trainer.trained.connect(self._add)
        self.trainer.recordings.ticks_changed.connect(self._show_tools)
        self.table.itemSelectionChanged.connect(self._select)
        library.changed.connect(self._refresh)
        self._show_tools()

    def _make_buttons(self) -> None:
        self.open = button("Open a decoder…", lambda: ask_decoder(self, self._add))
        self.arm = button(
            "Arm for closed loop",
            lambda: self.arm_wanted.emit(present(self.chosen).path),
            "Use it in the next closed-loop run of the experiment that is connected",
            "primary",
        )
        self.replay = button("Replay with it", self._replay, "Play the last ticked recording")
        self.test = button(
            "Test on the ticked", self._test, "Tick only recordings that it was not trained on"
        )
        self.export = button("Export predictions…", self._ask_export, "Those of its test, as TSV")
        self.copy = button("Save a copy…", self._ask_copy)

    @property
    def chosen(self) -> Entry | None:
        return next((entry for entry in self.entries if entry.path == self._library.decoder), None)

    def showEvent(self, event: QShowEvent | None) -> None:
        self._refresh()

    def _add(self, path: Path) -> None:
        path = self._library.decoder = path.resolve()
        self._opened.append(path)
        self._known.pop(path, None)
        self._refresh()

    def _refresh(self) -> None:
        if not self.isVisible():
            return
        session = self._library.session
        with self.reporting():
            subject = None if session is None else subject_label(session.plan.subject)[0]
            given = [] if session is None else [d.path.resolve() for d in session.decoders]
            found = study_decoders(self._library.study, subject)
            paths = list(dict.fromkeys([*found, *given, *self._opened]))
            if new := [path for path in paths if path not in self._known]:
                self._loading.read(self._loaded, partial(load_entries, new))
            else:
                self._show([e for e in map(self._known.get, paths) if isinstance(e, Entry)])

    def _loaded(self, entries: dict[Path, Entry | str]) -> None:
        self._known |= entries
        for entry in entries.values():
            if isinstance(entry, str):
                self.complain(entry)
        self._refresh()

    def _show(self, entries: list[Entry]) -> None:
        self.entries = entries
        with QSignalBlocker(self.table):
            self.table.clearSelection()
            self.table.set_rows([self._row(entry) for entry in entries])
            self.table.setColumnWidth(_BAR, 190)
            for index, entry in enumerate(entries):
                bar = None if entry.is_hidden else IntervalBar(entry.decoder.validation.score)
                self.table.setCellWidget(index, _BAR, bar)
            if self.chosen is not None:
                self.table.selectRow(entries.index(self.chosen))
        self._select()

    def _row(self, entry: Entry) -> tuple[str, ...]:
        session, validation = self._library.session, entry.decoder.validation
        armed = (
            session is not None
            and session.armed_path is not None
            and session.armed_path.resolve() == entry.path
        )
        score = validation.score.format(validation.score.value)
        score += ", simulated" * validation.score.simulated + "  ▲" * bool(entry.decoder.cautions)
        score = "Hidden" if entry.is_hidden else score
        return ("● Armed" * armed, entry.path.stem, entry.decoder.recipe, score, "", entry.verdict)

    def _select(self) -> None:
        rows = present(self.table.selectionModel()).selectedRows()
        self._library.decoder = self.entries[rows[0].row()].path if rows else None
        chosen = self.chosen
        self.card.show_decoder(
            chosen.decoder if chosen else None, bool(chosen and chosen.is_hidden)
        )
        self._show_tools()

    def _show_tools(self) -> None:
        chosen, session = self.chosen is not None, self._library.session
        self.arm.setEnabled(chosen and session is not None and session.plan.paradigm is not None)
        self.copy.setEnabled(chosen)
        self.export.setEnabled(self.chosen is not None and self.chosen.test is not None)
        for tool in (self.replay, self.test):
            tool.setEnabled(chosen and bool(self.trainer.recordings.ticked))

    def _replay(self) -> None:
        self.replay_wanted.emit(self.trainer.recordings.ticked[-1], present(self.chosen).path)

    def _test(self) -> None:
        entry, paths = present(self.chosen), self.trainer.recordings.ticked

        def tested(evaluation: Evaluation) -> None:
            entry.test, entry.tested_on = evaluation, ", ".join(map(short_name, paths))
            outcome = evaluation.score or "no score, because the labels are not known"
            notices = " ".join(evaluation.notices)
            self.tell(f"{entry.path.name} on {entry.tested_on}: {outcome}. {notices}")
            self._refresh()

        self.job.run(tested, jobs.evaluate, entry.path, paths, self.trainer.classes.value)

    def _ask_export(self) -> None:
        save = partial(jobs.export_predictions, present(present(self.chosen).test))
        ask_new_file(self, "Export the predictions", "predictions.tsv", self.saving(save))

    def _ask_copy(self) -> None:
        source = present(self.chosen).path
        save = self.saving(partial(shutil.copyfile, source))
        ask_new_file(self, "Save a copy of the decoder", source.name, save)
