"""Run a decoder over recordings, exactly as it would run live, and score it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import confusion_matrix

from megbci_gui.core.control import Control
from megbci_gui.core.errors import MegbciError, collect_notices, suggest
from megbci_gui.core.events import DECODER_LABELS, GAP, Event
from megbci_gui.core.scores import Score
from megbci_gui.core.types import FloatArray, IntArray, Progress, check_progress, no_progress
from megbci_gui.decoding.decoder import Decoder, check_is_decoder
from megbci_gui.decoding.prediction import check_recording, known_trials
from megbci_gui.decoding.stream.head_events import with_head_events
from megbci_gui.decoding.stream.windows import chunk_size, stream_events
from megbci_gui.decoding.training.duplicates import without_copies
from megbci_gui.decoding.training.features import owners
from megbci_gui.decoding.training.overlap import distinct_share, timeline
from megbci_gui.decoding.training.pooling import head_notices
from megbci_gui.decoding.training.scores import discounted
from megbci_gui.decoding.training.trials import Classes, as_classes, cue_labels, relabelled
from megbci_gui.storage.external.head_coils import with_late_coils
from megbci_gui.storage.reading import Data, open_recordings
from megbci_gui.storage.recording import Recording

Answer = str | tuple[float, ...]


def decode(
    decoder: Decoder,
    recording: Recording,
    block: int | None = None,
    classes: Classes | None = None,
    feedback: bool | None = None,
) -> Iterator[tuple[int, list[Control]]]:
    """For each block of samples in turn, how many are done and the new outputs.

    `feedback` is as in `Decoder.start`. By default a run of ours gives what it gave live.
    """
    check_recording(decoder.spec, recording)
    stream = decoder.start(recording.info, recording.protected if feedback is None else feedback)
    recording = relabelled(recording, {**decoder.spec.classes, **(classes or {})})
    if recording.paradigm:
        events = list(filter(reaches_decoder, recording.events))
    else:
        trials = known_trials(decoder.pipeline, recording, classes)
        events = stream_events(decoder.spec, recording, trials)
    for event in with_head_events(events, recording, decoder.cleaning):
        stream.mark(event)
    for start, data in recording.chunks(block or chunk_size(recording)):
        yield start + data.shape[1], stream.push(data)


def reaches_decoder(event: Event) -> bool:
    """In a run of ours, a decoder hears of trials and of the engine's events, not of markers."""
    from_engine = event.origin == "clock" and (event.label == GAP or event.label in DECODER_LABELS)
    return event.trial is not None or from_engine


