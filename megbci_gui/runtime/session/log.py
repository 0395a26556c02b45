"""A session's log file, fit to attach to a bug report. It holds no samples and no notes."""

import platform
import sys
from contextlib import suppress
from datetime import datetime
from importlib.metadata import PackageNotFoundError, version

from megbci_gui import __version__
from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.storage.study import subject_folder

_PACKAGES = ("mne", "mne-lsl", "numpy", "scipy", "scikit-learn", "psychopy", "PyQt6", "pyqtgraph")


class SessionLog:
    """Lines wait in memory until `open`, so that a plan which is refused leaves no file."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._is_open, self._waiting = plan, False, list[str]()
        versions = []
        for name in _PACKAGES:
            with suppress(PackageNotFoundError):
                versions.append(f"{name} {version(name)}")
        self.write(
            "info", f"megbci {__version__}, Python {sys.version.split()[0]}, {platform.platform()}"
        )
        self.write("info", ", ".join(versions))
        self.write("info", f"Paradigm: {plan.paradigm and plan.paradigm.name}")
        self.write("info", f"Rig: {plan.rig.model_dump_json(exclude_defaults=True)}")

    def open(self) -> None:
        """Start writing, with what has been logged so far."""
        self._is_open = True
        self._flush()

    def write(self, level: str, text: str, traceback: str = "") -> None:
        """Append a line with its time, and any traceback."""
        time = datetime.now().astimezone().isoformat(timespec="milliseconds")
        self._waiting.append(f"{time} {level.upper():<7} {text}\n{traceback}")
        self._flush()

    def _flush(self) -> None:
        if not self._is_open:
            return
        plan = self._plan
        name = f"ses-{plan.session}" if plan.session else datetime.now().astimezone().date()
        # While the disk fails the lines stay here, and the session goes on.
        with suppress(OSError, MegbciError):
            path = subject_folder(plan.study, plan.subject) / f"sub-{plan.subject}_{name}.log"
            with path.open("a", encoding="utf-8", errors="replace") as file:
                file.writelines(self._waiting)
            self._waiting.clear()
