"""What a study remembers between sessions: its subjects' runs, marks, notes and last settings."""

import re
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from megbci_gui.config.protocol import PATIENT_FIELDS
from megbci_gui.core.control import FeedbackSettings
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.text import read_text
from megbci_gui.storage.bids import list_participants, update_table
from megbci_gui.storage.disk import write_whole
from megbci_gui.storage.layout import DERIVATIVES, EMPTY_ROOM, RunPaths, runs_under
from megbci_gui.storage.logbook import deviation
from megbci_gui.storage.manifest import Document, read_manifest
from megbci_gui.storage.protocols import read_protocol
from megbci_gui.storage.runs import StoredRun
from megbci_gui.storage.study import editing, subject_folder
from megbci_gui.storage.tables import read_rows

Mark = Literal["good", "bad"]


def stored_runs(study: Path, subject: str | None = None) -> list[StoredRun]:
    """The finished runs of a study, or of one subject, oldest first. Damaged ones are left out."""
    runs = []
    for paths in runs_under(study) if (study / DERIVATIVES).is_dir() else ():
        if subject in (None, paths.participant.removeprefix("sub-")) and paths.manifest.exists():
            with suppress(MegbciError):
                runs.append(StoredRun(paths))
    return sorted((run for run in runs if run.path.exists()), key=lambda run: run.started)


def missing_runs(study: Path) -> list[str]:
    """A sentence for each run that `stored_runs` leaves out, though something of it is there."""
    sentences = []
    for paths in runs_under(study) if (study / DERIVATIVES).is_dir() else ():
        try:
            if paths.manifest.exists() and StoredRun(paths).path.exists():
                continue
            fault = "Its FIF file is missing." * paths.manifest.exists()
        except MegbciError as error:
            fault = str(error)
        if paths.journal.exists():
            fault = f'It is unfinished. Unless it is being recorded, run: megbci recover "{study}"'
        sentences += [f"{paths.stem} is left out. {fault}"] * bool(fault)
    return sentences


def session_of(run: StoredRun) -> str:
    """A run's session label or, in a study without sessions, its date."""
    return run.paths.session or run.started.astimezone().date().isoformat()


def next_session(study: Path, subject: str) -> str:
    """The label after the subject's latest, or that one if it was used today."""
    runs = stored_runs(study, subject)
    if not runs:
        return "01"
    last = runs[-1].paths.session
    if runs[-1].started.astimezone().date() == datetime.now().astimezone().date():
        return last or ""
    taken = {session_of(run) for run in runs}
    prefix, number, width = "", len(taken), 2
    if found := re.fullmatch(r"(.*?)(\d{1,4})", last or ""):
        prefix, number, width = found[1], int(found[2]), len(found[2])
    while (label := f"{prefix}{(number := number + 1):0{width}}") in taken:
        pass
    return label


def read_mark(fif: Path) -> Mark | None:
    """The experimenter's verdict on a run, from the `status` column of `scans.tsv`."""
    if (paths := RunPaths.of_fif(fif)) is None:
        return None
    # A split run has a row for each part, and one bad part spoils it.
    marks = {
        cells.get("status", "").lower()
        for cells in read_rows(paths.scans, "filename")
        if cells.get("filename", "").startswith(f"{paths.datatype}/{paths.stem}_")
    }
    return "bad" if "bad" in marks else "good" if "good" in marks else None


def write_mark(fif: Path, mark: Mark) -> None:
    """Store the experimenter's verdict on a run in `scans.tsv`. Under a protocol it deviates."""
    if (paths := RunPaths.of_fif(fif)) is None:
        raise MegbciError(f"{fif} is not a run in a study, so it cannot be marked.")
    manifest = read_manifest(paths.manifest) if paths.manifest.exists() else None
    header = manifest.header if manifest else None
    names = paths.scan_names(manifest.parts if manifest else [fif.name])
    logged: AbstractContextManager[None] = nullcontext()
    if header and header.protocol:
        text = f"{paths.stem} is marked {mark}."
        logged = deviation(paths.study, header.subject, header.protocol.visit, text)
    with logged, editing(paths.study):
        update_table(paths.scans, [{"filename": name, "status": mark} for name in names])


def participants(study: Path) -> dict[str, dict[str, str]]:
    """Each subject's fields in `participants.tsv`, by label."""
    rows = read_rows(study / "participants.tsv", "participant_id")
    found = {cells.pop("participant_id", ""): cells for cells in rows}
    return {
        name.removeprefix("sub-"): cells
        for name, cells in found.items()
        if name.startswith("sub-") and name != f"sub-{EMPTY_ROOM}"
    }


def listing_fault(study: Path) -> str | None:
    """Why `participants.tsv` cannot be given every subject, if it cannot."""
    try:
        with editing(study):
            list_participants(study)
    except MegbciError as error:
        return (
            f"The subject is not in participants.tsv. {error} Close or mend that "
            "file, and the subject is added with the next run."
        )
    return None


def set_participant(study: Path, subject: str, fields: Mapping[str, str]) -> None:
    """Set a subject's fields in `participants.tsv`, adding any new column."""
    check_field_names(fields)
    stored = read_protocol(study)
    fixed = (*PATIENT_FIELDS, *stored.protocol.allocation.strata) if stored else ()
    if taken := [name for name in fields if name in fixed]:
        raise MegbciError(
            f"{taken[0]} is part of a patient's enrolment. Correct it with `megbci enrol`."
        )
    with editing(study):
        update_table(study / "participants.tsv", [{"participant_id": f"sub-{subject}", **fields}])


def check_field_names(names: Iterable[str]) -> None:
    """Refuse a name that BIDS would not take for a column."""
    if wrong := [name for name in names if not re.fullmatch(r"[a-z][a-z0-9_]*", name)]:
        raise MegbciError(
            f"{wrong[0]!r} cannot name a column. Use small letters, digits and _, as in age."
        )


def add_note(study: Path, subject: str, session: str | None, text: str) -> None:
    """Store a note that belongs to no run."""
    row = {"time": datetime.now(UTC).isoformat(), "session": session or "", "text": text}
    with editing(study):
        subject_folder(study, subject)
        update_table(_notes_file(study, subject), [row])


def read_notes(study: Path, subject: str) -> list[dict[str, str]]:
    """The notes between runs, each with its `time`, `text` and any `session`."""
    return read_rows(_notes_file(study, subject), "time")


def _notes_file(study: Path, subject: str) -> Path:
    return study / DERIVATIVES / f"sub-{subject}" / f"sub-{subject}_notes.tsv"


class LastSettings(Document):
    """What a subject last used, by paradigm. Decoders in the study are named relative to it."""

    version: Literal[1] = 1
    session: str = ""  # in which `bads` were marked
    bads: tuple[str, ...] = ()
    decoders: dict[str, str] = {}  # noqa: RUF012  pydantic copies it
    feedback: dict[str, FeedbackSettings] = {}  # noqa: RUF012

    @classmethod
    def load(cls, study: Path, subject: str) -> "LastSettings":
        """A subject's stored settings, or empty ones."""
        path = _settings_file(study, subject)
        return cls.from_json(read_text(path), path) if path.exists() else cls()

    def save(self, study: Path, subject: str) -> None:
        """Replace the subject's stored settings in one step."""
        with editing(study):
            subject_folder(study, subject)
            write_whole(_settings_file(study, subject), self.to_json())


def _settings_file(study: Path, subject: str) -> Path:
    return study / DERIVATIVES / f"sub-{subject}" / f"sub-{subject}_settings.json"
