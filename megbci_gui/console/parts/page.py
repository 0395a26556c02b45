"""What the window's pages have in common: alerts, background work and file dialogs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

from PyQt6.QtCore import Qt, QTimer, QUrl
from PyQt6.QtGui import QDesktopServices, QKeySequence, QShortcut
from PyQt6.QtWidgets import QFileDialog, QMessageBox, QProgressBar, QPushButton, QWidget

from megbci_gui.console.models.reading import Reading
from megbci_gui.console.parts.widgets import (
    ElidedLabel,
    button,
    column,
    new_signal,
    present,
    row,
    set_tip,
    waiting,
)
from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime.jobs import Job
from megbci_gui.runtime.messages import Alert

RECORDING_FILES = "Recordings (*)"
SETTINGS_FILES = "Settings (*.toml)"
DECODER_FILES = "Decoders (*)"
_POLL_MS = 100


class Work(Protocol):
    """A `Job`, an `Errand` or a `Reading`."""

    fraction: float
    activity: str
    result: Any
    error: str | None

    def poll(self) -> bool: ...

    def cancel(self) -> None: ...


class Page(QWidget):
    alerted = new_signal(Alert)

    def tell(self, text: str) -> None:
        self.alerted.emit(Alert("info", text))

    def warn(self, text: str) -> None:
        self.alerted.emit(Alert("warning", text))

    def complain(self, text: str) -> None:
        self.alerted.emit(Alert("error", text))

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Turn a problem that the user can mend into an alert."""
        try:
            with waiting():
                yield
        except (MegbciError, OSError) as error:
            self.complain(str(error))

    def saving(self, save: Callable[[Path], object]) -> Callable[[Path], None]:
        """`save`, followed by a word on how it went."""

        def save_and_tell(path: Path) -> None:
            with self.reporting():
                save(path)
                self.tell(f"Saved {path}.")

        return save_and_tell

    def job_bar(self, shown: bool = True) -> "JobBar":
        bar = JobBar(self, shown)
        bar.failed.connect(self.complain)
        return bar

    def shortcut(self, target: QPushButton, keys: str, tip: str) -> None:
        """Let `keys` press a button while this page is in view."""
        QShortcut(QKeySequence(keys), self).activated.connect(target.click)
        set_tip(target, f"{tip} ({keys})")


class JobBar(QWidget):
    """Runs one piece of work at a time in another process, with progress and a way to cancel."""

    failed = new_signal(str)
    progressed = new_signal(str)
    busy_changed = new_signal(bool)

    def __init__(self, parent: QWidget, shown: bool) -> None:
        QWidget.__init__(self, parent)
        self._shown = shown
        self._job: Work | None = None
        self._then: Callable[[Any], object] = print
        self.activity = ElidedLabel(role="hint")
        self.bar = progress_bar()
        self.cancel_button = button("Cancel", self.cancel)
        self.setLayout(row((column(self.activity, self.bar, spacing=2), 1), self.cancel_button))
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        self.hide()

    @property
    def busy(self) -> bool:
        return self._job is not None

    def run(
        self, then: Callable[[Any], object], function: Callable[..., Any], *args: Any, **kwargs: Any
    ) -> None:
        """Start `function` in place of any work under way, and call `then` with its result."""
        self.cancel()
        self.watch(then, Job(function, *args, **kwargs))

    def read(self, then: Callable[[Any], object], read: Callable[[], object]) -> None:
        """As `run`, for opening a file that this process will go on using."""
        self.watch(then, Reading(read))

    def watch(self, then: Callable[[Any], object], job: Work) -> None:
        self.cancel()
        self._job, self._then = job, then
        self._show(0.0, "")
        self._timer.start(_POLL_MS)
        self.setVisible(self._shown)
        self.busy_changed.emit(True)

    def cancel(self) -> None:
        if self._job is not None:
            self._job.cancel()
            self._finish()

    def _poll(self) -> None:
        job = self._job
        assert job is not None
        if not job.poll():
            self._show(job.fraction, job.activity)
            self.progressed.emit(job.activity)
            return
        self._finish()
        if job.error is None:
            self._then(job.result)
        else:
            self.failed.emit(job.error)

    def _show(self, fraction: float, activity: str) -> None:
        self.bar.setValue(round(fraction * self.bar.maximum()))
        self.activity.show_text(activity[:1].upper() + activity[1:] or "Starting…")

    def _finish(self) -> None:
        self._job = None
        self._timer.stop()
        self.hide()
        self.busy_changed.emit(False)


def progress_bar() -> QProgressBar:
    bar = QProgressBar()
    bar.setRange(0, 1000)
    bar.setTextVisible(False)
    return bar


def open_in_browser(path: Path) -> None:
    if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(path.resolve()))):
        raise MegbciError(f"No web browser was found. Open {path} in one.")


def confirm(parent: QWidget, text: str, yes: str, no: str, then: Callable[[], object]) -> None:
    """Ask before something that cannot be undone. The console goes on behind the question."""
    box = QMessageBox(parent)
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    box.setWindowTitle("megbci")
    box.setText(text)
    agree = present(box.addButton(yes, QMessageBox.ButtonRole.DestructiveRole))
    box.setDefaultButton(box.addButton(no, QMessageBox.ButtonRole.RejectRole))
    agree.clicked.connect(lambda: then())
    box.open()


def ask_file(parent: QWidget, title: str, kinds: str, then: Callable[[Path], object]) -> None:
    _ask(QFileDialog(parent, title, "", kinds), QFileDialog.FileMode.ExistingFile, then)


def ask_folder(parent: QWidget, title: str, then: Callable[[Path], object]) -> None:
    _ask(QFileDialog(parent, title), QFileDialog.FileMode.Directory, then)


def ask_recordings(parent: QWidget, then: Callable[[Path], object], several: bool = False) -> None:
    """A CTF recording is a folder, which is chosen by any file inside it."""

    def whole(path: Path) -> None:
        then(path.parent if path.parent.suffix.lower() == ".ds" else path)

    modes = QFileDialog.FileMode
    dialog = QFileDialog(parent, "Open a recording", "", RECORDING_FILES)
    _ask(dialog, modes.ExistingFiles if several else modes.ExistingFile, whole)


def ask_new_file(parent: QWidget, title: str, name: str, then: Callable[[Path], object]) -> None:
    dialog = QFileDialog(parent, title)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(Path(name).suffix)
    dialog.selectFile(name)
    _ask(dialog, QFileDialog.FileMode.AnyFile, then)


def _ask(dialog: QFileDialog, mode: QFileDialog.FileMode, then: Callable[[Path], object]) -> None:
    """Open the dialog without a loop of its own, so that the console goes on behind it."""

    def chosen(names: list[str]) -> None:
        for name in names:
            then(Path(name))

    dialog.setFileMode(mode)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.filesSelected.connect(chosen)
    dialog.open()
