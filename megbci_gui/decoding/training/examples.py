"""Read recordings once, a piece at a time, into the examples of a recipe."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from megbci_gui.core.control import OUTPUT_NAMES
from megbci_gui.core.errors import MegbciError, notice
from megbci_gui.core.types import FloatArray, IntArray, Progress, no_progress, part_of
from megbci_gui.decoding.pipelines.base import Pipeline
from megbci_gui.decoding.recipes import check_options, find_recipe
from megbci_gui.decoding.stream.bad_channels import fit_bad_channel_model, pieces
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.decoding.stream.windows import (
    Window,
    WindowStream,
    chunk_size,
    stream_events,
    unlogged_head_events,
)
from megbci_gui.decoding.training.artifacts import ArtifactChannels, ArtifactCollector
from megbci_gui.decoding.training.data import Examples, TrainingData
from megbci_gui.decoding.training.trials import (
    Classes,
    Trial,
    choose_classes,
    ending_markers,
    find_movements,
    find_trials,
    relabelled,
)

_SURVEY_WINDOWS = 100
_NO_WINDOW = "no whole window"


class Prepared(NamedTuple):
    pipeline: Pipeline[Any]
    examples: Examples


def prepare(
    data: TrainingData,
    recipe: str,
    classes: Classes | None = None,
    options: Mapping[str, Any] | None = None,
    progress: Progress = no_progress,
) -> Prepared:
    """A recipe's pipeline and examples. Raises `MegbciError` if there are too few trials."""
    kind, settings = find_recipe(recipe), check_options(recipe, options or {})
    data = _with_trials(data, kind, classes)
    _check_counts(kind, data, recipe)
    pipeline = kind(settings, kind.plan(settings, data))
    inputs = data.cleaning.inputs(pipeline.spec.channels)
    data = replace(data, bad_channels=fit_bad_channel_model(data.recordings, inputs))
    pipeline.reference = pipeline.survey(_some_windows(pipeline.spec, data))
    examples = _read(pipeline, data, progress)
    _check_counts(kind, examples.data, recipe)
    return Prepared(pipeline, examples)


def _with_trials(
    data: TrainingData, kind: type[Pipeline[Any]], classes: Classes | None
) -> TrainingData:
    recordings = [relabelled(recording, classes) for recording in data.recordings]
    usual = kind.outputs or OUTPUT_NAMES.get(kind.output_type, ())
    chosen = choose_classes(recordings, usual, classes) if kind.classifies else {}
    find = find_trials if kind.classifies else find_movements
    cues = [label for members in chosen.values() for label in members]
    timed = any(event.duration > 1 for event in recordings[0].events if event.label in cues)
    if not timed and (ends := ending_markers(recordings[0], cues)[:5]):
        notice(f"A trial lasts until the next cue, or {' or '.join(ends)}.")
    trials = [find(recording, chosen or classes) for recording in recordings]
    outputs = tuple(chosen or usual)
    return replace(data, recordings=recordings, trials=trials, classes=chosen, outputs=outputs)


def _some_windows(spec: WindowSpec, data: TrainingData) -> Iterator[FloatArray]:
    length = spec.n_times * spec.step
    for recording in data.recordings:
        cleaner = data.cleaning.start(recording.info, spec.channels)
        for piece in pieces(recording, ceil(_SURVEY_WINDOWS / len(data.recordings)), length):
            if piece.shape[1] == length:
                cleaner.reset()
                yield cleaner.push(piece)


def _read(pipeline: Pipeline[Any], data: TrainingData, progress: Progress) -> Examples:
    """The examples of all runs. Their `data` knows the trials that had to be dropped."""
    all_trials, all_artifacts, features, columns = [], [], [], []
    targets: list[NDArray[Any]] = []
    for run, recording in enumerate(data.recordings):
        told = part_of(progress, run / len(data.recordings), (run + 1) / len(data.recordings))
        windows, artifacts = _windows(pipeline, data, run, told)
        samples = np.array([window.sample for window in windows], dtype=int)
        owner = owners(pipeline, data.trials[run], samples, [window.trial for window in windows])
        trials, number = [], np.full(len(windows), -1)
        known: dict[int, NDArray[Any]] = {}  # each kept trial's targets, by its first row
        for index, trial in enumerate(data.trials[run]):
            rows = np.flatnonzero(owner == index)
            trials.append(trial.drop(_fault(pipeline, data, run, artifacts, trial, len(rows))))
            if not trials[-1].dropped:
                number[rows] = len(targets) + len(known)
                known[rows[0]] = pipeline.targets(recording, trial, samples[rows])
        all_trials.append(trials)
        all_artifacts.append(artifacts)
        if known:
            targets += [known[row] for row in sorted(known)]
            scored = number >= 0
            latest = np.maximum.accumulate(
                np.where(scored, np.arange(len(scored)), scored.argmax())
            )
            rows = np.flatnonzero(scored | (not pipeline.spec.anchor))
            columns.append(
                np.array([scored, number[latest], np.full(len(scored), run), samples])[:, rows]
            )
            features += [windows[row].features for row in rows]
    is_scored, trial_of, run_of, sample = np.hstack([np.empty((4, 0), dtype=int), *columns])
    values: NDArray[Any] = np.concatenate(targets or [np.empty(0)])
    y = np.zeros((len(is_scored), *values.shape[1:]), values.dtype)
    y[is_scored > 0] = values
    data = replace(data, trials=all_trials, artifacts=all_artifacts)
    return Examples(np.array(features), y, is_scored > 0, trial_of, run_of, sample, data)


