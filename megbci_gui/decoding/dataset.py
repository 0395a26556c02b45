"""Read recordings once, a piece at a time, into the examples of a recipe."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from megbci_gui.core.control import FAMILY_OUTPUTS
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import FloatArray, IntArray, Progress, no_progress
from megbci_gui.decoding.design import Context, Design
from megbci_gui.decoding.examples import Examples
from megbci_gui.decoding.method import Method
from megbci_gui.decoding.periphery import PeripheryCollector
from megbci_gui.decoding.pooling import Pool, pool_recordings
from megbci_gui.decoding.recipes import check_options, find_recipe
from megbci_gui.decoding.repair import RepairModel, fit_repair, pieces
from megbci_gui.decoding.results import Dropped
from megbci_gui.decoding.trials import (
    Classes,
    Trial,
    choose_classes,
    ending_markers,
    find_movements,
    find_trials,
    relabelled,
)
from megbci_gui.decoding.windows import Window, WindowStream, chunk_size, stream_events
from megbci_gui.storage.recording import Recording

# Past this, a classifier keeps only some of its windows, which overlap in any case.
_MOST_WINDOWS = 4000
_SURVEY_WINDOWS = 100
_NO_WINDOW = "no whole window"


@dataclass(frozen=True)
class Dataset:
    """`trials` are those kept, as `examples.trial` numbers them."""

    method: Method[Any]
    examples: Examples
    trials: tuple[Trial, ...]
    dropped: tuple[Dropped, ...]
    repair: RepairModel
    classes: Classes | None = None  # as the caller named them


def prepare(
    recordings: Sequence[Recording],
    recipe: str,
    *,
    classes: Classes | None = None,
    options: Mapping[str, Any] | None = None,
    pool: Pool | None = None,
    progress: Progress = no_progress,
) -> Dataset:
    """A recipe's examples. Raises `MegbciError` if there are too few trials to validate it."""
    entry, settings = find_recipe(recipe), check_options(recipe, options or {})
    pool = pool or pool_recordings(recordings)
    recordings = [relabelled(recording, classes) for recording in recordings]
    usual = FAMILY_OUTPUTS[entry.family]
    chosen = choose_classes(recordings, usual, classes) if entry.method.classifies else {}
    find = find_trials if entry.method.classifies else find_movements
    trials = [find(recording, chosen or classes) for recording in recordings]
    outputs, notices = tuple(chosen or usual), list(pool.notices)
    cues = [label for members in chosen.values() for label in members]
    if not any(event.duration > 1 for event in recordings[0].events if event.label in cues):
        ends = ending_markers(recordings[0], cues)[:5]
        notices += [f"A trial lasts until the next cue, or {' or '.join(ends)}."] * bool(ends)
    context = Context(recordings, pool.info, trials, chosen, outputs, pool.cleaning, notices)
    _check_counts(entry.method, context, recipe)
    method = entry.method(settings, entry.method.plan(settings, context))
    repair = fit_repair(recordings, pool.inputs(method.design.channels))
    method.reference = method.survey(_some_windows(method.design, recordings, pool))
    dataset = _Reader(method, context, pool, repair, progress).read()
    _check_counts(entry.method, context, recipe)
    return replace(dataset, classes=classes)


def _some_windows(
    design: Design, recordings: Sequence[Recording], pool: Pool
) -> Iterator[FloatArray]:
    length = design.n_times * design.step
    for recording in recordings:
        cleaner = pool.cleaning.start(recording.info, design.channels)
        for piece in pieces(recording, ceil(_SURVEY_WINDOWS / len(recordings)), length):
            if piece.shape[1] == length:
                cleaner.reset()
                yield cleaner.push(piece)


def owners(
    method: Method[Any], trials: Sequence[Trial], samples: IntArray, numbers: Sequence[int | None]
) -> IntArray:
    """For each window, the index of the trial that it is scored in, or -1."""
    if method.design.anchor:
        indices = {trial.number: index for index, trial in enumerate(trials)}
        return np.array([-1 if n is None else indices.get(n, -1) for n in numbers], dtype=int)
    owner = np.full(len(samples), -1)
    for index, trial in enumerate(trials):
        start, stop = method.span(trial)
        first, last = np.searchsorted(samples, [start + method.design.before - 1, stop])
        owner[first:last] = index
        for bad_start, bad_stop in trial.bad_spans:
            first, last = np.searchsorted(samples, [bad_start, bad_stop + method.design.before])
            owner[first:last] = -1
    return owner


