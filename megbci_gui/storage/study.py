"""A study folder: room in it, new names in it, and the runs that it holds."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import mne

from megbci_gui.core.errors import MegbciError
from megbci_gui.storage.bids import datatype_of, study_lock
from megbci_gui.storage.disk import explain_os_errors
from megbci_gui.storage.layout import (
    DATATYPES,
    DERIVATIVES,
    RunPaths,
    bids_label,
    runs_under,
    subject_label,
)
from megbci_gui.storage.manifest import read_manifest

_SPARE_BYTES = 50e6  # for decoders and reports
_LOG_BYTES_PER_SECOND = 40e3


def writing_to(study: Path) -> AbstractContextManager[None]:
    """Explains a failure to write to the study folder."""
    return explain_os_errors(
        f"The study folder {study} cannot be written to",
        "Choose another folder, or mend this one's permissions or free space.",
    )


@contextmanager
def editing(study: Path) -> Iterator[None]:
    """Hold the study's lock, to rewrite a file that all its runs share. It does not nest."""
    with writing_to(study):
        (study / DERIVATIVES).mkdir(parents=True, exist_ok=True)
        with study_lock(study):
            yield


def bytes_per_second(info: mne.Info) -> float:
    """How fast a finished run of these channels fills the disk."""
    n_copies = 1 if datatype_of(info) == "meg" else 2
    return 4 * n_copies * int(info["nchan"]) * float(info["sfreq"]) + _LOG_BYTES_PER_SECOND


def nearest_existing(study: Path) -> Path:
    """The study folder or, until that is made, the nearest folder above it."""
    # On Windows even the drive may be missing, which then shows on using the folder.
    # Unlike `Path.exists`, this does not raise for a path that is too long.
    return next(filter(os.path.exists, (study, *study.absolute().parents)), study)


def check_room(study: Path, info: mne.Info, seconds: float) -> int:
    """The bytes free; or a refusal, if the folder is read-only or too full for such a run."""
    with writing_to(study):
        existing = nearest_existing(study)
        _try_writing(existing)
        if (study / DERIVATIVES).exists():
            _try_writing(study / DERIVATIVES)
        free = shutil.disk_usage(existing).free
    # The journal stays until its FIF has been checked, so both must fit.
    needed = 2 * bytes_per_second(info) * seconds + _SPARE_BYTES
    if free < needed:
        raise MegbciError(
            f"The disk of {study} has {free / 1e6:,.0f} MB free, and recording {seconds:.0f} s "
            f"needs {needed / 1e6:,.0f} MB. Free some space, or choose another folder."
        )
    return free


def reserve_run(study: Path, subject: str, task_name: str, session: str | None = None) -> RunPaths:
    """The paths of the subject's next run of a task, which no other process can be given."""
    check_labels(study, subject, session)
    participant = subject_folder(study, subject).name + (f"_ses-{session}" if session else "")
    # Lower case, because BIDS forbids labels that differ in case alone.
    prefix = f"{participant}_task-{bids_label(task_name, 'unnamed').lower()}_run-"
    first = RunPaths(study.resolve(), prefix)
    folders = [first.folder.parent, *(first.raw_folder.with_name(name) for name in DATATYPES)]
    taken = (path for folder in folders for path in folder.glob(f"{prefix}*"))
    numbers = [path.name.removeprefix(prefix).partition("_")[0] for path in taken]
    number = max((int(text) for text in numbers if text.isdecimal()), default=0)
    while True:
        number += 1
        paths = RunPaths(first.study, f"{prefix}{number:02}")
        with suppress(FileExistsError):
            paths.folder.mkdir()
            return paths


def decoder_path(study: Path, subject: str, recipe: str) -> Path:
    """A new, empty file for a decoder."""
    return _reserve_file(study, subject, f"recipe-{bids_label(recipe, 'unnamed')}_", ".decoder")


def report_path(study: Path, subject: str) -> Path:
    """A new, empty file for a report."""
    return _reserve_file(study, subject, "report-", ".html")


def list_runs(folder: Path) -> list[Path]:
    """The FIF files of the finished runs in or under `folder`, oldest first."""
    runs = []
    for paths in runs_under(folder):
        if not paths.manifest.exists():
            continue
        try:
            manifest = read_manifest(paths.manifest)
            runs.append((manifest.started, paths.fif_folder / manifest.parts[0]))
        except MegbciError:  # Opening that run will say what is wrong; the others are of use.
            fifs = sorted(paths.fif_folder.glob(f"{paths.stem}_*{paths.datatype}.fif"))
            runs += [(datetime.min.replace(tzinfo=UTC), fif) for fif in fifs[:1]]
    return [fif for _, fif in sorted(runs) if fif.exists()]


def _try_writing(folder: Path) -> None:
    # Not with `tempfile`, which on Windows tries two billion names in a folder that refuses it.
    probe = folder / f".megbci-{uuid.uuid4().hex}"
    try:
        probe.write_bytes(b"\0")
    finally:
        with suppress(OSError):
            probe.unlink()


def check_labels(study: Path, subject: str, session: str | None = None) -> None:
    """Refuse a label that differs from one in the study in letter case alone, as BIDS does."""
    name = f"sub-{subject_label(subject)[0]}"
    found = [
        (name, known) for known in (*study.glob("sub-*"), *(study / DERIVATIVES).glob("sub-*"))
    ]
    found += [(f"ses-{session}", known) for known in study.glob("sub-*/ses-*") if session]
    for wanted, known in found:
        if known.name != wanted and known.name.lower() == wanted.lower():
            raise MegbciError(
                f"{study} already holds {known.name}, which differs from {wanted} only in letter "
                f"case. Type {known.name[4:]} if you mean the same, or another label."
            )


def subject_folder(study: Path, subject: str) -> Path:
    """Where a subject's decoders, logs and reports lie. It is made if it is missing."""
    check_labels(study, subject)
    folder = study / DERIVATIVES / f"sub-{subject_label(subject)[0]}"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _reserve_file(study: Path, subject: str, kind: str, suffix: str) -> Path:
    with writing_to(study):
        folder = subject_folder(study, subject)
        number = 0
        while True:
            number += 1
            path = folder / f"{folder.name}_{kind}{number:02}{suffix}"
            with suppress(FileExistsError):
                path.touch(exist_ok=False)
                return path
