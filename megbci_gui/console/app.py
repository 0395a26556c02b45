"""Open the console, and keep it alive and closable whatever happens."""

import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType

from PyQt6.QtCore import QTimer

from megbci_gui.console.parts.theme import apply_theme
from megbci_gui.console.window import Console
from megbci_gui.display.qt_app import qt_application
from megbci_gui.runtime.messages import Alert
from megbci_gui.runtime.session.plan import Plan, Summary
from megbci_gui.runtime.terminal import INTERRUPTS


def open_console(
    plan: Plan | None = None,
    autorun: bool = False,
    replay: Path | None = None,
    decoder: Path | None = None,
    close_when_done: bool = False,
) -> Summary | None:
    """Show the console until it is closed, and return the summary of its last session.

    It opens on `plan`, whose steps start by themselves with `autorun`; or plays `replay`, with
    `decoder` beside the original. A bad plan or file raises `MegbciError` before it shows.
    """
    application = qt_application()
    application.setQuitOnLastWindowClosed(False)  # That would leave a late quit in its queue.
    apply_theme(application)
    console = Console()
    try:
        with _closing_on_signals(console), _errors_as_alerts(console):
            if plan is not None:
                console.begin(plan, autorun)
            if replay is not None:
                console.play(replay, decoder)
            if close_when_done:
                console.run.finished.connect(console.shut_down)
                console.replay.ended.connect(console.shut_down)
            console.closed.connect(application.exit)
            console.show()
            application.exec()
    finally:
        console.shut_down()
    return console.run.summary


@contextmanager
def _closing_on_signals(console: Console) -> Iterator[None]:
    """Ctrl-C and SIGTERM close the window without a question, between two of its events."""
    received: list[int] = []
    timer = QTimer()  # Python handles signals only while it runs, so wake it now and then.
    timer.timeout.connect(lambda: console.shut_down() if received else None)
    timer.start(100)
    numbers = (*INTERRUPTS, signal.SIGTERM)
    before = [signal.signal(n, lambda number, _: received.append(number)) for n in numbers]
    try:
        yield
    finally:
        timer.stop()
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


@contextmanager
def _errors_as_alerts(console: Console) -> Iterator[None]:
    """PyQt aborts on an uncaught error, but a fault in a view must not end a run."""
    seen: set[str] = set()

    def report(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        text = f"The console met a fault ({kind.__name__}: {error}). Please report it."
        if text not in seen:
            seen.add(text)
            traceback.print_exception(kind, error, trace)
            console.strip.alert(Alert("error", text))
            if console.run.session:
                console.run.session.log.write(
                    "error", text, "".join(traceback.format_exception(error))
                )

    before, sys.excepthook = sys.excepthook, report
    try:
        yield
    finally:
        sys.excepthook = before
