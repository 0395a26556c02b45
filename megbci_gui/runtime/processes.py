"""Start child processes the same way on every platform, and talk to them without waiting."""

import gc
import multiprocessing
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

from megbci_gui.runtime.terminal import INTERRUPTS, interrupts_blocked, leave_terminal

_BACKLOG_BEFORE_DROPPING = 64


def start_child(
    name: str, target: Callable[..., None], *args: object, daemon: bool = False
) -> BaseProcess:
    """Run `target` in a new process that leaves the terminal to its parent."""
    process = multiprocessing.get_context("spawn").Process(
        name=name, target=_enter, args=(target, args), daemon=daemon
    )
    with interrupts_blocked():
        process.start()
    return process


def _enter(target: Callable[..., None], args: tuple[object, ...]) -> None:
    leave_terminal()
    target(*args)


@contextmanager
def collector_paused() -> Iterator[None]:
    """For heavy imports, which otherwise seek garbage again and again in what lives for ever."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """An event that Ctrl-C and SIGTERM set, in place of ending the program."""
    stop = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield stop
        return
    caught = [signal.SIGTERM]
    if multiprocessing.parent_process() is None:
        caught += INTERRUPTS
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in caught}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


class Mailbox:
    """One end of a pipe. Sending never waits: a thread does the writing.

    While the other end is slow to read, messages of the `droppable` types are dropped.
    """

    def __init__(self, pipe: Connection, droppable: tuple[type, ...] = ()) -> None:
        self.hung_up = False
        self.dismissed = False
        self._pipe = pipe
        self._droppable = droppable
        self._waiting: deque[object] = deque()
        self._wake = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._write, name="mailbox", daemon=True)
        self._thread.start()

    def send(self, message: object) -> None:
        """Queue a message. One that may be dropped is, if the other end has fallen behind."""
        if len(self._waiting) > _BACKLOG_BEFORE_DROPPING and isinstance(message, self._droppable):
            return
        self._waiting.append(message)
        self._wake.set()

    def dismiss(self) -> None:
        """Ask the other end to finish; it sees `dismissed`."""
        self.send(None)

    def receive(self) -> Iterator[Any]:
        """The messages that have come. Sets `hung_up` once the other end is gone."""
        while not self.hung_up:
            try:
                if not self._pipe.poll():
                    return
                message = self._pipe.recv()
            except (EOFError, OSError):
                self.hung_up = True
            else:
                if message is None:
                    self.dismissed = True
                else:
                    yield message

    def close(self, timeout: float = 10.0) -> None:
        """Send what is waiting, and hang up."""
        self._closing = True
        self._wake.set()
        self._thread.join(timeout)
        if not self._thread.is_alive():
            self._pipe.close()

    def _write(self) -> None:
        while self._waiting or not self._closing:
            self._wake.wait()
            self._wake.clear()
            while self._waiting:
                with suppress(OSError):  # `receive` reports the hang-up.
                    self._pipe.send(self._waiting.popleft())
