"""Work that handles the rig, and so needs a fresh process of normal priority and a tidy end."""

import multiprocessing
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime.processes import start_child

_TIDY_SECONDS = 5.0


class Errand:
    """Like `runtime.jobs.Job`, but cancelling lets the function close its ports and screens.

    It makes `progress` raise. A function that is `endless` also gets a `stop` event.
    """

    def __init__(
        self, function: Callable[..., object], *args: object, endless: bool = False
    ) -> None:
        self.fraction, self.activity = 0.0, ""
        self.result: Any = None
        self.error: str | None = None
        self._pipe, theirs = multiprocessing.Pipe()
        self._process = start_child("megbci errand", _run, theirs, function, args, endless)
        theirs.close()

    def poll(self) -> bool:
        while not self._pipe.closed:
            try:
                if not self._pipe.poll():
                    return False
                done, first, second = self._pipe.recv()
            except (EOFError, OSError):
                done, first, second = True, None, "The work ended unexpectedly. Try again."
            if done:
                self.result, self.error = first, second
                self.cancel()
            else:
                self.fraction, self.activity = first, second
        return True

    def cancel(self) -> None:
        if self._pipe.closed:
            return
        with suppress(OSError):
            self._pipe.send(None)
        # Until its first word it is still importing, and has opened nothing.
        self._process.join(_TIDY_SECONDS if self.activity else 0)
        self._process.kill()
        self._process.join()
        self._pipe.close()


def _run(
    pipe: Connection, function: Callable[..., object], args: tuple[object, ...], endless: bool
) -> None:
    stop = threading.Event()

    def watch() -> None:
        with suppress(EOFError, OSError):  # The console's death stops it too.
            pipe.recv()
        stop.set()

    def tell(fraction: float, activity: str) -> None:
        if stop.is_set():
            raise SystemExit
        pipe.send((False, fraction, activity))

    threading.Thread(target=watch, daemon=True).start()
    extra = {"stop": stop} if endless else {}
    with suppress(BrokenPipeError):
        try:
            pipe.send((True, function(*args, progress=tell, **extra), None))
        except MegbciError as error:
            pipe.send((True, None, str(error)))
