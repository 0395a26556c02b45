"""From trials to examples: run the signal path over the recordings, a piece at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from numpy.typing import NDArray

from megbci_gui.core.events import Event
from megbci_gui.core.settings import Settings
from megbci_gui.core.types import FloatArray, IntArray, Progress, no_progress, part_of
from megbci_gui.decoding.pipelines.base import Recipe
from megbci_gui.decoding.stream.bad_channels import BadChannelModel, fit_bad_channel_model, pieces
from megbci_gui.decoding.stream.head_events import with_head_events
from megbci_gui.decoding.stream.windows import (
    Window,
    WindowStream,
    chunk_size,
    stream_events,
)
from megbci_gui.decoding.training.artifacts import ArtifactChannels, ArtifactCollector
from megbci_gui.decoding.training.data import NO_WINDOW, TrainingData
from megbci_gui.decoding.training.examples import Examples
from megbci_gui.decoding.training.overlap import timeline
from megbci_gui.decoding.training.released import PluginData, PluginExamples
from megbci_gui.decoding.training.trials import Trial
from megbci_gui.storage.recording import Recording

_SURVEY_WINDOWS = 100
# A stream hears of events this long before their samples. In a run under way they are final after
# as long again.
_EVENT_SECONDS = 10.0


@dataclass(frozen=True)
class Features:
    """What reading the samples gave. `data` now also knows the trials that they showed unfit."""

    recipe: Recipe[Any]
    data: TrainingData
    examples: Examples
    artifacts: Sequence[ArtifactChannels]  # of each recording
    bad_channels: BadChannelModel


class RunReader:
    """One recording's way through the signal path. It can be taken up again as the run grows."""

    def __init__(self, stream: WindowStream, recording: Recording, digest: str = "") -> None:
        """`digest` is of all else that the features depend on."""
        self._digest = digest
        self.windows: list[Window] = []
        self.artifacts = ArtifactCollector(recording.info)
        self._stream = stream
        self._n_read = 0
        self._heard: list[Event] = []
        self._lead = round(_EVENT_SECONDS * recording.sfreq)

    def can_go_on(self, digest: str, events: Sequence[Event]) -> bool:
        """Whether it has done just what a new reader of this digest and these events would have."""
        return digest == self._digest and self._heard == self._due(events, self._n_read)

    def read(
        self, recording: Recording, events: Sequence[Event], stop: int, progress: Progress
    ) -> None:
        """Go on to the sample `stop`. The events are in order."""
        size = chunk_size(recording)
        for start in range(self._n_read, stop, size):
            progress(start / stop, f"Reading {recording.path.name}")
            end = min(start + size, stop)
            for event in self._due(events, end)[len(self._heard) :]:
                self._heard.append(event)
                self.windows += self._stream.mark(event)
            self._push(recording.read_as_stored(start, end))

    def _push(self, samples: FloatArray) -> None:
        """Take the next samples of all channels, shape (n_channels, n_samples)."""
        self.artifacts.push(samples)
        self.windows += self._stream.push(samples)
        self._n_read += samples.shape[1]

    def _due(self, events: Sequence[Event], sample: int) -> list[Event]:
        return [event for event in events if event.sample < sample + self._lead]


# Readers that have begun on a run under way, one for the decoder and one for its control.
Readers = dict[tuple[Path, tuple[str, ...], int], RunReader]


def plan_recipe(kind: type[Recipe[Any]], options: Settings, data: TrainingData) -> Recipe[Any]:
    """The recipe with its sensors and windows, and with what else it needs of the headers."""
    if not kind.is_ours:
        data = PluginData(**vars(data))
    return kind(options, kind.plan(options, data)).for_training(data)


def read_features(
    recipe: Recipe[Any],
    data: TrainingData,
    progress: Progress = no_progress,
    readers: Readers | None = None,
) -> Features:
    """The examples of all runs. `readers` may have done the most of it, in `read_ahead`."""
    recipe, bad_channels = _surveyed(recipe, data)
    trials, windows, artifacts = [], [], []
    for run, recording in enumerate(data.recordings):
        told = part_of(progress, run / len(data.recordings), (run + 1) / len(data.recordings))
        reader, events = _reader(
            recipe, data, bad_channels, run, {} if readers is None else readers
        )
        reader.read(recording, events, recording.n_samples, told)
        windows.append([window for window in reader.windows if window.features is not None])
        artifacts.append(reader.artifacts.finish())
        trials.append(_judged_trials(recipe, data, run, windows[-1], artifacts[-1]))
    data = replace(data, trials=trials)
    examples = _examples(recipe, data, windows)
    if not recipe.is_ours:
        whole = PluginData(**vars(data), artifacts=artifacts, bad_channels=bad_channels)
        examples = PluginExamples(**vars(examples), data=whole)
    return Features(recipe, data, examples, artifacts, bad_channels)


def read_ahead(
    recipe: Recipe[Any], data: TrainingData, progress: Progress, readers: Readers
) -> None:
    """Read as much of the recordings, which may still be growing, as their end cannot change."""
    recipe, bad_channels = _surveyed(recipe, data)
    for run, recording in enumerate(data.recordings):
        reader, events = _reader(recipe, data, bad_channels, run, readers)
        settled = recording.n_samples - round(2 * _EVENT_SECONDS * recording.sfreq)
        reader.read(recording, events, settled - settled % chunk_size(recording), progress)


def _surveyed(recipe: Recipe[Any], data: TrainingData) -> tuple[Recipe[Any], BadChannelModel]:
    """Learn, with no labels, what the signal path starts from."""
    inputs = data.cleaning.inputs(recipe.spec.channels)
    reference = recipe.survey(_some_windows(recipe, data))
    return recipe.knowing(reference), fit_bad_channel_model(data.recordings, inputs)


