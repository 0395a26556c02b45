"""Long work, kept away from the window and from the feedback."""

import multiprocessing
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any

from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime.processes import collector_paused, start_child

_PROGRESS_SECONDS = 0.1
CANCELLED = "Cancelled."


class _Worker:
    """A low-priority process that runs one job after another, and ends with its parent."""

    def __init__(self) -> None:
        self.pipe, theirs = multiprocessing.Pipe()
        self.process = start_child("megbci worker", _work, theirs, daemon=True)
        theirs.close()

    def end(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


# Starting a worker takes seconds of imports, which a waiting subject should not pay for.
_idle: list[_Worker] = []


def prepare_worker() -> None:
    """Have a worker ready for the next job."""
    if not _idle:
        _idle.append(_Worker())


def dismiss_workers() -> None:
    """End the workers that have no job."""
    while _idle:
        _idle.pop().end()


class _Work:
    """The state of a function that runs elsewhere and reports through its `progress` argument."""

    fraction = 0.0
    activity = ""
    result: Any = None
    error: str | None = None

    traceback = ""  # of an unexpected error, for the log


class Job(_Work):
    """Runs a module-level function in a worker process."""

    def __init__(self, function: Callable[..., object], *args: object, **kwargs: object) -> None:
        if _idle and not _idle[-1].process.is_alive():
            dismiss_workers()
        self._worker: _Worker | None = _idle.pop() if _idle else _Worker()
        self._worker.pipe.send((function, args, kwargs))

    def poll(self) -> bool:
        """Take in the news, without waiting. True once there is a `result` or an `error`."""
        while worker := self._worker:
            try:
                if not worker.pipe.poll():  # On Windows this too raises once the worker is gone.
                    break
                kind, *news = worker.pipe.recv()
            except (EOFError, OSError):
                self.cancel()
                self.error = "The worker process ended before its work did. Try again."
                break
            if kind == "progress":
                self.fraction, self.activity = news
            else:
                (self.result, self.error, self.traceback), self._worker = news, None
                dismiss_workers()
                _idle.append(worker)
        return self._worker is None

    def cancel(self) -> None:
        if self._worker:
            self._worker.end()
            self._worker, self.error = None, CANCELLED


class ThreadJob(_Work):
    """A `Job` inside this process, for when there is no real-time work to disturb."""

    def __init__(self, function: Callable[..., object], *args: object, **kwargs: object) -> None:
        self._cancelled = False

        def run() -> None:
            work = partial(function, *args, **kwargs, progress=tell)
            self.result, self.error, self.traceback = _attempt(work)

        def tell(fraction: float, activity: str) -> None:
            if self._cancelled:
                raise _CancelledError
            self.fraction, self.activity = fraction, activity

        self._thread = threading.Thread(target=run, name="job", daemon=True)
        self._thread.start()

    def poll(self) -> bool:
        return not self._thread.is_alive()

    def cancel(self) -> None:
        self._cancelled = True
        self._thread.join()


class _CancelledError(BaseException):
    """Not an `Exception`, so that no handler inside the work can swallow it."""


def _attempt(work: Callable[[], object]) -> tuple[object, str | None, str]:
    try:
        return work(), None, ""
    except _CancelledError:
        return None, CANCELLED, ""
    except MegbciError as error:
        return None, str(error), ""
    except Exception as error:
        traceback.print_exc()
        return None, f"An unexpected error stopped the work: {error!r}", traceback.format_exc()


def _work(pipe: Connection) -> None:
    import psutil
    from threadpoolctl import threadpool_limits

    psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS if sys.platform == "win32" else 10)
    with collector_paused():
        import_module("megbci_gui.runtime.session.work")
    # Two cores are the engine's and the presenter's, and BLAS threads that share one crawl.
    threadpool_limits(max(1, (os.cpu_count() or 1) - 2))
    due = 0.0

    def tell(fraction: float, activity: str) -> None:
        nonlocal due
        if time.perf_counter() >= due:
            due = time.perf_counter() + _PROGRESS_SECONDS
            try:
                pipe.send(("progress", fraction, activity))
            except OSError:
                raise SystemExit from None  # Nobody is left to want the result.

    with suppress(EOFError, OSError):
        while True:
            function, args, kwargs = pipe.recv()
            pipe.send(("done", *_attempt(partial(function, *args, **kwargs, progress=tell))))
