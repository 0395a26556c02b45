"""The window: six pages over a status strip."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QEvent, QObject, QSize, Qt
from PyQt6.QtGui import QCloseEvent, QKeyEvent, QKeySequence, QShortcut
from PyQt6.QtWidgets import (
    QAbstractSpinBox,
    QApplication,
    QLineEdit,
    QMenu,
    QPlainTextEdit,
    QProgressDialog,
    QTabWidget,
    QWidget,
)

from megbci_gui.console.decoders.page import DecodersPage
from megbci_gui.console.parts.dialogs import confirm
from megbci_gui.console.parts.help import help_button, show_manual
from megbci_gui.console.parts.job_bar import JobBar
from megbci_gui.console.parts.library import Library
from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.preferences import Preferences
from megbci_gui.console.parts.status_strip import StatusStrip
from megbci_gui.console.parts.widgets import (
    boxed,
    column,
    menu_button,
    new_signal,
    present,
    row,
    waiting,
)
from megbci_gui.console.review.analyses import AnalysesPage
from megbci_gui.console.review.replay import ReplayPage
from megbci_gui.console.review.study import StudyPage
from megbci_gui.console.run.page import RunPage
from megbci_gui.console.setup.page import SetupPage
from megbci_gui.console.sharing import come_forward, make_room
from megbci_gui.display.desk import BUTTON_BITS
from megbci_gui.runtime.jobs import dismiss_workers
from megbci_gui.runtime.session.plan import Plan

_SUBJECT_KEYS: dict[int, str] = {Qt.Key.Key_Space: "space", Qt.Key.Key_1: "1", Qt.Key.Key_2: "2"}
_SIZE = (1366, 768)
_FRAME = QSize(4, 40)  # what the desktop adds around a window
_ENDS_SESSION = (
    "This ends the session of subject {}. Its runs, bad channels and decoder are stored, and come "
    "back if you connect to the same session again."
)
_STEP_UNDER_WAY = "A step is under way. Closing stops it; what was recorded is saved."
_UNSAVED = "Changes to the {} are not saved. To keep them, save them under Set up."
_REPORTING = "Writing the report before closing. It can also be written later, under Analyses."


def _is_typing() -> bool:
    return isinstance(QApplication.focusWidget(), QLineEdit | QPlainTextEdit | QAbstractSpinBox)


class Console(QWidget):
    closed = new_signal()

    def __init__(self) -> None:
        super().__init__()
        self.setWindowTitle("megbci")
        self._preferences = Preferences()
        self._closing = False
        self.library = Library()
        self.run = RunPage()
        self.setup = SetupPage(self._preferences, self._free_rig)
        self.decoders = DecodersPage(self.library)
        self.replay = ReplayPage(self.library)
        self.analyses = AnalysesPage(self.library)
        self.study = StudyPage(self.library)
        self.strip = StatusStrip()
        self.pages = QTabWidget()
        present(self.pages.tabBar()).setObjectName("pages")
        titles = ("Set up", "Run", "Decoders", "Replay", "Analyses", "Study")
        pages = (self.setup, self.run, self.decoders, self.replay, self.analyses, self.study)
        for title, page in zip(titles, pages, strict=True):
            self._add_page(title, page)
        self._docked: dict[str, RunPage | ReplayPage] = {"run": self.run, "replay": self.replay}
        self._add_views_menu()
        QShortcut(QKeySequence("F1"), self).activated.connect(lambda: show_manual(self))
        present(QApplication.instance()).installEventFilter(self)
        self.setLayout(column((self.pages, 1), self.strip, spacing=0))
        self._connect_pages()
        self._restore()

    def begin(self, plan: Plan, autorun: bool = False) -> None:
        """Connect to the plan's rig and show its steps. Raises `MegbciError` for a bad plan."""
        self._connect(plan, autorun)
        self.setup.show_plan(plan)

    def play(self, recording: Path, decoder: Path | None = None) -> None:
        """Replay a recording from its start. Raises `MegbciError` for a bad file."""
        self.replay.open_now(recording, decoder)
        self.pages.setCurrentWidget(self.replay)

    def shut_down(self) -> None:
        """Close without asking. A run under way is saved."""
        if self._closing:
            return
        self._closing = True
        present(QApplication.instance()).removeEventFilter(self)
        for bar in self.findChildren(JobBar):
            bar.cancel()
        self.run.end()
        dismiss_workers()
        self._preferences.store("geometry", self.saveGeometry())
        for name, page in self._docked.items():
            self._preferences.store(f"docks/{name}", page.views.arrangement())
        self.close()
        self.closed.emit()

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        """Pause, stop and the subject's button box work whatever page, menu or dialog is open."""
        if (session := self.run.session) is None or event is None:
            return False
        if session.has_keyboard_subject and self._pass_on_to_subject(event):
            return True
        if not (isinstance(event, QKeyEvent) and event.type() == QEvent.Type.KeyPress):
            return False
        if not self.run.busy:
            return False
        buttons, typing = session.plan.rig.buttons, _is_typing()
        action: Callable[[], None]
        if event.key() == Qt.Key.Key_F6:
            action = session.toggle_pause
        elif event.key() == Qt.Key.Key_F8:
            action = session.stop
        elif buttons.kind == "keyboard" and buttons.bit_of(event.text()) and not typing:
            action = partial(session.press, event.text())
        else:
            return False
        if not event.isAutoRepeat():
            self.run.controls.act(lambda _: action())
        return True

    def _pass_on_to_subject(self, event: QEvent) -> bool:
        """A subject at the keyboard may have this window in front. Their keys press no button."""
        session = present(self.run.session)
        if event.type() == QEvent.Type.WindowDeactivate:  # No release will be told to us.
            session.hold_keys(0)
        if not isinstance(event, QKeyEvent) or event.type() == QEvent.Type.ShortcutOverride:
            return False
        bit = BUTTON_BITS.get(_SUBJECT_KEYS.get(event.key(), ""), 0)
        is_down = event.type() == QEvent.Type.KeyPress
        is_theirs = bool(bit) and self.pages.currentWidget() is self.run and not _is_typing()
        if bit and not event.isAutoRepeat():
            session.hold_keys(session.held_keys & ~bit | bit * (is_down and is_theirs))
        return is_theirs

    def hasHeightForWidth(self) -> bool:  # noqa: N802
        """Otherwise Windows makes the window as high as its text likes, even past the screen."""
        return False

    def closeEvent(self, event: QCloseEvent | None) -> None:
        if self._closing:
            return
        present(event).ignore()
        unsaved = self.setup.unsaved
        losses = [_UNSAVED.format(" and the ".join(unsaved))] if unsaved else []
        if self.run.busy:
            question = "\n\n".join([_STEP_UNDER_WAY, *losses])
            confirm(self, question, "Stop and close", "Keep running", self._report_and_close)
        elif losses:
            confirm(self, losses[0], "Discard and close", "Keep editing", self._report_and_close)
        else:
            self._report_and_close()
            present(event).setAccepted(self._closing)

    def _report_and_close(self) -> None:
        """A report that fails leaves the window open, so that the reason can be read."""
        with waiting():
            self.run.end_and_report()
        if not self.run.report_job.busy:
            self.shut_down()
            return
        dialog = QProgressDialog(_REPORTING, "Close without it", 0, 0, self)
        dialog.setWindowTitle("megbci")
        dialog.canceled.connect(self.shut_down)
        self.run.reported.connect(dialog.canceled)
        self.run.report_job.failed.connect(dialog.deleteLater)
        dialog.open()

    def _add_page(self, title: str, page: Page) -> None:
        index = self.pages.addTab(page, title)
        keys = QKeySequence(f"Ctrl+{index + 1}")
        self.pages.setTabToolTip(index, keys.toString(QKeySequence.SequenceFormat.NativeText))
        QShortcut(keys, self).activated.connect(lambda: self.pages.setCurrentIndex(index))
        for part in (page, *page.findChildren(Page)):
            part.alerted.connect(self.strip.alert)

    def _add_views_menu(self) -> None:
        self.views_button = menu_button("Views")
        menu = present(self.views_button.menu())
        menu.aboutToShow.connect(lambda: self._fill_views_menu(menu))
        self.help_button = help_button(self)
        corner = row(self.views_button, self.help_button)
        corner.setContentsMargins(0, 3, 8, 0)
        self.pages.setCornerWidget(boxed(corner))
        self.views_button.setEnabled(False)
        self.pages.currentChanged.connect(
            lambda index: self.views_button.setEnabled(
                self.pages.widget(index) in self._docked.values()
            )
        )

    def _fill_views_menu(self, menu: QMenu) -> None:
        views = self.run.views if self.pages.currentWidget() is self.run else self.replay.views
        menu.clear()
        for dock in views.docks.values():
            menu.addAction(dock.toggleViewAction())
        menu.addSeparator()
        menu.addAction("Reset the layout", views.reset_layout)

    def _connect_pages(self) -> None:
        self.setup.start_wanted.connect(self._start)
        self.setup.study_changed.connect(self.library.set_study)
        self.run.status_changed.connect(self.strip.show_status)
        self.run.session_changed.connect(lambda: self.library.set_session(self.run.session))
        self.run.controls.setup_wanted.connect(lambda: self.pages.setCurrentWidget(self.setup))
        self.run.controls.next_subject_wanted.connect(lambda: self._free_rig(self._next_subject))
        self.study.replay_wanted.connect(self._replay)
        self.run.screen_opened.connect(lambda rig: come_forward(self, rig))
        self.run.controls.replay_wanted.connect(self._replay)
        self.decoders.arm_wanted.connect(self._arm)
        self.decoders.replay_wanted.connect(self._replay)
        self.analyses.training_wanted.connect(self._prepare_training)

    def _restore(self) -> None:
        room = present(self.screen()).availableSize()
        self.resize(*_SIZE)
        if (geometry := self._preferences.layout("geometry")) is not None:
            self.restoreGeometry(geometry)
        self.resize(self.size().boundedTo(room - _FRAME))
        for name, page in self._docked.items():
            page.views.remember(self._preferences.layout(f"docks/{name}"))
        self.setup.restore()
        self.library.set_study(self.setup.study)
        self.setup.recover()

    def _free_rig(self, then: Callable[[], None]) -> None:
        """Let go of the rig for another use, having asked if a session is under way."""

        def end() -> None:
            if self.run.busy:
                self.setup.complain("A step is under way. Stop it on the Run page first.")
                return
            with waiting():
                self.run.end_and_report()
            then()

        session = self.run.session
        if session and session.plan.paradigm and not (session.failure or self.run.busy):
            question = _ENDS_SESSION.format(session.plan.subject)
            confirm(self, question, "End the session", "Keep the session", end)
        else:
            end()

    def _next_subject(self) -> None:
        self.library.decoder = None
        self.pages.setCurrentWidget(self.setup)
        self.activateWindow()
        self.setup.ask_for_subject()

    def _connect(self, plan: Plan, autorun: bool) -> None:
        self.run.begin(plan, autorun)
        self.library.set_study(plan.study)
        self.pages.setCurrentWidget(self.run)
        if present(self.run.session).has_screen:
            make_room(self, plan.rig.screen)

    def _start(self, plan: Plan, autorun: bool) -> None:
        with self.setup.reporting():
            self._connect(plan, autorun)

    def _replay(self, recording: Path, decoder: Path | None = None) -> None:
        self.pages.setCurrentWidget(self.replay)
        self.replay.open(recording, decoder)

    def _prepare_training(self, recordings: list[Path], options: dict[str, Any]) -> None:
        self.pages.setCurrentWidget(self.decoders)
        self.decoders.trainer.prepare(recordings, options)

    def _arm(self, decoder: Path) -> None:
        self.run.controls.act(lambda session: session.arm(decoder))
        if self.run.session is not None and self.run.session.armed_path == decoder:
            self.pages.setCurrentWidget(self.run)
