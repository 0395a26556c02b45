"""The versions of a study's protocol. Each is whole, and needs no file outside the study."""

import hashlib
from functools import lru_cache
from pathlib import Path
from typing import Literal

from pydantic import AwareDatetime

from megbci_gui.config.paradigm import Paradigm, StimulusKind
from megbci_gui.config.protocol import Protocol, Visit
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.limits import MAX_MESSAGE_BYTES
from megbci_gui.core.resources import shipped_stimuli
from megbci_gui.core.text import read_text
from megbci_gui.storage.disk import write_whole
from megbci_gui.storage.layout import PROTOCOL
from megbci_gui.storage.manifest import Document


class StoredProtocol(Document):
    """`number` counts the amendments from 1. Files are named from the study's folder."""

    format: Literal["megbci protocol"] = "megbci protocol"
    version: Literal[1] = 1
    number: int
    stored: AwareDatetime
    rehearsal: bool
    seed: int  # of the allocation
    protocol: Protocol
    paradigms: dict[str, tuple[Paradigm, ...]]  # by language, one for each of `protocol.visits`
    donors: tuple[str, ...] = ()  # a file of trials for each

    def paradigm(self, study: Path, visit: Visit, language: str) -> Paradigm:
        """What a visit runs, with its own pictures and sounds where the study now lies."""

        def located(kind: StimulusKind, name: str) -> str:
            return name if name in shipped_stimuli(kind) else str(study.absolute() / name)

        return self.paradigms[language][visit.entry].with_stimulus_files(located)

    def n_feedback_visits(self, period: int) -> int:
        """How many of a period's visits give feedback."""
        paradigms = self.paradigms[self.protocol.language]
        own = (visit for visit in self.protocol.schedule if visit.settings.period == period)
        return sum(bool(paradigms[visit.entry].feedback_steps) for visit in own)


def protocol_versions(study: Path) -> list[StoredProtocol]:
    """Every version, oldest first."""
    return [_read(path) for path in _version_files(study)]


def read_protocol(study: Path, number: int | None = None) -> StoredProtocol | None:
    """The version in force, or that of this number. None if the study has no protocol."""
    paths = _version_files(study) if number is None else [_version_file(study, number)]
    return _read(paths[-1]) if paths else None


def require_protocol(study: Path, number: int | None = None) -> StoredProtocol:
    """As `read_protocol`, for what makes no sense without one."""
    if (stored := read_protocol(study, number)) is None:
        raise MegbciError(
            f"{study} has no protocol. Check the folder, or store one with `megbci protocol`."
        )
    return stored


def store_version(study: Path, stored: StoredProtocol, typed: bytes) -> None:
    """Add a version, beside the file as it was typed. The caller is `editing` the study."""
    path = _version_file(study, stored.number)
    if path.exists():
        raise MegbciError(f"Somebody has just stored {path.name}. Look at it, and try again.")
    path.parent.mkdir(exist_ok=True)
    write_whole(path.with_suffix(".toml"), typed)
    write_whole(path, stored.to_json())


def name_for(content: bytes, name: str) -> str:
    """Where a file that a protocol needs is kept. No later file takes its place."""
    return (PROTOCOL / "files" / hashlib.sha256(content).hexdigest()[:12] / name).as_posix()


def _version_files(study: Path) -> list[Path]:
    return sorted((study / PROTOCOL).glob("version-[0-9][0-9][0-9].json"))


def _version_file(study: Path, number: int) -> Path:
    return study / PROTOCOL / f"version-{number:03}.json"


def _read(path: Path) -> StoredProtocol:
    return _parsed(path, read_text(path, MAX_MESSAGE_BYTES))


@lru_cache(maxsize=8)  # The blind asks for it at every turn.
def _parsed(path: Path, content: str) -> StoredProtocol:
    return StoredProtocol.from_json(content, path)
