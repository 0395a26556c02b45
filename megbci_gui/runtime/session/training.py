"""A session's training. It begins with its run and reads the journal, to shorten the wait."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import Progress, no_progress
from megbci_gui.decoding.files import decoder_bytes
from megbci_gui.decoding.stream.bad_channels import SURVEY_SECONDS
from megbci_gui.decoding.training.features import Readers
from megbci_gui.decoding.training.fit import Training
from megbci_gui.runtime.jobs import Job, ProcessJob
from megbci_gui.runtime.session.orders import training_runs
from megbci_gui.runtime.session.plan import Plan, RunSummary
from megbci_gui.storage.export import as_exported, export_run
from megbci_gui.storage.journal.reader import EmptyJournalError, Journal
from megbci_gui.storage.layout import RunPaths
from megbci_gui.storage.reading import open_recording
from megbci_gui.storage.recording import Recording

_POLL_SECONDS = 0.05
_READ_AHEAD_SECONDS = 20.0  # of new samples, before another round is worth its overhead


@dataclass(frozen=True)
class TrainingOrder:
    """Two orders are equal if they give the same decoder, whether or not the runs are saved yet."""

    training: Training
    runs: tuple[RunPaths | None, ...]
    files: tuple[Path, ...] = field(compare=False)

    @classmethod
    def of(cls, plan: Plan, runs: Sequence[RunSummary], bads: tuple[str, ...]) -> "TrainingOrder":
        """For those of a session's runs that are chosen."""
        paradigm, stream = plan.paradigm, plan.rig.stream
        assert paradigm is not None
        sss_files = stream.calibration_file, stream.cross_talk_file
        training = Training(paradigm.recipe, None, paradigm.recipe_options, None, bads, sss_files)
        files = tuple(training_runs(plan, runs))
        return cls(training, tuple(map(RunPaths.of_fif, files)), files)


class HeadStart:
    """Holds the training that was begun with a run, until the session asks for one."""

    def __init__(self) -> None:
        self._begun: tuple[TrainingOrder, Job] | None = None

    def begin(self, order: TrainingOrder) -> None:
        """Start on what the session will probably ask for. Nothing is stored yet."""
        self.drop()
        # A process even on a virtual clock, whose thread would fight it for the interpreter.
        self._begun = order, ProcessJob(train_on_runs, order)

    def take(self, order: TrainingOrder) -> Job | None:
        """The job that was begun, if it is for this order and has not failed."""
        if self._begun is None or self._begun[0] != order or self._begun[1].error:
            self.drop()
            return None
        (_, job), self._begun = self._begun, None
        return job

    def poll(self) -> bool:
        """Take in the job's news, so that its pipe does not fill. True while it is at work."""
        return self._begun is not None and not self._begun[1].poll()

    def drop(self) -> None:
        """Cancel what was begun."""
        if self._begun:
            self._begun[1].cancel()
            self._begun = None


def train_on_runs(order: TrainingOrder, progress: Progress = no_progress) -> bytes:
    """The content of a decoder file. A run that is still a journal is followed to its end."""
    pairs = list(zip(order.runs, order.files, strict=True))
    unsaved = next((run for run in order.runs if run and not run.manifest.exists()), None)
    saved = {file: _saved(run, file) for run, file in pairs if run is None or run != unsaved}
    readers: Readers = {}

    def with_newest(newest: Recording) -> list[Recording]:
        return [saved.get(file, newest) for file in order.files]

    def read_ahead(so_far: Recording) -> None:
        order.training.read_ahead(with_newest(so_far), readers, progress)

    recordings = list(saved.values())
    if unsaved:
        try:
            newest = _follow(unsaved, order.training.bads, read_ahead, progress)
        except (MegbciError, FileNotFoundError, PermissionError):
            if not unsaved.manifest.exists():
                raise
            newest = open_recording(export_run(unsaved.journal))  # It was saved meanwhile.
        recordings = with_newest(newest)
    return decoder_bytes(order.training.fit(recordings, progress, readers))


def _saved(run: RunPaths | None, file: Path) -> Recording:
    """A run that may be committed, but not yet in its place. Saving it again waits for that."""
    return open_recording(export_run(run.journal) if run and not file.exists() else file)


def _follow(
    run: RunPaths, bads: Sequence[str], read_ahead: Callable[[Recording], None], progress: Progress
) -> Recording:
    """The whole run, once its journal is closed. A long one goes to `read_ahead` on the way."""
    journal, due = None, SURVEY_SECONDS
    while not (journal and journal.is_closed):
        progress(0.0, "Waiting for the run to end")
        time.sleep(_POLL_SECONDS)
        try:
            journal = journal or Journal(run.journal)
            journal.read_on()
        except EmptyJournalError:
            continue
        seconds = journal.n_samples / journal.info["sfreq"]
        if seconds > due and not journal.is_closed:
            due = seconds + _READ_AHEAD_SECONDS
            read_ahead(as_exported(journal, run, bads))
    return as_exported(journal, run, journal.footer.bads)
