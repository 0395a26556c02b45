"""Open the console with no terminal, as a shortcut does. What would be printed goes to a log."""

import ctypes
import sys
import traceback
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import click

from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime.terminal import ensure_streams, print_to_log

_LONGEST_LOG_BYTES = 2**20
_ERROR_ICON = 0x10


def main() -> None:
    """The `megbci-console` command."""
    log = _start_log()
    print(f"Started at {datetime.now().astimezone():%Y-%m-%d %H:%M:%S}")
    try:
        from megbci_gui.runtime.processes import collector_paused

        with collector_paused():
            from megbci_gui.console.app import open_console

        open_console()
    except Exception as error:
        traceback.print_exc()
        problem = str(error) if isinstance(error, MegbciError) else f"{error!r:.500}"
        _show(f"megbci cannot go on. {problem}\n\nThe details are in {log}")
        sys.exit(1)


def _start_log() -> Path:
    path = Path(click.get_app_dir("megbci"), "console.log")
    ensure_streams()
    with suppress(OSError):  # The console is of use without it.
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and path.stat().st_size > _LONGEST_LOG_BYTES:
            path.write_bytes(b"")
        print_to_log(path)
    return path


def _show(text: str) -> None:
    if sys.platform == "win32":  # Not with Qt, which may be what has failed.
        ctypes.windll.user32.MessageBoxW(None, text, "megbci", _ERROR_ICON)
    else:
        with suppress(ImportError, MegbciError):
            from megbci_gui.display.qt_app import show_error

            show_error(text)


if __name__ == "__main__":
    main()
