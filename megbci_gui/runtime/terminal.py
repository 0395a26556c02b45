"""What a terminal does to the processes in it: Ctrl-C, being closed, or not being there."""

import ctypes
import faulthandler
import io
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

if sys.platform == "win32":
    INTERRUPTS = (signal.SIGINT, signal.SIGBREAK)  # Ctrl-C and Ctrl-Break
else:
    INTERRUPTS = (signal.SIGINT,)
_LOG_VARIABLE = "MEGBCI_CONSOLE_LOG"


def is_terminal(stream: TextIO | None) -> bool:
    """Whether a person is at the other end of a standard stream."""
    if stream is None or not stream.isatty():
        return False
    if sys.platform == "win32":  # It says the same of NUL, which scripts and schedulers give.
        import msvcrt

        handle, mode = ctypes.c_void_p(msvcrt.get_osfhandle(stream.fileno())), ctypes.c_ulong()
        return bool(ctypes.windll.kernel32.GetConsoleMode(handle, ctypes.byref(mode)))
    return True


def ensure_streams() -> None:
    """Give a program that Windows started with no terminal somewhere to print to."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            nowhere = Path(os.devnull).open("w", encoding="utf-8", errors="ignore")  # noqa: SIM115
            setattr(sys, name, nowhere)


class _LogFile(io.FileIO):
    """A full disk costs the log its lines, and must not end the program that prints them."""

    def write(self, content: Any) -> int:
        with suppress(OSError):
            super().write(content)
        return len(content)


def print_to_log(path: Path) -> None:
    """Append to a file all that this process and its children print, even as they crash."""
    log = io.TextIOWrapper(_LogFile(path, "a"), "utf-8", "backslashreplace", write_through=True)
    sys.stdout = sys.stderr = log
    os.dup2(log.fileno(), 2)
    faulthandler.enable(log)
    os.environ[_LOG_VARIABLE] = str(path)


@contextmanager
def interrupts_blocked() -> Iterator[None]:
    """A child that starts meanwhile is deaf to Ctrl-C, even in the seconds of its imports."""
    if sys.platform == "win32":
        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, True)
        try:
            yield
        finally:
            ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
    else:
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()  # Its first start would lift the block.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def leave_terminal() -> None:
    """For a child, which must outlive a closed terminal to open the orthosis and save the run."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "win32":
        # Windows ends every process of a terminal that closes, whatever its handlers do.
        if sys.stderr is None or is_terminal(sys.stderr):
            sys.stdout = sys.stderr = None
            with Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), 2)
        ctypes.windll.kernel32.FreeConsole()
    else:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    if log := os.environ.get(_LOG_VARIABLE):
        with suppress(OSError):
            print_to_log(Path(log))
    with suppress(OSError):
        os.dup2(2, 1)  # Libraries' chatter must stay out of the parent's JSON.
    sys.stdout = sys.stderr
    ensure_streams()
