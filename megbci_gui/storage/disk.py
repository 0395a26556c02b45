"""Writing that survives a crash, and locks that die with their process."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock

from megbci_gui.core.errors import MegbciError, check_type
from megbci_gui.core.open_files import cause, move, patiently

_LARGE_BYTES = 2**26


def file_lock(path: Path) -> BaseFileLock:
    """A lock between processes, which any thread may release."""
    return FileLock(path, thread_local=False)


def sync(descriptor: int) -> None:
    """Wait until an open file would outlast a power cut."""
    os.fsync(descriptor)
    if sys.platform == "darwin":
        import fcntl

        # There, fsync stops at the drive's own cache. Network drives refuse to go further.
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def sync_file(path: Path) -> None:
    """Make sure that a file's bytes are on the disk."""
    # Windows syncs only what is open for writing.
    with patiently(lambda: path.open("r+b")) as file:
        sync(file.fileno())


def sync_folder(folder: Path) -> None:
    """Make the folder's new names outlast a power cut, where the system has a way to."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        return  # Windows and some network drives cannot sync a folder.


def write_whole(path: Path, content: str | bytes) -> None:
    """Write a file so that it is never seen half written. The caller holds a lock."""
    draft = path.with_name(f".{path.name}.draft")
    draft.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
    sync_file(draft)
    try:
        move(draft, path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        raise
    sync_folder(path.parent)


def remove_file(path: Path) -> None:
    """Remove a file's name now, without waiting for the system to free its space."""
    if os.name != "posix" or path.stat().st_size < _LARGE_BYTES:
        patiently(path.unlink)
        return
    file = path.open("rb")  # The space is freed when this closes.
    try:
        path.unlink()
    finally:
        threading.Thread(target=file.close, name="removal").start()


@contextmanager
def explain_os_errors(problem: str, remedy: str) -> Iterator[None]:
    """Turn a failure of the disk into a message for the user."""
    try:
        yield
    except OSError as error:
        raise MegbciError(f"{problem}: {cause(error)}. {remedy}") from error


def as_path(given: Any, what: str) -> Path:
    """A user's path, with `~` expanded, which no shell does on Windows."""
    check_type(what, given, str | os.PathLike, "a path")
    try:
        return Path(given).expanduser()
    except RuntimeError as error:  # as from a BIDSPath that fits several files, or none
        raise MegbciError(f"{what} names no single file. {error}") from error
