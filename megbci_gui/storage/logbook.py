"""The study's logbook: who enrolled, amended, deviated or unblinded, when, and why."""

import getpass
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from megbci_gui.core.reasons import given_reason
from megbci_gui.storage.bids import update_table
from megbci_gui.storage.disk import write_whole
from megbci_gui.storage.layout import DERIVATIVES
from megbci_gui.storage.study import editing
from megbci_gui.storage.tables import read_rows

# An unblinding lasts, and a look is for one command.
Kind = Literal["protocol", "enrolment", "withdrawal", "deviation", "unblinding", "look"]
_FILE = DERIVATIVES / "logbook.tsv"


@dataclass(frozen=True)
class Entry:
    """One row. An empty `subject` means the whole study."""

    time: str
    user: str
    kind: str
    subject: str
    visit: str
    text: str
    reason: str


@contextmanager
def deviation(study: Path, subject: str, visit: int | None, text: str) -> Iterator[None]:
    """Do something against the protocol. It needs a reason first, and is logged if it succeeds."""
    reason = given_reason(text)
    require_logbook(study)
    yield
    log(study, "deviation", text, reason, subject, visit)


def require_logbook(study: Path) -> None:
    """Refuse an act that could not be logged afterwards, as while Excel has the logbook open."""
    if (path := study / _FILE).exists():
        with editing(study):
            write_whole(path, path.read_bytes())


def log(
    study: Path,
    kind: Kind,
    text: str,
    reason: str = "",
    subject: str = "",
    visit: int | None = None,
) -> None:
    """Add an entry."""
    with editing(study):
        taken = {cells.get("number") for cells in read_rows(study / _FILE, "number")}
        number = len(taken) + 1
        while str(number) in taken:  # Somebody has removed a row.
            number += 1
        row = {
            "number": str(number),
            "time": datetime.now(UTC).isoformat(timespec="seconds"),
            "user": _user(),
            "kind": kind,
            "participant_id": subject and f"sub-{subject}",
            "visit": str(visit or ""),
            "text": text,
            "reason": reason,
        }
        update_table(study / _FILE, [row])


def read_logbook(study: Path) -> list[Entry]:
    """Every entry, oldest first."""
    return [
        Entry(
            subject=cells.get("participant_id", "").removeprefix("sub-"),
            **{n: cells.get(n, "") for n in ("time", "user", "kind", "visit", "text", "reason")},
        )
        for cells in read_rows(study / _FILE, "number")
    ]


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError, ImportError):  # An account with no name, as in a container.
        return ""