@dataclass(frozen=True, slots=True)
class Prediction:
    """A decoder's answer for one trial or hop.

    Attributes
    ----------
    sample : int
        The last that its window used.
    predicted, true : str | tuple of float
        A class's name, or x and y. `true` is None where it is unknown or is not scored.
    values : tuple of float
        The probabilities, in the order of `Decoder.outputs`, or x and y.
    run : int
        The index of its recording.
    """

    sample: int
    predicted: Answer
    true: Answer | None
    values: tuple[float, ...]
    run: int


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` found.

    Attributes
    ----------
    score : Score | None
        None if no trial's class is known.
    predictions : list of Prediction
        One for each trial, or each hop, in the recordings' order.
    confusion : array, shape (n_classes, n_classes) | None
        Counts, with a row for each true class.
    notices : tuple of str
        What to know before believing the score.
    """

    score: Score | None
    predictions: list[Prediction]
    confusion: IntArray | None
    notices: tuple[str, ...]

    def __repr__(self) -> str:
        counts = f"{len(self.predictions)} predictions, {len(self.notices)} notices"
        return f"<Evaluation | {self.score or 'no score'}; {counts}>"


class _ScoredTrial(NamedTuple):
    run: int
    rows: list[int]  # of the run's controls
    true: NDArray[Any]
    outputs: FloatArray  # (n_rows, n_outputs)
    span: tuple[int, int]  # its first and its last sample


def evaluate(
    decoder: Decoder,
    recordings: Data,
    *,
    classes: Classes | None = None,
    progress: Progress = no_progress,
) -> Evaluation:
    """Run a decoder over recordings from start to end, and score it where the truth is known.

    It runs as it would live, but without the hand's guard and its learning from finished trials.

    Parameters
    ----------
    decoder : Decoder
        From `train` or `load_decoder`.
    recordings : Raw | Epochs | path | BIDSPath | Recording, or a list of them
        Data that the decoder was not trained on.
    classes : dict of str to list of str, optional
        The labels of the decoder's classes, where they differ from training's.
    progress : callable
        As in `train`.

    Returns
    -------
    Evaluation
    """
    check_is_decoder(decoder)
    check_progress(progress)
    recordings, classes = open_recordings(recordings), as_classes(classes)
    if decoder.bad_channels.without_coils:
        recordings = [with_late_coils(recording) for recording in recordings]
    _check_classes(decoder, [relabelled(recording, classes) for recording in recordings], classes)
    # The same file may be named twice for its predictions, but it is scored once.
    distinct, notices = without_copies(recordings, refuse=False)
    notices += head_notices(decoder.cleaning, decoder.dev_head_t, distinct, "training")
    notices += decoder.alignment_doubts(distinct)
    predictions: list[Prediction] = []
    scored: list[_ScoredTrial] = []
    for run, recording in enumerate(recordings):
        controls: list[Control] = []
        # Not as in feedback, where the hand's threshold is told the classes of earlier trials.
        with collect_notices() as told:
            for done, new in decode(decoder, recording, classes=classes, feedback=False):
                share = done / recording.n_samples
                progress((run + share) / len(recordings), f"Decoding {recording.path.name}")
                controls += new
        notices += told
        if 10 * sum(control.no_signal for control in controls) > len(controls):
            notices.append(
                f"In much of {recording.path.name} the sensors are dead, or their scale is far "
                "from that in training. Check the file's units, and that it is filtered as the "
                "training data were."
            )
        own = []
        if any(recording is each for each in distinct):
            own = list(_scored_trials(decoder, run, recording, classes, controls))
            notices += _training_notices(decoder, recording)
        scored += own
        predictions += _predictions(decoder, run, controls, own)
    if not scored:
        notices.append("No trial has a class that the decoder knows, so there is no score.")
        return Evaluation(None, predictions, None, tuple(notices))
    score, confusion = _score(decoder, recordings, scored)
    return Evaluation(score, predictions, confusion, tuple(notices))


def _scored_trials(
    decoder: Decoder,
    run: int,
    recording: Recording,
    classes: Classes | None,
    controls: list[Control],
) -> Iterator[_ScoredTrial]:
    recipe = decoder.pipeline
    trials = known_trials(recipe, recording, classes)
    owner = owners(recipe, trials, controls)
    for index, trial in enumerate(trials):
        rows = np.flatnonzero(owner == index).tolist()
        if rows and trial.label and not trial.dropped:
            true = recipe.targets(recording, trial, np.array([controls[r].sample for r in rows]))
            outputs = np.array([controls[row].values for row in rows])
            start, stop = recipe.span(trial)
            yield _ScoredTrial(run, rows, true, outputs, (start, stop - 1))


def _predictions(
    decoder: Decoder, run: int, controls: list[Control], scored: list[_ScoredTrial]
) -> Iterator[Prediction]:
    classifies = decoder.pipeline.classifies
    truths: dict[int, Answer] = {}
    for trial in scored:
        for row, true in zip(trial.rows, trial.true.tolist(), strict=True):
            truths[row] = decoder.outputs[true] if classifies else tuple(true)
    for row, control in enumerate(controls):
        answer = decoder.outputs[np.argmax(control.values)] if classifies else control.values
        yield Prediction(control.sample, answer, truths.get(row), control.values, run)


def _score(
    decoder: Decoder, recordings: Sequence[Recording], scored: list[_ScoredTrial]
) -> tuple[Score, IntArray | None]:
    true = np.concatenate([trial.true for trial in scored])
    outputs = np.concatenate([trial.outputs for trial in scored])
    numbers = np.repeat(np.arange(len(scored)), [len(trial.rows) for trial in scored])
    score = decoder.pipeline.score(true, outputs[None], numbers, False)
    score = replace(score, simulated=any(each.simulated for each in recordings))
    if not decoder.pipeline.classifies:
        return score, None
    firsts, lasts = np.array([trial.span for trial in scored]).T
    ends = timeline(recordings, np.array([trial.run for trial in scored]), lasts)
    score = discounted(score, distinct_share(ends - (lasts - firsts + 1), ends))
    labels = np.arange(len(decoder.outputs))
    return score, confusion_matrix(true, outputs.argmax(axis=1), labels=labels)


def _training_notices(decoder: Decoder, recording: Recording) -> list[str]:
    name = recording.path.name
    if decoder.probes and decoder.probes.are_in(recording):
        return [
            f"The decoder was trained on {name}, or on a copy of its samples, so its score here "
            "is too high."
        ]
    if not decoder.probes and name in decoder.trained_on:
        return [
            f"The decoder was trained on a file named {name}. If this is that file, its score "
            "here is too high."
        ]
    return []


def _check_classes(
    decoder: Decoder, recordings: Sequence[Recording], given: Classes | None
) -> None:
    found = cue_labels(recordings)
    for name, members in (given or {}).items():
        if decoder.pipeline.classifies and name not in decoder.outputs:
            raise MegbciError(f"The decoder has no class {name}. {suggest(name, decoder.outputs)}")
        absent = [label for label in members if label not in found]
        if absent:
            raise MegbciError(f"No trial has the label {absent[0]}. {suggest(absent[0], found)}")
