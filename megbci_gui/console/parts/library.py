"""The recordings and decoders that the pages share, and a list to tick recordings in."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from PyQt6.QtCore import QObject, QSignalBlocker, Qt
from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QListWidgetItem

from megbci_gui.console.models.jobs import Classes
from megbci_gui.console.parts.dialogs import ask_recordings
from megbci_gui.console.parts.lists import ItemList
from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.widgets import (
    button,
    column,
    label,
    new_signal,
    present,
    row,
    tip_text,
)

if TYPE_CHECKING:
    from megbci_gui.console.models.session import ConsoleSession


def short_name(path: Path) -> str:
    """`sub-01_task-grasp_run-02_meg.fif` gives `01 · grasp · run 02`; other names stay."""
    entities = dict(part.split("-", 1) for part in path.stem.split("_") if "-" in part)
    if {"sub", "task", "run"} == entities.keys() - {"ses"}:
        session = f" · session {entities['ses']}" if "ses" in entities else ""
        return f"{entities['sub']}{session} · {entities['task']} · run {entities['run']}"
    return path.name


class Library(QObject):
    """The study's runs and any other recordings that were opened, and the decoder in focus."""

    changed = new_signal()

    def __init__(self) -> None:
        super().__init__()
        self.study = Path()
        self.session: ConsoleSession | None = None
        self.decoder: Path | None = None
        self._opened: list[Path] = []
        self._classes: dict[Path, Classes] = {}

    def set_study(self, study: Path) -> None:
        self.study = study
        self.changed.emit()

    def set_session(self, session: ConsoleSession | None) -> None:
        """Follow a session's runs and its armed decoder."""
        self.session = session
        if session is not None:
            self.decoder = session.armed_path and session.armed_path.resolve()
        self.changed.emit()

    def add(self, recording: Path) -> None:
        """List a recording from outside the study."""
        if recording.resolve() not in self._opened:
            self._opened.append(recording.resolve())
            self.changed.emit()

    def set_classes(self, recordings: list[Path], classes: Classes) -> None:
        """Remember how these recordings' labels make classes."""
        self._classes |= dict.fromkeys(recordings, classes)
        self.changed.emit()

    def classes_for(self, recordings: list[Path]) -> Classes | None:
        """The classes that were chosen for any of these recordings."""
        return next(filter(None, map(self._classes.get, recordings)), None)

    def recordings(self) -> list[Path]:
        """The study's runs, and the recordings that were opened."""
        from megbci_gui.storage.study import list_runs

        runs = list_runs(self.study) if self.study.is_dir() else []
        return list(dict.fromkeys([*(run.resolve() for run in runs), *self._opened]))

    def session_runs(self) -> list[Path]:
        """This session's runs that are chosen for training."""
        return [] if self.session is None else [path.resolve() for path in self.session.task_runs]


class RecordingList(Page):
    """With `ticks`, any number can be ticked, and this session's runs are ticked as they come."""

    ticks_changed = new_signal()
    picked = new_signal(Path)

    def __init__(self, library: Library, ticks: bool) -> None:
        super().__init__()
        self.library = library
        self._ticks = ticks
        self.paths: list[Path] = []
        self.list = ItemList("The study has no runs yet. Record one, or open a file.", "dense")
        self.list.setMinimumHeight(70)
        self.list.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.list.itemChanged.connect(self.ticks_changed)
        self.list.itemClicked.connect(self._pick)
        self.list.itemActivated.connect(self._pick)
        self.open = button(
            "Open a file…",
            lambda: ask_recordings(self, self._add, several=ticks),
            "A run of megbci's, or any recording that MNE reads. For CTF, a file in its folder.",
        )
        heading = row(label("Recordings", "heading"), None, self.open)
        self.setLayout(column(heading, (self.list, 1)))
        library.changed.connect(self._refresh)

    @property
    def ticked(self) -> list[Path]:
        states = (present(self.list.item(i)).checkState() for i in range(len(self.paths)))
        return [p for p, s in zip(self.paths, states, strict=True) if s == Qt.CheckState.Checked]

    def select(self, path: Path) -> None:
        if path.resolve() in self.paths:
            self.list.setCurrentRow(self.paths.index(path.resolve()))

    def tick(self, paths: list[Path]) -> None:
        """Tick these recordings, and no others."""
        self._fill(self.paths, set(paths))

    def showEvent(self, event: QShowEvent | None) -> None:
        self._refresh()

    def _refresh(self) -> None:
        if not self.isVisible():
            return
        with self.reporting():
            if (paths := self.library.recordings()) != self.paths:
                own = set(self.library.session_runs())
                if new := own - set(self.paths):  # The last subject's runs lose their ticks.
                    self._fill(paths, new | own.intersection(self.ticked))
                else:
                    self._fill(paths, set(self.ticked))

    def _fill(self, paths: list[Path], ticked: set[Path]) -> None:
        self.paths = paths
        with QSignalBlocker(self.list):
            self.list.clear()
            for path in paths:
                item = QListWidgetItem(short_name(path), self.list)
                item.setToolTip(tip_text(str(path)))
                if self._ticks:
                    states = Qt.CheckState
                    item.setCheckState(states.Checked if path in ticked else states.Unchecked)
        self.list.scrollToBottom()
        self.ticks_changed.emit()

    def _add(self, path: Path) -> None:
        if self._ticks:  # Otherwise it is listed only once it has opened.
            self.library.add(path)
            self._fill(self.paths, {*self.ticked, path.resolve()})
        self.picked.emit(path)

    def _pick(self, item: QListWidgetItem) -> None:
        self.picked.emit(self.paths[self.list.row(item)])
