"""Long work, kept away from the window and from the feedback.

A job runs a function that takes `progress`. It has one interface, and three places to run in.
"""

import inspect
import multiprocessing
import os
import sys
import threading
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any

import psutil
from threadpoolctl import threadpool_limits

from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime.processes import collector_paused, start_child

_PROGRESS_SECONDS = 0.1
_TIDY_SECONDS = 5.0
CANCELLED = "Cancelled."


class Job(ABC):
    """Poll it until it has a `result` or an `error`."""

    fraction = 0.0
    activity = ""
    result: Any = None
    error: str | None = None
    traceback = ""  # of an unexpected error, for the log

    @abstractmethod
    def poll(self) -> bool:
        """Take in the news, without waiting. True once the job is over."""

    @abstractmethod
    def cancel(self) -> None:
        """End the work."""


class _Worker:
    """A process that runs jobs, and ends with its parent."""

    def __init__(self, for_rig: bool = False) -> None:
        self.pipe, theirs = multiprocessing.Pipe()
        self.process = start_child("megbci worker", _work, theirs, for_rig, daemon=not for_rig)
        theirs.close()

    def end(self, patience: float = 0.0) -> None:
        if patience:
            with suppress(OSError):
                self.pipe.send(None)
            self.process.join(patience)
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


class ProcessJob(Job):
    """Runs a module-level function in a worker of low priority, which is then used again."""

    def __init__(self, function: Callable[..., object], *args: object, **kwargs: object) -> None:
        self._worker: _Worker | None = self._take_worker()
        self._worker.pipe.send((function, args, kwargs))

    def poll(self) -> bool:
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
                self._release(worker)
        return self._worker is None

    def cancel(self) -> None:
        if self._worker:
            self._abandon(self._worker)
            self._worker, self.error = None, CANCELLED

    def _take_worker(self) -> _Worker:
        if _idle and not _idle[-1].process.is_alive():
            dismiss_workers()
        return _idle.pop() if _idle else _Worker()

    def _release(self, worker: _Worker) -> None:
        dismiss_workers()
        _idle.append(worker)

    def _abandon(self, worker: _Worker) -> None:
        worker.end()


class RigJob(ProcessJob):
    """Work that opens ports and screens, so it gets a fresh process of normal priority.

    Cancelling makes `progress` raise, and sets `stop` if the function takes such an event.
    """

    def _take_worker(self) -> _Worker:
        return _Worker(for_rig=True)

    def _release(self, worker: _Worker) -> None:
        worker.end(_TIDY_SECONDS)

    def _abandon(self, worker: _Worker) -> None:
        # Until its first word it is still importing, and has opened nothing.
        worker.end(_TIDY_SECONDS if self.activity else 0)


class ThreadJob(Job):
    """Runs in this process: on a virtual clock, or for a result that cannot leave it."""

    def __init__(self, function: Callable[..., object], *args: object, **kwargs: object) -> None:
        self._cancelled, self._waits = False, True
        if sys.platform == "win32":
            # Its ft2font takes the GIL under Windows' loader lock. In a thread, that can deadlock
            # with the window, which takes the two in the other order when it starts a timer.
            import_module("matplotlib")

        def run() -> None:
            work = partial(function, *args, **kwargs, progress=tell)
            self.result, self.error, self.traceback = _attempt(work)

        def tell(fraction: float, activity: str) -> None:
            if self._cancelled:
                raise _CancelledError
            self.fraction, self.activity = fraction, activity

        self._thread = threading.Thread(target=run, name="job", daemon=True)
        self._thread.start()

    @classmethod
    def reading(cls, read: Callable[[], object], activity: str = "Reading…") -> "ThreadJob":
        """Work that changes nothing, and so is left to end unheeded when it is cancelled."""
        job = cls(lambda progress: read())
        job.activity, job._waits = activity, False
        return job

    def poll(self) -> bool:
        return not self._thread.is_alive()

    def cancel(self) -> None:
        self._cancelled = True
        if self._waits:
            self._thread.join()


class _CancelledError(BaseException):
    """Not an `Exception`, so that no handler inside the work can swallow it."""


def _attempt(work: Callable[[], object]) -> tuple[object, str | None, str]:
    try:
        return work(), None, ""
    except _CancelledError:
        return None, CANCELLED, ""
    except (MegbciError, OSError) as error:
        return None, str(error), ""
    except Exception as error:
        traceback.print_exc()
        return None, f"An unexpected error stopped the work: {error!r}", traceback.format_exc()


def _work(pipe: Connection, for_rig: bool) -> None:
    stop, due = threading.Event(), 0.0

    def tell(fraction: float, activity: str) -> None:
        nonlocal due
        if stop.is_set():
            raise SystemExit
        if for_rig or time.perf_counter() >= due:
            due = time.perf_counter() + _PROGRESS_SECONDS
            try:
                pipe.send(("progress", fraction, activity))
            except OSError:
                raise SystemExit from None  # Nobody is left to want the result.

    def watch() -> None:
        with suppress(EOFError, OSError):  # The parent's death stops it too.
            pipe.recv()
        stop.set()

    if not for_rig:
        _keep_out_of_the_way()
    with suppress(EOFError, OSError):
        while True:
            function, args, kwargs = pipe.recv()
            if for_rig:
                threading.Thread(target=watch, daemon=True).start()
                kwargs |= {"stop": stop} if "stop" in inspect.signature(function).parameters else {}
            pipe.send(("done", *_attempt(partial(function, *args, **kwargs, progress=tell))))
            if for_rig:
                return


def _keep_out_of_the_way() -> None:
    psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS if sys.platform == "win32" else 10)
    with collector_paused():
        import_module("megbci_gui.runtime.session.session")  # and so all that its jobs need
    # Two cores are the engine's and the presenter's, and BLAS threads that share one crawl.
    threadpool_limits(max(1, (os.cpu_count() or 1) - 2))
