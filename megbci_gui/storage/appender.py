"""A file that grows in the background, and waits out a full disk."""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from pathlib import Path

from megbci_gui.storage.disk import sync

_WRITE_SECONDS = 0.1
_SYNC_SECONDS = 0.4


class Appender:
    """Creates `path`, and appends the bytes that `collect` gives whenever a thread asks it.

    A second thread syncs, so that a slow disk never keeps bytes inside a process that might be
    killed. Bytes that the disk refuses are kept and tried again.
    """

    def __init__(self, path: Path, start: bytes, collect: Callable[[], Iterable[bytes]]) -> None:
        self.failure: Exception | None = None
        # Never cleared: the system may have dropped those bytes, though later syncs succeed.
        self.sync_failure: OSError | None = None
        self.unwritten_bytes = 0
        self._collect = collect
        self._unwritten: deque[memoryview] = deque()
        self._writing = threading.Lock()
        self._closing = threading.Event()
        self._file = path.open("xb", buffering=0)
        try:
            self._append([start])
        except OSError:
            self._file.close()
            raise
        self._threads = [
            threading.Thread(target=self._repeat, args=job, name="journal", daemon=True)
            for job in ((self.flush, _WRITE_SECONDS), (self._sync, _SYNC_SECONDS))
        ]
        for thread in self._threads:
            thread.start()

    def flush(self) -> None:
        """Hand all that has been collected to the system, or note why that failed."""
        with self._writing:
            if self._file.closed:
                return
            try:
                if self._append(self._collect()):
                    self.failure = None
            except Exception as error:  # Shown to the user; a dead thread would lose the run.
                self.failure = error

    def close(self) -> None:
        self._closing.set()
        for thread in self._threads:
            thread.join()
        self.flush()
        self._sync()
        try:
            self._file.close()
        except OSError as error:
            self.failure = error

    def _repeat(self, action: Callable[[], None], seconds: float) -> None:
        while not self._closing.wait(seconds):
            action()

    def _append(self, pieces: Iterable[bytes]) -> bool:
        """Whether there was anything to write."""
        for piece in pieces:
            self._unwritten.append(memoryview(piece))
            self.unwritten_bytes += len(piece)
        had_bytes = bool(self._unwritten)
        while self._unwritten:
            count = self._file.write(self._unwritten[0])
            self.unwritten_bytes -= count
            if rest := self._unwritten.popleft()[count:]:
                self._unwritten.appendleft(rest)
        return had_bytes

    def _sync(self) -> None:
        try:
            sync(self._file.fileno())
        except OSError as error:
            self.sync_failure = self.sync_failure or error