class _Reader:
    """Reads the runs in turn. It marks in `context.trials` those that it has to drop."""

    def __init__(
        self,
        method: Method[Any],
        context: Context,
        pool: Pool,
        repair: RepairModel,
        progress: Progress,
    ) -> None:
        self._method, self._context, self._pool = method, context, pool
        self._repair, self._progress = repair, progress
        self._total = sum(recording.n_samples for recording in context.recordings)
        self._n_read = 0
        self._kept: list[Trial] = []
        self._features: list[FloatArray] = []
        self._targets: list[NDArray[Any]] = []
        self._columns: list[IntArray] = []  # scored, trial, run and sample

    def read(self) -> Dataset:
        context = self._context
        for run, recording in enumerate(context.recordings):
            windows = self._windows(recording, context.trials[run])
            self._label(run, recording, windows)
        scored, trial, runs, sample = np.hstack([np.empty((4, 0), dtype=int), *self._columns])
        known = np.concatenate(self._targets or [np.empty(0)])
        y = np.zeros((len(scored), *known.shape[1:]), known.dtype)
        y[scored > 0] = known
        examples = Examples(np.array(self._features), y, scored > 0, trial, runs, sample, context)
        dropped = tuple(
            Dropped(recording.path.name, each.number, each.cue, each.label, each.dropped)
            for recording, trials in zip(context.recordings, context.trials, strict=True)
            for each in trials
            if each.dropped
        )
        return Dataset(self._method, examples, tuple(self._kept), dropped, self._repair)

    def _windows(self, recording: Recording, trials: list[Trial]) -> list[Window]:
        method, design = self._method, self._method.design
        cleaning, info = self._pool.cleaning, recording.info
        thins = method.classifies and not design.anchor
        stride = ceil(self._total / design.hop / _MOST_WINDOWS) if thins else 1
        # Never so thin that a trial could fall between two windows.
        stride = min(stride, max(design.before // design.hop, 1))
        stream = WindowStream(
            design, method.extractor(), cleaning, self._repair, info, True, stride
        )
        for event in stream_events(design, recording, [t for t in trials if not t.dropped]):
            stream.mark(event)
        collector = PeripheryCollector(info)
        windows: list[Window] = []
        for _, data in recording.chunks(chunk_size(recording)):
            self._progress(self._n_read / self._total, f"Reading {recording.path.name}")
            self._n_read += data.shape[1]
            collector.push(data)
            windows += [window for window in stream.push(data) if window.features is not None]
        self._context.periphery.append(collector.finish())
        return windows

    def _label(self, run: int, recording: Recording, windows: list[Window]) -> None:
        method, trials = self._method, self._context.trials[run]
        samples = np.array([window.sample for window in windows], dtype=int)
        owner = owners(method, trials, samples, [window.trial for window in windows])
        number = np.full(len(windows), -1)
        targets = {}
        for index, trial in enumerate(trials):
            rows = np.flatnonzero(owner == index)
            trial = trials[index] = trial.drop(self._fault(recording, trial, len(rows)))
            if not trial.dropped:
                number[rows] = len(self._kept)
                self._kept.append(trial)
                targets[rows[0]] = method.targets(recording, trial, samples[rows])
        if not targets:
            return
        self._targets += [targets[row] for row in sorted(targets)]
        scored = number >= 0
        latest = np.maximum.accumulate(np.where(scored, np.arange(len(scored)), scored.argmax()))
        columns = np.array([scored, number[latest], np.full(len(scored), run), samples])
        rows = np.flatnonzero(scored | (not method.design.anchor))
        self._columns.append(columns[:, rows])
        self._features += [f for row in rows if (f := windows[row].features) is not None]

    def _fault(self, recording: Recording, trial: Trial, n_windows: int) -> str | None:
        anchor = self._method.design.anchor
        if anchor and trial.at(anchor) is None:
            return f"no {anchor}"
        if not n_windows:
            return _NO_WINDOW
        imagined = bool(recording.paradigm and recording.paradigm.imagined)
        span = self._method.span(trial)
        return self._context.periphery[-1].fault(trial, span, self._pool.settings, imagined)


def _check_counts(method: type[Method[Any]], context: Context, recipe: str) -> None:
    sound = context.sound_trials
    counts = Counter(trial.label for trial in sound)
    needed = method.fewest_trials
    short = [f"{name} has {counts[name]}" for name in context.classes if counts[name] < needed]
    if not short and len(sound) >= needed:
        return
    problem = f"of each class, but {', '.join(short)}" if short else f"but has {len(sound)}"
    reasons = Counter(
        trial.dropped.split(" of ")[0] for run in context.trials for trial in run if trial.dropped
    )
    listed = ", ".join(f"{count} for {reason}" for reason, count in reasons.most_common())
    advice = "Record more, and train on all the runs."
    if reasons[_NO_WINDOW] > len(sound):
        advice = "They are too short for the recipe's window: change its options, or the recipe."
    raise MegbciError(
        f"Too few trials: {recipe} needs at least {needed} {problem}"
        f"{f' (dropped: {listed})' if listed else ''}. {advice}"
    )