def _windows(
    pipeline: Pipeline[Any], data: TrainingData, run: int, progress: Progress
) -> tuple[list[Window], ArtifactChannels]:
    spec, recording, stride = pipeline.spec, data.recordings[run], 1
    if pipeline.classifies and not spec.anchor:
        n_hops = sum(each.n_samples for each in data.recordings) / spec.hop
        # Never so thin that a trial could fall between two windows.
        stride = min(ceil(n_hops / pipeline.most_windows), max(spec.before // spec.hop, 1))
    assert data.bad_channels is not None
    stream = WindowStream(
        spec, pipeline.extractor(), data.cleaning, data.bad_channels, recording.info, True, stride
    )
    events = stream_events(spec, recording, [t for t in data.trials[run] if not t.dropped])
    for event in (*events, *unlogged_head_events(recording, data.cleaning)):
        stream.mark(event)
    collector, windows = ArtifactCollector(recording.info), []
    for start, samples in recording.chunks(chunk_size(recording)):
        progress(start / recording.n_samples, f"Reading {recording.path.name}")
        collector.push(samples)
        windows += [window for window in stream.push(samples) if window.features is not None]
    return windows, collector.finish()


def _fault(
    pipeline: Pipeline[Any],
    data: TrainingData,
    run: int,
    artifacts: ArtifactChannels,
    trial: Trial,
    n_windows: int,
) -> str | None:
    anchor, paradigm = pipeline.spec.anchor, data.recordings[run].paradigm
    if anchor and trial.at(anchor) is None:
        return f"no {anchor}"
    if not n_windows:
        return _NO_WINDOW
    return artifacts.fault(
        trial, pipeline.span(trial), data.settings, bool(paradigm and paradigm.imagined)
    )


def owners(
    pipeline: Pipeline[Any],
    trials: Sequence[Trial],
    samples: IntArray,
    numbers: Sequence[int | None],
) -> IntArray:
    """For each window, the index of the trial that it is scored in, or -1."""
    if pipeline.spec.anchor:
        indices = {trial.number: index for index, trial in enumerate(trials)}
        return np.array([-1 if n is None else indices.get(n, -1) for n in numbers], dtype=int)
    owner = np.full(len(samples), -1)
    for index, trial in enumerate(trials):
        start, stop = pipeline.span(trial)
        first, last = np.searchsorted(samples, [start + pipeline.spec.before - 1, stop])
        owner[first:last] = index
        for bad_start, bad_stop in trial.bad_spans:
            first, last = np.searchsorted(samples, [bad_start, bad_stop + pipeline.spec.before])
            owner[first:last] = -1
    return owner


def _check_counts(pipeline: type[Pipeline[Any]], data: TrainingData, recipe: str) -> None:
    sound = data.sound_trials
    counts = Counter(trial.label for trial in sound)
    needed = pipeline.fewest_trials
    short = [f"{name} has {counts[name]}" for name in data.classes if counts[name] < needed]
    if not short and len(sound) >= needed:
        return
    problem = f"of each class, but {', '.join(short)}" if short else f"but has {len(sound)}"
    reasons = Counter(
        trial.dropped.split(" of ")[0] for run in data.trials for trial in run if trial.dropped
    )
    listed = ", ".join(f"{count} for {reason}" for reason, count in reasons.most_common())
    advice = "Record more, and train on all the runs."
    if reasons[_NO_WINDOW] > len(sound):
        advice = "They are too short for the recipe's window: change its options, or the recipe."
    raise MegbciError(
        f"Too few trials: {recipe} needs at least {needed} {problem}"
        f"{f' (dropped: {listed})' if listed else ''}. {advice}"
    )
