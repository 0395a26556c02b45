"""An anonymised copy of a study, written by MNE-BIDS.

Only what is named here is copied, so nothing that a lab or a later release adds can slip through.
"""

import json
import shutil
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from random import SystemRandom
from tempfile import mkdtemp
from unittest import mock

import mne
from mne.io.constants import FIFF
from mne_bids import BIDSPath, get_anonymization_daysback, make_dataset_description, write_raw_bids

from megbci_gui import __version__
from megbci_gui.analysis.study.tidy import Tidy, measure_study, runs_by_subject, table_of
from megbci_gui.analysis.study.trials import Row
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.events import BREAK, GAP, HEAD, HEAD_LOST, PAUSE, RESUME, Event
from megbci_gui.core.folders import files_in, is_clutter
from megbci_gui.core.open_files import move
from megbci_gui.core.types import Progress, no_progress, part_of
from megbci_gui.storage.bids import datatype_of
from megbci_gui.storage.disk import explain_os_errors
from megbci_gui.storage.events import SIDECAR, format_events, marks_bad_data
from megbci_gui.storage.history import participants, session_of
from megbci_gui.storage.layout import DERIVATIVES
from megbci_gui.storage.patients import patients
from megbci_gui.storage.runs import StoredRun
from megbci_gui.storage.study import editing

_FIELDS = ("affected_hand", "hemisphere")
_MOST_EXTRA_DAYS = 3650  # beyond the shift to 1925, which BIDS asks for
# MNE's anonymisation leaves these, in which a scanner's software may keep names and paths.
_FREE_TEXT = ("acq_pars", "acq_stim", "working_dir", "meas_file", "mri_file", "subject_info")
# A header's other dates may be too old to move, and a known one would give the shift away.
_DATED = ("file_id", "meas_id", "helium_info")
_NO_DATE = (0, 2**31 - 1)  # as FIF writes it
_README = """\
An anonymised copy of a study that was recorded with megbci {version}, written by MNE-BIDS.

Subjects have new labels, and sessions are numbered. Each subject's dates are moved by a secret
number of days, which keeps the time between their sessions. Notes, logs, decoders, head shapes
and the recordings' free text are left out. derivatives/megbci holds tidy tables, which
dictionary.tsv explains.
"""
_SIMULATED = "\nThe signals are simulated, and say nothing about people.\n"


def share(
    study: Path, out: Path, fields: Sequence[str] = (), progress: Progress = no_progress
) -> tuple[Path, list[str]]:
    """Write the copy into a new folder. Gives the key to its labels, in the study, and notices.

    Of `participants.tsv` it takes the affected hand, the hemisphere, and the `fields` named.
    """
    if out.exists() and not (out.is_dir() and not files_in(out)):
        raise MegbciError(f"{out} exists, and nothing is overwritten. Name a new folder.")
    if out.resolve().is_relative_to(study.resolve()):
        raise MegbciError(f"{out} lies in the study. Name a folder outside it.")
    people = participants(study)
    for subject, patient in patients(study).items():
        people[subject] = people.get(subject, {}) | patient.columns
    known = {name for own in people.values() for name in own}
    if unknown := next((name for name in fields if name not in known), None):
        raise MegbciError(f"No subject has a field {unknown}. {suggest(unknown, known)}")
    tidy = measure_study(study, part_of(progress, 0, 0.5))
    names = sorted({row["participant_id"] for row in tidy.rows["sessions"]})
    SystemRandom().shuffle(names)
    labels = {name: f"sub-{number:03}" for number, name in enumerate(names, start=1)}
    with explain_os_errors(f"{out} cannot be written", "Name another folder."):
        out.parent.mkdir(parents=True, exist_ok=True)
        # A copy that was cut off must not pass for a whole one.
        draft = Path(mkdtemp(prefix=".unfinished-", dir=out.parent))
        try:
            root = draft / "copy"
            _write_runs(study, tidy, labels, root, part_of(progress, 0.5, 1))
            _write_tables(tidy, labels, root)
            _describe(tidy, labels, people, [*_FIELDS, *fields], root)
            key = _store_key(study, labels)
            if out.exists():
                for path in out.iterdir():
                    if is_clutter(path.name):
                        path.unlink()
                out.rmdir()
            move(root, out)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    return key, tidy.notices


def _write_runs(
    study: Path, tidy: Tidy, labels: Mapping[str, str], root: Path, progress: Progress
) -> None:
    visits = {(r["participant_id"], r["session"]): r["visit"] for r in tidy.rows["sessions"]}
    subjects = runs_by_subject(study, tidy.blind)
    # In the new labels' order, since the files' times would give away any other.
    for index, name in enumerate(labels):
        runs = [r for r in subjects[name.removeprefix("sub-")] if (name, session_of(r)) in visits]
        progress(index / len(labels), f"Copying {name}")
        raws = [_plain_raw(run) for run in runs]
        extra_days = SystemRandom().randrange(_MOST_EXTRA_DAYS)
        daysback = get_anonymization_daysback(raws)[0] + extra_days
        for run, raw in zip(runs, raws, strict=True):
            task, _, number = run.paths.stem.partition("_task-")[2].partition("_run-")
            subject, visit = labels[name].removeprefix("sub-"), visits[name, session_of(run)]
            kind = datatype_of(raw.info)
            path = BIDSPath(subject, f"{visit:02}", task, run=number, datatype=kind, root=root)
            _write_raw(raw, path, daysback, run.path)
            if events := _plain_events(run):
                table = path.copy().update(suffix="events", extension=".tsv").fpath
                table.write_bytes(format_events(events, raw.info["sfreq"]).encode())
                table.with_suffix(".json").write_bytes(json.dumps(SIDECAR, indent=2).encode())


