"""Turn a journal into a BIDS run, in steps that can each be killed and done again.

The BIDS files are written aside and read back. Writing the manifest commits them; they then move
into the data set, the FIF last. Only after that does the journal go.
"""

import shutil
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import mne
from filelock import Timeout

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import DECODER_LABELS, HIT, MISS, SPOILING_LABELS, Event
from megbci_gui.core.open_files import move
from megbci_gui.core.types import FloatArray, Progress, no_progress
from megbci_gui.storage.bids import datatype_of, describe_study, link_empty_rooms, run_sidecars
from megbci_gui.storage.brainvision import brainvision_checksum, write_brainvision
from megbci_gui.storage.disk import (
    explain_os_errors,
    file_lock,
    remove_file,
    sync_file,
    sync_folder,
    write_whole,
)
from megbci_gui.storage.events import read_events, storable_event
from megbci_gui.storage.journal.reader import EmptyJournalError, Journal, journal_recording
from megbci_gui.storage.journal.records import SAMPLE_TYPE, Kind
from megbci_gui.storage.layout import RunPaths, runs_under
from megbci_gui.storage.logs import FRAME_COLUMNS, OUTPUT_COLUMNS, with_all_columns
from megbci_gui.storage.manifest import (
    Checksums,
    Closing,
    Manifest,
    events_checksum,
    file_checksum,
    read_manifest,
    settings_checksum,
)
from megbci_gui.storage.recording import LazyRaw, Recording
from megbci_gui.storage.runs import StoredRun
from megbci_gui.storage.samples import SPLIT_BYTES, is_faithful, journal_checksum, write_fif

# A writer that has just been killed may take a moment to lose its lock.
_RELEASE_SECONDS = 2.0
_LONGEST_HEADER_BYTES = 2**20
_OUTCOMES = SPOILING_LABELS | {HIT, MISS}


class RunBusyError(MegbciError):
    """A live process is recording the run."""


def export_run(journal_path: Path, progress: Progress = no_progress) -> Path:
    """Make the journal a BIDS run, or wait for the process that is doing so; return its FIF."""
    paths = RunPaths.of_folder(journal_path.parent)
    if paths is None or not (journal_path.exists() or paths.manifest.exists()):
        raise MegbciError(
            f"{journal_path} is not a journal in its place in a study. Put it back under "
            "derivatives/megbci, in its run's folder; or open it as it is, like any recording."
        )
    return _finish(paths, progress, _RELEASE_SECONDS)


def recover(study: Path, progress: Progress = no_progress) -> list[Path]:
    """Finish every run that was left as a journal and that no live process is recording.

    A journal that cannot be finished is reported only after all the others have been.
    """
    if not study.is_dir():
        raise MegbciError(f"{study} is not a folder. Name the study folder that holds the runs.")
    runs, failures = [], []
    for paths in runs_under(study):
        if paths.journal.exists():
            try:
                runs.append(_finish(paths, progress, patience=0))
            except (RunBusyError, EmptyJournalError):
                continue
            except MegbciError as error:
                failures.append(str(error))
    if failures:
        raise MegbciError("\n".join([*failures, *(f"Recovered {run}" for run in runs)]))
    return runs


def as_exported(journal: Journal, paths: RunPaths, bads: Sequence[str]) -> Recording:
    """A journal as its run will open once it is saved, which may happen while it is being read."""
    recording, info = journal_recording(journal), journal.info.copy()
    info["bads"] = [name for name in info["ch_names"] if name in {*info["bads"], *bads}]
    is_split = journal.n_samples * info["nchan"] * SAMPLE_TYPE.itemsize > SPLIT_BYTES
    fif = replace(paths, datatype=datatype_of(info)).fif(is_split)
    saved = cache(lambda: StoredRun(paths).recording)

    def read(start: int, stop: int) -> FloatArray:
        try:
            return journal.read(start, stop)
        except (FileNotFoundError, PermissionError):  # as Windows says during its removal
            if not paths.manifest.exists():
                raise
            return saved().read(start, stop)

    events = tuple(map(storable_event, final_events(journal.events, journal.n_samples, False)))
    raw = LazyRaw(info, journal.n_samples, read, fif)
    return replace(recording, path=fif, raw=raw, events=events, journal=read)


