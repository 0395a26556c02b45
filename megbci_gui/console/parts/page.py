"""What the window's pages have in common: alerts, background work and keys."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from PyQt6.QtGui import QKeySequence, QShortcut
from PyQt6.QtWidgets import QPushButton, QWidget

from megbci_gui.console.parts.dialogs import ask_reason
from megbci_gui.console.parts.job_bar import JobBar
from megbci_gui.console.parts.widgets import new_signal, set_tip, waiting
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.reasons import ReasonNeededError, because
from megbci_gui.runtime.messages import Alert


class Page(QWidget):
    alerted = new_signal(Alert)

    def tell(self, text: str) -> None:
        """Show a notice in the status strip."""
        self.alerted.emit(Alert("info", text))

    def warn(self, text: str) -> None:
        """Show a warning in the status strip."""
        self.alerted.emit(Alert("warning", text))

    def complain(self, text: str) -> None:
        """Show an error in the status strip."""
        self.alerted.emit(Alert("error", text))

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Turn a problem that the user can mend into an alert."""
        try:
            with waiting():
                yield
        except (MegbciError, OSError) as error:
            self.complain(str(error))

    def explained(self, action: Callable[[], object], reason: str | None = None) -> None:
        """Do something, as in `reporting`. If it needs a reason, ask for one and try again."""
        with self.reporting(), because(reason):
            try:
                action()
            except ReasonNeededError as error:
                ask_reason(self, str(error), lambda given: self.explained(action, given))

    def saving(self, save: Callable[[Path], object]) -> Callable[[Path], None]:
        """`save`, followed by a word on how it went."""

        def save_and_tell(path: Path) -> None:
            with self.reporting():
                save(path)
                self.tell(f"Saved {path}.")

        return save_and_tell

    def job_bar(self, shown: bool = True) -> JobBar:
        """A progress bar whose job's failure is shown as an error."""
        bar = JobBar(self, shown)
        bar.failed.connect(self.complain)
        return bar

    def shortcut(self, target: QPushButton, keys: str, tip: str) -> None:
        """Let `keys` press a button while this page is in view."""
        QShortcut(QKeySequence(keys), self).activated.connect(target.click)
        set_tip(target, f"{tip} ({keys})")
