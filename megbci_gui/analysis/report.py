"""One self-contained HTML file on a run, an external recording or a subject's session."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from megbci_gui.analysis.dataset import AnalysisOptions, Dataset
from megbci_gui.analysis.figures import ANALYSES, task_of
from megbci_gui.analysis.reporting import files, runs
from megbci_gui.analysis.reporting.methods import checklist, methods
from megbci_gui.analysis.reporting.page import Section, render
from megbci_gui.analysis.reporting.signal import signal_quality
from megbci_gui.analysis.reporting.trials import trial_counts
from megbci_gui.analysis.reporting.verdict import verdict
from megbci_gui.analysis.result import Result
from megbci_gui.analysis.trajectories import has_paths
from megbci_gui.core.control import OutputType
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.folders import files_in
from megbci_gui.core.types import Progress, no_progress
from megbci_gui.decoding.decoder import Decoder
from megbci_gui.decoding.files import load_decoder
from megbci_gui.decoding.training.pooling import with_classes
from megbci_gui.storage.blinding import folder_for_looks, refuse_hidden, seen
from megbci_gui.storage.disk import as_path
from megbci_gui.storage.patients import find_patient
from megbci_gui.storage.reading import Data, listed, open_recording
from megbci_gui.storage.recording import Recording
from megbci_gui.storage.runs import open_run

_Part = tuple[str, Callable[[], Result | None]]

# Each paradigm gets its own papers' analyses. The console offers all that fit.
_RHYTHMS = ("spectrograms", "modulation_depth")
_REACHES = (
    *("evoked_traces", "evoked_maps", "spectrograms", "tuning", "accuracy_per_sensor"),
    *("accuracy_over_time", "accuracy_averaged", "planning", "information", "features"),
    "meg_eeg",
)
_ANALYSES: dict[OutputType | None, tuple[str, ...]] = {
    "grasp": (*_RHYTHMS, "learning_curve"),
    "direction": ("trajectories", *_REACHES, "learning_curve"),
    "rhythm": (*_RHYTHMS, "learning_curve"),
    "trajectory": ("trajectories", "learning_curve"),
    "yesno": (*_RHYTHMS, "sam", "learning_curve"),
    None: (*_REACHES, "modulation_depth", "learning_curve"),
}


def write_report(
    paths: Data,
    decoder_file: Decoder | Path | str | None = None,
    progress: Progress = no_progress,
    out: Path | str | None = None,
) -> Path:
    """Write a report on recordings, or on the latest session in a study's or subject's folder.

    While a study is blind, the report holds only the recordings' quality.

    Parameters
    ----------
    paths : Raw | Epochs | path | BIDSPath | Recording, or a list of them
    decoder_file : path | Decoder, optional
        By default, the decoder that the runs used or trained.
    progress : callable
        As in `train`.
    out : path, optional
        A folder, or a file, which may replace an earlier report and nothing else. By default the
        report gets a new name in the study or, for other recordings, in the working folder.

    Returns
    -------
    Path
    """
    out = None if out is None else as_path(out, "out")
    files.check_destination(out)
    decoder = decoder_file
    if decoder is not None and not isinstance(decoder, Decoder):
        decoder = load_decoder(decoder)
    given = listed(paths)
    covered, notices = files.covered([each for each in given if isinstance(each, Path)])
    others = [each for each in given if not isinstance(each, Path)]
    refuse_hidden(path for path in covered if path.suffix == ".journal")
    report = Report([*covered, *others], decoder, progress)
    html, last = report.html(notices), report.stored[-1] if report.stored else None
    out = out or (folder_for_looks(last.paths.study) if last else None)
    return files.save(html, report.recordings[0].path, last, out)


class Report:
    """A part that fails becomes a warning in its place, and the rest is still written."""

    def __init__(self, paths: Sequence[Data], decoder: Decoder | None, progress: Progress) -> None:
        self._progress, self._fraction, self._activity = progress, 0.0, "Report"
        self._cancelled = False
        self._problems: list[str] = []
        self.recordings = self._open(paths)
        self.stored = [seen(run) for each in self.recordings if (run := open_run(each.path))]
        self._is_blind = any(run.is_hidden for run in self.stored)
        self._decoder = None if self._is_blind else decoder or self._last_decoder()

    def html(self, notices: Sequence[str]) -> str:
        """The whole page. A part that fails is replaced by its error."""
        parts, sections = list(self._parts()), []
        for index, (title, make) in enumerate(parts):
            self._fraction, self._activity = index / len(parts), f"Report: {title.lower()}"
            self._tell()
            if section := self._section(title, make):
                sections.append(section)
        title, subtitle = self._heading()
        simulated = any(recording.simulated for recording in self.recordings)
        return render(title, " ".join([subtitle, *notices]), simulated, self._problems, sections)

    def _open(self, paths: Sequence[Data]) -> list[Recording]:
        recordings = []
        for path in paths:
            try:
                recordings.append(open_recording(path))
            except MegbciError as error:
                self._problems.append(str(error))
        if not recordings:
            raise MegbciError(self._problems[0])
        return recordings

    def _last_decoder(self) -> Decoder | None:
        """That of the last closed-loop run, or else the newest trained on one of these runs."""
        used = [run.decoder_file for run in reversed(self.stored) if run.decoder_file]
        folders = {run.paths.folder.parent for run in self.stored}
        trained = [file for folder in folders for file in files_in(folder, "*.decoder")]
        names = {recording.path.name for recording in self.recordings}
        for file in used or sorted(trained, key=lambda file: -file.stat().st_mtime):
            try:
                decoder = load_decoder(file)
            except MegbciError as error:
                self._problems += [str(error)] if used else []
            else:
                if used or names & set(decoder.trained_on):
                    return decoder
        return None

    def _parts(self) -> Iterator[_Part]:
        recordings, stored, decoder = self.recordings, self.stored, self._decoder
        quality: list[_Part] = [
            ("Trials kept and dropped", partial(trial_counts, recordings, decoder)),
            ("Signal quality", partial(signal_quality, recordings, self._tell)),
            ("Timing", partial(runs.timing, stored)),
            ("Notes", partial(runs.notes, recordings)),
        ]
        datasets = list(self._datasets())
        yield "Verdict", partial(verdict, recordings, stored, decoder, datasets)
        yield "Recordings", partial(runs.overview, recordings, stored)
        if self._is_blind:
            yield "Ratings", partial(runs.ratings, stored)
            yield from quality
            return
        yield "Closed loop", partial(runs.closed_loop, stored)
        yield "Ratings", partial(runs.ratings, stored)
        if closed := [run.path for run in stored if run.header.loop == "closed"]:
            yield "Closed-loop paths", partial(self._steered, closed)
        if decoder:
            yield "Decoder", partial(ANALYSES["decoder"].run, Dataset(recordings, decoder))
        yield from quality
        for dataset in datasets:
            yield from _analyses(dataset)
        yield "Methods", partial(methods, stored, decoder)
        yield "CRED-nf checklist", partial(checklist, stored, decoder)
        yield "Settings", partial(runs.settings, stored)

    def _steered(self, paths: Sequence[Path]) -> Result | None:
        dataset = Dataset([each for each in self.recordings if each.path in paths])
        if not has_paths(dataset):
            return None
        return replace(ANALYSES["trajectories"].run(dataset), title="Closed-loop paths")

    def _datasets(self) -> Iterator[Dataset]:
        """For each task, its open-loop runs, or its closed-loop ones if it has no others."""
        closed = {run.path for run in self.stored if run.header.loop == "closed"}
        whose = {(run.paths.study, run.header.subject) for run in self.stored}
        patient = find_patient(*whose.pop()) if len(whose) == 1 else None
        anatomy = patient.anatomy if patient else None
        for task in dict.fromkeys(map(task_of, with_classes(self.recordings))):
            own = [recording for recording in self.recordings if task_of(recording) == task]
            chosen = [recording for recording in own if recording.path not in closed] or own
            yield Dataset(chosen, self._decoder, AnalysisOptions(anatomy=anatomy), self._tell)

    def _tell(self, fraction: float = 0.0, activity: str = "") -> None:
        """Steps inside a part only give the caller its chance to cancel."""
        self._cancelled = True
        self._progress(self._fraction, self._activity)
        self._cancelled = False

    def _section(self, title: str, make: Callable[[], Result | None]) -> Section | None:
        try:
            result = make()
            return Section.of(result) if result else None
        except Exception as error:
            if self._cancelled:
                raise
            reason = str(error) if isinstance(error, MegbciError) else repr(error)
            return Section(Result(title, warnings=(f"This part failed. {reason}",)), None)

    def _heading(self) -> tuple[str, str]:
        if not self.stored:
            return ", ".join(each.path.name for each in self.recordings), "Not a run of megbci."
        first = self.stored[0]
        subjects = dict.fromkeys(run.paths.participant for run in self.stored)
        paradigms = (run.header.paradigm for run in self.stored)
        tasks = dict.fromkeys(p.title or p.name if p else "No task" for p in paradigms)
        when = f"{first.started.astimezone():%Y-%m-%d %H:%M %Z}"
        return (
            f"{', '.join(tasks)}: {', '.join(subjects)}",
            f"{when}; rig: {first.header.rig.name}.",
        )


def _analyses(dataset: Dataset) -> Iterator[_Part]:
    def run(name: str) -> Result | None:
        analysis = ANALYSES[name]
        return None if analysis.final_obstacle(dataset) else analysis.run(dataset)

    def introduce() -> Result | None:
        if dataset.output_type == "trajectory" or not any(dataset.cued):
            return None
        if obstacle := ANALYSES["evoked_traces"].final_obstacle(dataset):
            return Result("Analyses", f"There is no analysis of the trials: {obstacle}.")
        names = ", ".join(runs.run_name(recording) for recording in dataset.recordings)
        return Result("Analyses", f"The analyses below use {names}. {dataset.describe()}")

    yield "Analyses", introduce
    names = _ANALYSES.get(dataset.output_type, _ANALYSES["direction"])
    if dataset.head_model.anatomy:
        names = tuple(dict.fromkeys([*names, "coregistration", "sam"]))
    for name in names:
        yield ANALYSES[name].title, partial(run, name)
