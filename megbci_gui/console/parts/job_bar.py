"""Background work, with its progress and a way to cancel it."""

from collections.abc import Callable
from typing import Any

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QProgressBar, QWidget

from megbci_gui.console.parts.widgets import ElidedLabel, button, column, new_signal, row
from megbci_gui.runtime.jobs import Job, ProcessJob, ThreadJob

_POLL_MS = 100


class JobBar(QWidget):
    """Runs one piece of work at a time, and is in view only meanwhile."""

    failed = new_signal(str)
    progressed = new_signal(str)
    busy_changed = new_signal(bool)

    def __init__(self, parent: QWidget, shown: bool) -> None:
        QWidget.__init__(self, parent)  # mypy misreads this through `super`.
        self._shown = shown
        self._job: Job | None = None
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

    def run(self, then: Callable[[Any], object], function: Callable[..., Any], *args: Any) -> None:
        """Start `function` in place of any work under way, and call `then` with its result."""
        self.cancel()
        self.watch(then, ProcessJob(function, *args))

    def read(self, then: Callable[[Any], object], read: Callable[[], object]) -> None:
        """As `run`, for opening a file that this process will go on using."""
        self.watch(then, ThreadJob.reading(read))

    def watch(self, then: Callable[[Any], object], job: Job) -> None:
        """Show a job's progress, and pass its result to `then`. An earlier job is cancelled."""
        self.cancel()
        self._job, self._then = job, then
        self._show(job.fraction, job.activity)
        self._timer.start(_POLL_MS)
        self.setVisible(self._shown)
        self.busy_changed.emit(True)

    def cancel(self) -> None:
        """Stop the job, if there is one."""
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
    """A bar that runs from 0 to 1000."""
    bar = QProgressBar()
    bar.setRange(0, 1000)
    bar.setTextVisible(False)
    return bar
