"""Files that another program has open, which Windows and its network drives will not let go."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

_Result = TypeVar("_Result")

# A virus scanner, an indexer or a sync client opens each new file for a moment.
_PAUSES_SECONDS = (0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.7)


def patiently(action: Callable[[], _Result]) -> _Result:
    """Open or change a file, trying again for two seconds while it is refused."""
    for pause in _PAUSES_SECONDS:
        try:
            return action()
        except PermissionError:
            time.sleep(pause)
    return action()


def move(source: Path, target: Path) -> None:
    """Rename a file or a folder, in place of any file at `target`."""
    patiently(lambda: source.replace(target))


def cause(error: OSError) -> str:
    """Why a file could not be written, with its name if another program may be holding it."""
    text = str(error.strerror or error).rstrip(".")
    # Windows gives the same error for a file that is open as for one that is forbidden.
    if sys.platform == "win32" and isinstance(error, PermissionError):
        for name in (error.filename2, error.filename):
            if isinstance(name, str) and Path(name).is_file():
                return f"{text}. If {Path(name).name} is open in Excel or elsewhere, close it"
    return text
