"""`verify` on two cores, for the command line. A script could not always start a process."""

import multiprocessing
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING

from megbci_gui.core.types import Progress
from megbci_gui.runtime.children import collector_paused, start_child

if TYPE_CHECKING:
    from megbci_gui.runtime.audit import Audit
    from megbci_gui.runtime.verify import Verdict


def quick_verify(path: Path, decoder_file: Path | None, progress: Progress) -> "Verdict":
    """Another process audits the run while this one imports the decoder's libraries and decodes."""
    ours, theirs = multiprocessing.Pipe(duplex=False)
    auditor = start_child("megbci audit", _send_audit, path.expanduser(), theirs, daemon=True)
    theirs.close()

    def received(path: Path) -> "Audit":
        with suppress(EOFError, OSError):
            found: Audit = ours.recv()
            return found
        return audit(path)

    try:
        with collector_paused():
            import sklearn.base  # noqa: F401

            from megbci_gui.runtime.audit import audit
            from megbci_gui.runtime.verify import verify_with
        return verify_with(received, path, decoder_file, progress)
    finally:
        auditor.kill()
        auditor.join()
        ours.close()


def _send_audit(path: Path, pipe: Connection) -> None:
    with collector_paused():
        from megbci_gui.runtime.audit import audit
    with suppress(Exception):  # The parent then audits, and meets the error itself.
        pipe.send(audit(path))
