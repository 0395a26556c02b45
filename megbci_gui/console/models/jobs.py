"""The functions that the console runs as jobs.

Each imports what it needs, so that the window never waits for those imports.
"""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from megbci_gui.config.rig import Rig, Stream
from megbci_gui.core.types import Progress
from megbci_gui.storage.layout import DERIVATIVES, EMPTY_ROOM, subject_of

if TYPE_CHECKING:
    from megbci_gui.analysis.enough import Enough
    from megbci_gui.analysis.result import Result
    from megbci_gui.console.models.spectra import Spectra
    from megbci_gui.console.models.training import Training
    from megbci_gui.decoding.evaluation import Answer, Evaluation
    from megbci_gui.runtime.replay.verify import Verdict

Classes = dict[str, Sequence[str]]


class Finding(NamedTuple):
    """A check's result in words, which the window can receive without importing the checks."""

    name: str
    outcome: str
    detail: str
    remedy: str


def load_runtime() -> None:
    """Import all that a session needs in the window's own process, which takes seconds."""
    for name in ("console.models.session", "dsp.layout", "dsp.spectra", "sources.triggers"):
        import_module(f"megbci_gui.{name}")


def recover(study: Path, progress: Progress) -> list[Path]:
    """Finish a study's interrupted runs."""
    from megbci_gui.storage import export

    return export.recover(study, progress)


def check(rig: Rig, study: Path, headless: bool, progress: Progress) -> list[Finding]:
    """Run the rig check."""
    from megbci_gui.runtime.checks import check_rig

    results = check_rig(rig, study, headless, progress)
    return [Finding(one.name, one.outcome, one.detail, one.remedy) for one in results]


def serve(
    source: str,
    protocol: str,
    port: int | None,
    rig: Rig,
    progress: Progress,
    stop: threading.Event,
) -> None:
    """Its one report of progress is the address at which it can be read."""
    from megbci_gui.runtime import serve as serving

    serving.serve(source, protocol, port, rig, 0, partial(progress, 1.0), stop)


def enough(run: Path, progress: Progress) -> Enough:
    """Judge whether a run so far holds enough data."""
    from megbci_gui.analysis.enough import enough_data

    return enough_data(run, progress)


def verify(run: Path, progress: Progress) -> Verdict:
    """Recompute a run, and compare it bit for bit."""
    from megbci_gui.runtime.replay import verify as verifying

    return verifying.verify(run, None, progress)


def report(paths: Sequence[Path], decoder: Path | None, progress: Progress) -> Path:
    """Write a report, and return its path."""
    from megbci_gui.analysis.report import write_report

    return write_report(paths, decoder, progress=progress)


def study_progress(study: Path, progress: Progress) -> tuple[Result, Path]:
    """The figure of a study's progress, and its report."""
    from megbci_gui.analysis.progress import measure_progress
    from megbci_gui.analysis.reporting.study import progress_result, write_progress

    found = measure_progress(study, progress=progress)
    return progress_result(found), write_progress(found, study / DERIVATIVES, study.name)[0]


def empty_room(study: Path) -> Spectra | None:
    """The spectra of the study's latest empty-room recording."""
    from megbci_gui.console.models.spectra import mean_spectra
    from megbci_gui.storage.history import stored_runs

    runs = stored_runs(study, EMPTY_ROOM)
    return mean_spectra(runs[-1].recording) if runs else None


def output_types(paths: Sequence[Path]) -> set[str]:
    """The types of decoder that these runs' tasks take; none if a file is not a run of ours."""
    from megbci_gui.storage.runs import open_run

    paradigms = [(run := open_run(path)) and run.header.paradigm for path in paths]
    return {kind for p in paradigms if p for kind in p.output_types} if all(paradigms) else set()


def count_labels(paths: Sequence[Path]) -> Counter[str]:
    """How often each event label occurs in the recordings."""
    from megbci_gui.storage.reading import open_recording

    return Counter(event.label for path in paths for event in open_recording(path).events)


def obstacles(
    paths: Sequence[Path], decoder: Path | None, anatomy: str | None
) -> dict[str, str | None]:
    """Why each analysis does not fit the recordings, if it does not."""
    from megbci_gui.analysis import figures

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
    from megbci_gui.analysis import figures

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
    from megbci_gui.config.paradigm import Cleaning
    from megbci_gui.runtime.session.work import train_for_subject
    from megbci_gui.storage.runs import open_run

    run = open_run(paths[0])
    subject = run.header.subject if run else subject_of(paths[0])
    stream, paradigm = (run.header.rig.stream, run.header.paradigm) if run else (Stream(), None)
    usual = paradigm.cleaning.model_dump() if paradigm else {}
    options = paradigm.recipe_options if paradigm and paradigm.recipe == recipe else {}
    return train_for_subject(
        *(paths, recipe, study, subject),
        classes=classes,
        options=options | settings.options.get(recipe, {}),
        cleaning=Cleaning.model_validate(usual | settings.cleaning) if settings.cleaning else None,
        bads=bads,
        calibration_file=settings.calibration_file or stream.calibration_file,
        cross_talk_file=settings.cross_talk_file or stream.cross_talk_file,
        seed=settings.seed,
        progress=progress,
    )


def evaluate(
    decoder: Path, paths: Sequence[Path], classes: Classes | None, progress: Progress
) -> Evaluation:
    """Score a decoder file on the recordings."""
    from megbci_gui.decoding import evaluation
    from megbci_gui.decoding.files import load_decoder
    from megbci_gui.storage.reading import open_recording

    recordings = [open_recording(path) for path in paths]
    return evaluation.evaluate(
        load_decoder(decoder), recordings, classes=classes, progress=progress
    )


def export_predictions(evaluation: Evaluation, path: Path) -> None:
    """Write an evaluation's predictions as TSV."""
    from megbci_gui.analysis.result import Table

    def cells(answer: Answer | None) -> tuple[str | float | None, ...]:
        return answer if isinstance(answer, tuple) else (answer,) * len(axes)

    predictions = evaluation.predictions
    axes = ("_x", "_y") if any(isinstance(p.predicted, tuple) for p in predictions) else ("",)
    columns = [kind + axis for kind in ("predicted", "true") for axis in axes]
    rows = [(p.run + 1, p.sample, *cells(p.predicted), *cells(p.true)) for p in predictions]
    Table("Predictions", ("recording", "sample", *columns), rows).save(path)