def _finish(paths: RunPaths, progress: Progress, patience: float) -> Path:
    remedy = (
        f"What was written is kept: {paths.journal} opens like any recording. "
        f'When this is mended, run: megbci recover "{paths.study}"'
    )
    with explain_os_errors(f"{paths.stem} cannot be saved", remedy):
        with _sole_access(paths, progress, patience):
            if paths.journal.exists():
                _convert(paths, progress)
        # With the journal gone they guard nothing.
        for lock in (paths.recording_lock, paths.finishing_lock):
            with suppress(OSError):
                lock.unlink()
    if not paths.manifest.exists():
        raise EmptyJournalError(f"{paths.stem} ended before any sample arrived.")
    progress(1.0, "Saved")
    return StoredRun(paths).path


@contextmanager
def _sole_access(paths: RunPaths, progress: Progress, patience: float) -> Iterator[None]:
    finishing = file_lock(paths.finishing_lock)
    try:
        while not finishing.is_locked:
            try:
                finishing.acquire(timeout=0.5)
            except Timeout:
                progress(0.0, "Waiting for another megbci that is saving this run")
        try:
            # A writer never comes back to a journal, so finding the lock free is enough.
            with file_lock(paths.recording_lock).acquire(timeout=patience):
                pass
        except Timeout:
            raise RunBusyError(f"{paths.stem} is still being recorded. Stop it first.") from None
        yield
    finally:
        finishing.release()


def _convert(paths: RunPaths, progress: Progress) -> None:
    resumed = paths.manifest.exists()
    journal = Journal(paths.journal) if resumed else _open_or_discard(paths)
    if not resumed:
        _stage(replace(paths, datatype=datatype_of(journal.info)), journal, progress)
    manifest = read_manifest(paths.manifest)
    paths = paths.with_fif(manifest.parts[0])  # Earlier releases staged every run as MEG.
    _publish(paths, manifest, journal.info)
    # Anything may have happened to the files since the attempt that wrote them.
    if resumed and (changes := StoredRun(paths).tampering()):
        raise MegbciError(
            f"{paths.stem} no longer matches its journal, which is kept. {' '.join(changes)} "
            f"Remove {paths.manifest}, its FIF file and its files in {paths.raw_folder}, then "
            "recover again."
        )
    # Windows refuses while a view has it open. The run is whole, and recovery removes it later.
    with suppress(PermissionError):
        if manifest.damaged_bytes:
            move(paths.journal, paths.journal.with_suffix(".damaged"))
        else:
            remove_file(paths.journal)


def _open_or_discard(paths: RunPaths) -> Journal:
    try:
        return Journal(paths.journal)
    except EmptyJournalError as error:
        if paths.journal.stat().st_size > _LONGEST_HEADER_BYTES:
            raise MegbciError(f"No sample in {paths.journal} can be read. It is kept.") from error
        paths.journal.unlink()
        raise


def _stage(paths: RunPaths, journal: Journal, progress: Progress) -> None:
    """Write and check every file of the run, and then its manifest."""
    shutil.rmtree(paths.staging, ignore_errors=True)
    paths.staging.mkdir()
    try:
        manifest = _write_files(paths, journal, progress)
        for path in (*paths.staging.iterdir(), paths.frames, paths.outputs):
            sync_file(path)
        sync_folder(paths.staging)
    except BaseException:
        shutil.rmtree(paths.staging, ignore_errors=True)  # On a full disk, give the room back.
        raise
    write_whole(paths.manifest, manifest.to_json() + "\n")


def _write_files(paths: RunPaths, journal: Journal, progress: Progress) -> Manifest:
    opening = journal.opening
    footer = replace(journal.footer, alerts=journal.footer.alerts + journal.notices)
    events = final_events(journal.events, journal.n_samples, footer.ending == "interrupted")
    events = [storable_event(event) for event in events]
    fif = paths.staging / paths.fif().name
    parts, saved, samples = _write_samples(journal, events, fif, progress)
    if paths.brainvision:
        write_brainvision(journal, header := paths.staging / paths.brainvision.name)
        if brainvision_checksum(header, journal.info) != samples:
            raise OSError("the BrainVision samples read back differ from those written")
    for suffix, text in run_sidecars(saved, events, opening.header, footer).items():
        (paths.staging / paths.raw_file(suffix).name).write_bytes(text.encode(errors="replace"))
    _write_log(paths.frames, FRAME_COLUMNS, map(with_all_columns, journal.log_rows(Kind.FRAMES)))
    _write_log(paths.outputs, OUTPUT_COLUMNS, journal.log_rows(Kind.OUTPUTS))
    _check_events(paths.staging / paths.raw_file("events.tsv").name, events, saved.info["sfreq"])
    checksums = Checksums(
        samples=samples,
        events=events_checksum(events),
        frames=file_checksum(paths.frames),
        outputs=file_checksum(paths.outputs),
        decoder=opening.decoder_sha256,
        settings=settings_checksum(opening.to_json(), Closing(footer=footer).to_json()),
    )
    return Manifest(
        software=opening.software,
        started=opening.started,
        parts=tuple(part.name for part in parts),
        n_samples=journal.n_samples,
        damaged_bytes=journal.damaged_bytes,
        header=opening.header,
        footer=footer,
        checksums=checksums,
    )