def _some_windows(recipe: Recipe[Any], data: TrainingData) -> Iterator[FloatArray]:
    spec, count = recipe.spec, ceil(_SURVEY_WINDOWS / len(data.recordings))
    length = spec.n_times * spec.step
    for recording in data.recordings:
        cleaner = data.cleaning.start(recording.info, spec.channels)
        for piece in pieces(recording, count, length, early=recipe.surveys_early):
            if piece.shape[1] == length:
                cleaner.reset()
                yield cleaner.push(piece)


def _reader(
    recipe: Recipe[Any], data: TrainingData, model: BadChannelModel, run: int, readers: Readers
) -> tuple[RunReader, list[Event]]:
    """A run's reader, new unless one of `readers` fits, and the events that it must hear."""
    spec, recording, stride = recipe.spec, data.recordings[run], 1
    if recipe.classifies and not spec.anchor:
        n_hops = sum(each.n_samples for each in data.recordings) / spec.hop
        stride = max(
            ceil(n_hops / recipe.most_windows), round(recipe.thinning * spec.before / spec.hop)
        )
        # Never so thin that a trial could fall between two windows.
        stride = min(stride, max(spec.before // spec.hop, 1))
    events = stream_events(spec, recording, data.trials[run])
    events = with_head_events(events, recording, data.cleaning)
    events.sort(key=lambda event: event.sample)
    settings = spec.model_dump_json(), recipe.options.model_dump_json(), stride
    learnt = recipe.reference, data.cleaning.to_state(), model
    digest = joblib.hash((list(recording.info["bads"]), settings, learnt))
    key = recording.path, spec.channels, recipe.most_windows
    if key not in readers or not readers[key].can_go_on(digest, events):
        extractor, info = recipe.extractor(), recording.info
        stream = WindowStream(spec, extractor, data.cleaning, model, info, True, stride)
        readers[key] = RunReader(stream, recording, digest)
    return readers[key], events


def _judged_trials(
    recipe: Recipe[Any],
    data: TrainingData,
    run: int,
    windows: Sequence[Window],
    artifacts: ArtifactChannels,
) -> list[Trial]:
    """A run's trials, of which those with no window, or with an artifact, are now dropped."""
    anchor, paradigm = recipe.spec.anchor, data.recordings[run].paradigm
    imagined = bool(paradigm and paradigm.imagined)
    with_window = set(owners(recipe, data.trials[run], windows).tolist())
    trials = []
    for index, trial in enumerate(data.trials[run]):
        if anchor and trial.at(anchor) is None:
            trial = trial.drop(f"no {anchor}")
        elif index not in with_window:
            trial = trial.drop(NO_WINDOW)
        else:
            trial = trial.drop(artifacts.fault(trial, recipe.span(trial), data.settings, imagined))
        trials.append(trial)
    return trials


def _examples(recipe: Recipe[Any], data: TrainingData, windows: Sequence[list[Window]]) -> Examples:
    """A row for each window of a kept trial and, at every hop, for the windows between them."""
    spec, features = recipe.spec, []
    targets: list[NDArray[Any]] = []
    stops = []  # of the trials' windows, whose `sample` may lie up to a hop later
    columns: list[tuple[bool, int, int, int]] = []
    for run, recording in enumerate(data.recordings):
        samples = np.array([window.sample for window in windows[run]], dtype=int)
        owner = owners(recipe, data.trials[run], windows[run])
        numbers = np.full(len(samples), -1)
        latest = n_earlier = len(targets)
        for index in dict.fromkeys(owner[owner >= 0].tolist()):
            trial, rows = data.trials[run][index], owner == index
            if not trial.dropped:
                numbers[rows] = len(targets)
                targets.append(recipe.targets(recording, trial, samples[rows]))
                stops.append((trial.at(spec.anchor or "cue") or 0) + spec.after)
        has_trials = len(targets) > n_earlier
        for window, number in zip(windows[run], numbers.tolist(), strict=True):
            latest = latest if number < 0 else number
            if number >= 0 or (has_trials and not spec.anchor):
                columns.append((number >= 0, latest, run, window.sample))
                features.append(window.features)
    scored, trials, runs, samples = np.array(columns, dtype=int).reshape(-1, 4).T
    values = np.concatenate(targets or [np.empty(0, dtype=int)])
    y = np.zeros((len(scored), *values.shape[1:]), values.dtype)
    y[scored > 0] = values
    ends = np.array(stops, dtype=int) - 1 if spec.anchor else samples
    times = timeline(data.recordings, runs, ends)
    length = spec.before + spec.after
    return Examples(
        np.array(features), y, scored > 0, trials, runs, samples, times, length, spec.sfreq
    )


def owners(recipe: Recipe[Any], trials: Sequence[Trial], windows: Sequence[Any]) -> IntArray:
    """For each window or control, the index of the trial that it is scored in, or -1."""
    if recipe.spec.anchor:
        indices = {trial.number: index for index, trial in enumerate(trials)}
        return np.array([indices.get(window.trial, -1) for window in windows], dtype=int)
    samples = np.array([window.sample for window in windows], dtype=int)
    owner = np.full(len(samples), -1)
    for index, trial in enumerate(trials):
        start, stop = recipe.span(trial)
        first, last = np.searchsorted(samples, [start + recipe.spec.before - 1, stop])
        owner[first:last] = index
        for bad_start, bad_stop in trial.bad_spans:
            first, last = np.searchsorted(samples, [bad_start, bad_stop + recipe.spec.before])
            owner[first:last] = -1
    return owner
