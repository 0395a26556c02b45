"""Those of the console's jobs that take more than one call. `jobs.py` names them all."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from megbci_gui.analysis import figures
from megbci_gui.analysis.result import Result, Table
from megbci_gui.analysis.study.progress import measure_progress
from megbci_gui.analysis.study.progress_page import progress_result, write_progress
from megbci_gui.console.models.spectra import Spectra, mean_spectra
from megbci_gui.console.models.training import Training
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import Progress
from megbci_gui.decoding import evaluation
from megbci_gui.decoding.evaluation import Answer, Evaluation
from megbci_gui.decoding.files import load_decoder
from megbci_gui.decoding.training.trials import Classes
from megbci_gui.runtime.session.work import train_for_subject
from megbci_gui.storage.blinding import hides_decoder, refuse_hidden, refuse_scoring
from megbci_gui.storage.history import stored_runs
from megbci_gui.storage.layout import DERIVATIVES, EMPTY_ROOM, subject_of
from megbci_gui.storage.reading import open_recording
from megbci_gui.storage.runs import open_run


def study_progress(study: Path, progress: Progress) -> tuple[Result, Path]:
    """The figure of a study's progress, and its report."""
    found = measure_progress(study, progress=progress)
    return progress_result(found), write_progress(found, study / DERIVATIVES, study.name)[0]


def empty_room(study: Path) -> Spectra | None:
    """The spectra of the study's latest empty-room recording."""
    runs = stored_runs(study, EMPTY_ROOM)
    return mean_spectra(runs[-1].recording) if runs else None


def output_types(paths: Sequence[Path]) -> set[str]:
    """The types of decoder that these runs' tasks take; none if a file is not a run of ours."""
    paradigms = [(run := open_run(path)) and run.header.paradigm for path in paths]
    return {kind for p in paradigms if p for kind in p.output_types} if all(paradigms) else set()


def count_labels(paths: Sequence[Path]) -> Counter[str]:
    """How often each event label occurs in the recordings."""
    return Counter(event.label for path in paths for event in open_recording(path).events)


def obstacles(
    paths: Sequence[Path], decoder: Path | None, anatomy: str | None
) -> dict[str, str | None]:
    """Why each analysis does not fit the recordings, if it does not."""
    return figures.obstacles(paths, decoder, figures.AnalysisOptions(anatomy=anatomy))


def analyse(
    name: str,
    paths: Sequence[Path],
    decoder: Path | None,
    channels: tuple[str, ...],
    classes: Classes | None,
    anatomy: str | None,
    progress: Progress,
) -> Result:
    """Run one analysis on the recordings."""
    refuse_hidden(paths)
    if name == "decoder" and decoder and hides_decoder(decoder):
        raise MegbciError("The study is blind, so the scores of its decoders are hidden.")
    return figures.analyse(
        name, paths, decoder, figures.AnalysisOptions(channels, classes, anatomy), progress
    )


def train(
    paths: Sequence[Path],
    recipe: str,
    study: Path,
    settings: Training,
    classes: Classes | None,
    bads: tuple[str, ...],
    progress: Progress,
) -> Path:
    """Train as the first run's paradigm and rig would, but for `settings`; save in the study."""
    return train_for_subject(
        *(paths, recipe, study, subject_of(paths[0])),
        classes=classes,
        options=settings.options.get(recipe),
        cleaning=settings.cleaning,
        bads=bads,
        calibration_file=settings.calibration_file,
        cross_talk_file=settings.cross_talk_file,
        seed=settings.seed,
        progress=progress,
    )


def evaluate(
    decoder: Path, paths: Sequence[Path], classes: Classes | None, progress: Progress
) -> Evaluation:
    """Score a decoder file on the recordings."""
    refuse_hidden(paths)
    refuse_scoring(paths)
    return evaluation.evaluate(load_decoder(decoder), paths, classes=classes, progress=progress)


def export_predictions(evaluation: Evaluation, path: Path) -> None:
    """Write an evaluation's predictions as TSV."""

    def cells(answer: Answer | None) -> tuple[str | float | None, ...]:
        return answer if isinstance(answer, tuple) else (answer,) * len(axes)

    predictions = evaluation.predictions
    axes = ("_x", "_y") if any(isinstance(p.predicted, tuple) for p in predictions) else ("",)
    columns = [kind + axis for kind in ("predicted", "true") for axis in axes]
    rows = [(p.run + 1, p.sample, *cells(p.predicted), *cells(p.true)) for p in predictions]
    Table("Predictions", ("recording", "sample", *columns), rows).save(path)