def _write_samples(
    journal: Journal, events: list[Event], fif: Path, progress: Progress
) -> tuple[list[Path], mne.io.BaseRaw, str]:
    """The FIF's parts, what MNE reads from them, and the checksum of the samples."""
    # The subject is waiting, so other threads hash the journal and wait for the disk.
    with ThreadPoolExecutor(2) as beside:
        checksum = beside.submit(journal_checksum, journal)
        parts = write_fif(journal, events, fif, lambda done: progress(done / 2, "Writing the run"))
        synced = beside.map(sync_file, parts)
        saved = mne.io.read_raw_fif(parts[0], verbose="error")
        if not is_faithful(
            saved, journal, lambda done: progress(0.5 + done / 2, "Checking the run")
        ):
            raise OSError("the samples read back differ from those written")
        list(synced)  # Raises what the disk reported, which a second sync would not.
    return parts, saved, checksum.result()


def _write_log(path: Path, columns: Sequence[str], rows: Iterator[bytes]) -> None:
    with path.open("wb") as file:
        file.write("\t".join(columns).encode() + b"\n")
        file.writelines(rows)


def _check_events(table: Path, events: list[Event], sfreq: float) -> None:
    if events and read_events(table, sfreq)[0] != events:
        raise OSError("the events read back differ from those written")


def _publish(paths: RunPaths, manifest: Manifest, info: mne.Info) -> None:
    paths.raw_folder.mkdir(parents=True, exist_ok=True)
    describe_study(paths, manifest, info)
    # Not the hidden files that macOS adds, which move with their owners.
    ours = paths.staging.glob(f"{paths.stem}_*")
    staged = sorted(ours, key=lambda path: path.name == manifest.parts[0])
    places = [
        (paths.fif_folder if path.suffix == ".fif" else paths.raw_folder) / path.name
        for path in staged
    ]
    for place in places:
        if place.exists():
            raise OSError(f"{place} is in the way and will not be replaced")
    for path, place in zip(staged, places, strict=True):
        move(path, place)
    for folder in (paths.folder, paths.raw_folder, *paths.raw_folder.parents[:3]):
        sync_folder(folder)
    link_empty_rooms(paths.study)
    shutil.rmtree(paths.staging, ignore_errors=True)


def final_events(events: Sequence[Event], n_samples: int, interrupted: bool) -> list[Event]:
    """The events in order and inside the recording, with unfinished trials marked `aborted`."""
    # What the decoder heard after the last sample took no effect, and must not be moved before it.
    events = [e for e in events if e.label not in DECODER_LABELS or e.sample < n_samples]
    if interrupted:
        events = [event for event in events if event.sample < n_samples]
        events += _abortions(events, n_samples)
    return sorted((_inside(event, n_samples - 1) for event in events), key=lambda e: e.sample)


def _inside(event: Event, last: int) -> Event:
    # The frames of a run's first and last moments can be dated just outside its samples.
    sample = min(max(event.sample, 0), last)
    return replace(event, sample=sample, duration=min(event.duration, last - sample))


def _abortions(events: Sequence[Event], n_samples: int) -> list[Event]:
    trials: dict[int, list[Event]] = defaultdict(list)
    for event in events:
        if event.trial is not None:
            trials[event.trial].append(event)
    newest = max(trials, key=lambda trial: min(e.sample for e in trials[trial]), default=None)
    abortions = []
    for trial, own in trials.items():
        end = max(event.sample + max(event.duration - 1, 0) for event in own)
        # The screen may have died before the samples did, so the newest trial is never trusted.
        if (trial == newest or end >= n_samples) and _OUTCOMES.isdisjoint(e.label for e in own):
            text = "the run was interrupted"
            abortions.append(Event(end, "aborted", trial=trial, origin="clock", text=text))
    return abortions