def _write_raw(raw: mne.io.BaseRaw, path: BIDSPath, daysback: int, source: Path) -> None:
    # MNE-BIDS looks for a KIT's head coils with a function that refuses any FIF file.
    no_kit_coils = mock.patch.object(mne.chpi, "extract_chpi_locs_kit", side_effect=ValueError)
    try:
        with no_kit_coils, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Encountered unsupported non-voltage units")
            write_raw_bids(raw, path, anonymize={"daysback": daysback}, verbose="error")
    except (ValueError, RuntimeError) as error:
        raise MegbciError(f"MNE-BIDS cannot write {source}, so no copy is made. {error}") from error


def _plain_raw(run: StoredRun) -> mne.io.BaseRaw:
    """The run's FIF with no notes, free text, other dates or head shape, which can show a face."""
    raw = mne.io.read_raw_fif(run.path, allow_maxshield="yes", verbose="error")
    raw.set_annotations(None)
    raw.set_meas_date(run.started.astimezone(UTC))
    raw.info["bads"] = [
        name for name in raw.ch_names if name in {*raw.info["bads"], *run.footer.bads}
    ]
    raw.info["line_freq"] = raw.info["line_freq"] or run.header.rig.mains_hz
    with raw.info._unlock():
        raw.info.update({key: None for key in (*_FREE_TEXT, *_DATED) if raw.info.get(key)})
        for record in raw.info["proc_history"]:
            record["block_id"]["secs"], record["block_id"]["usecs"] = record["date"] = _NO_DATE
        points = [p for p in raw.info["dig"] or () if p["kind"] != FIFF.FIFFV_POINT_EXTRA]
        raw.info["dig"] = points or None
        for projector in raw.info["projs"]:  # MEGIN names each after the file that it came from.
            projector["desc"] = projector["desc"].rpartition(" : ")[2]
    return raw


def _plain_events(run: StoredRun) -> list[Event]:
    """The trials' events, the program's own, and bad spans. Notes and markers are free text."""
    ours = (GAP, PAUSE, RESUME, BREAK, HEAD, HEAD_LOST)
    kept = [
        replace(event, label="BAD") if marks_bad_data(event) else event
        for event in run.recording.events
        if event.trial is not None or event.label in ours or marks_bad_data(event)
    ]
    return [event if event.label == HEAD else replace(event, text="") for event in kept]


def _write_tables(tidy: Tidy, labels: Mapping[str, str], root: Path) -> None:
    rows: dict[str, list[Row]] = {
        name: [
            row
            | {"participant_id": labels[row["participant_id"]]}
            | {"session": f"{row['visit']:02}", "date": None}
            for row in own
        ]
        for name, own in tidy.rows.items()
    }
    for own in rows.values():  # Their order would give the old labels' away.
        own.sort(key=lambda row: row["participant_id"])
    (root / DERIVATIVES).mkdir(parents=True)
    for table in replace(tidy, rows=rows).tables():
        table.save(root / DERIVATIVES / table.file_name)


def _describe(
    tidy: Tidy,
    labels: Mapping[str, str],
    people: Mapping[str, Mapping[str, str]],
    fields: Sequence[str],
    root: Path,
) -> None:
    rows = [
        {**people.get(old.removeprefix("sub-"), {}), "participant_id": new}
        for old, new in labels.items()
    ]
    columns = [name for name in dict.fromkeys(fields) if any(name in row for row in rows)]
    table = table_of("participants", rows, ["participant_id", *columns])
    (root / "participants.tsv").write_bytes(table.tsv().removeprefix(b"\xef\xbb\xbf"))
    (root / "participants.json").unlink()
    readme = _README.format(version=__version__) + _SIMULATED * tidy.simulated
    (root / "README").write_bytes(readme.encode())
    by = [{"Name": "megbci", "Version": __version__}]
    for folder, kind in ((root, "raw"), (root / DERIVATIVES, "derivative")):
        make_dataset_description(
            path=folder,
            name="An anonymised study",
            dataset_type=kind,
            generated_by=by,
            overwrite=True,
            verbose="error",
        )


def _store_key(study: Path, labels: Mapping[str, str]) -> Path:
    """Whose data are which, for a patient who later withdraws their consent."""
    rows = [{"participant_id": old, "shared_as": new} for old, new in sorted(labels.items())]
    path = study / DERIVATIVES / f"shared-{datetime.now(UTC):%Y%m%dT%H%M%S}.tsv"
    with editing(study):
        table_of("key", rows, ("participant_id", "shared_as")).save(path)
    return path
