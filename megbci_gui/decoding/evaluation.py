"""Run a decoder over other recordings, exactly as it would run live, and score it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from megbci_gui.core.control import Control
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.scores import Score
from megbci_gui.core.types import IntArray, Progress, no_progress
from megbci_gui.decoding.dataset import owners
from megbci_gui.decoding.decoder import Decoder
from megbci_gui.decoding.duplicates import without_copies
from megbci_gui.decoding.offline import decode, known_trials
from megbci_gui.decoding.pooling import head_notices
from megbci_gui.decoding.scoring import confusion_matrix
from megbci_gui.decoding.trials import Classes, Trial, cue_labels, relabelled
from megbci_gui.storage.recording import Recording

Answer = str | tuple[float, ...]


@dataclass(frozen=True, slots=True)
class Prediction:
    """A class's name, or x and y. `true` is None where it is unknown or is not scored.

    `sample` is the last that the window used, in the recording that `run` indexes.
    """

    sample: int
    predicted: Answer
    true: Answer | None
    values: tuple[float, ...]
    run: int


@dataclass(frozen=True)
class Evaluation:
    """One prediction per trial in the files' order, or one per hop."""

    score: Score | None
    predictions: list[Prediction]
    confusion: IntArray | None
    notices: tuple[str, ...]


def evaluate(
    decoder: Decoder,
    recordings: Sequence[Recording],
    *,
    classes: Classes | None = None,
    progress: Progress = no_progress,
) -> Evaluation:
    """Predict every trial or hop, and score those whose class is known.

    `classes` gives the labels of the decoder's classes, where they differ from training's.
    """
    _check_classes(decoder, [relabelled(recording, classes) for recording in recordings], classes)
    # The same file may be named twice for its predictions, but it is scored once.
    scored, notices = without_copies(recordings, refuse=False)
    notices += head_notices(decoder.dev_head_t, scored, "training")
    predictions: list[Prediction] = []
    targets: list[NDArray[Any]] = []
    outputs, units = [], []
    for run, recording in enumerate(recordings):
        trials = known_trials(decoder, recording, classes)
        controls: list[Control] = []
        for done, new in decode(decoder, recording, classes=classes):
            share = done / recording.n_samples
            progress((run + share) / len(recordings), f"Decoding {recording.path.name}")
            controls += new
        if not any(recording is each for each in scored):
            trials = []
        if 10 * sum(control.no_signal for control in controls) > len(controls):
            notices.append(
                f"In much of {recording.path.name} the sensors are dead, or their scale is far "
                "from that in training. Check the file's units."
            )
        truths: dict[int, Answer] = {}
        for rows, wanted in _targets(decoder, recording, trials, controls):
            units.append(np.full(len(rows), len(targets)))
            targets.append(wanted)
            outputs.append(np.array([controls[row].values for row in rows]))
            truths |= {row: _answer(decoder, y) for row, y in zip(rows, wanted, strict=True)}
        for row, control in enumerate(controls):
            values = np.array(control.values)
            answer = _answer(decoder, values.argmax() if decoder.method.classifies else values)
            predictions += [
                Prediction(control.sample, answer, truths.get(row), control.values, run)
            ]
    for each in scored:
        if decoder.probes and decoder.probes.are_in(each):
            notices.append(
                f"The decoder was trained on {each.path.name}, or on a copy of its samples, so "
                "its score here is too high."
            )
        elif not decoder.probes and each.path.name in decoder.trained_on:
            notices.append(
                f"The decoder was trained on a file named {each.path.name}. If this is that file, "
                "its score here is too high."
            )
    if not targets:
        notices.append("No trial has a class that the decoder knows, so there is no score.")
        return Evaluation(None, predictions, None, tuple(notices))
    true, given, trial = map(np.concatenate, (targets, outputs, units))
    score = decoder.method.score(true, given[None], trial, False)
    confusion = None
    if decoder.method.classifies:
        confusion = confusion_matrix(true, given.argmax(axis=1), len(decoder.outputs))
    score = replace(score, simulated=any(each.simulated for each in recordings))
    return Evaluation(score, predictions, confusion, tuple(notices))


def _check_classes(
    decoder: Decoder, recordings: Sequence[Recording], given: Classes | None
) -> None:
    found = cue_labels(recordings)
    for name, members in (given or {}).items():
        if decoder.method.classifies and name not in decoder.outputs:
            raise MegbciError(f"The decoder has no class {name}. {suggest(name, decoder.outputs)}")
        if absent := [label for label in members if label not in found]:
            raise MegbciError(f"No trial has the label {absent[0]}. {suggest(absent[0], found)}")


def _targets(
    decoder: Decoder, recording: Recording, trials: list[Trial], controls: list[Control]
) -> Iterator[tuple[list[int], NDArray[Any]]]:
    """For each trial that can be scored, the indices of its controls and their right answers."""
    samples = np.array([control.sample for control in controls], dtype=int)
    owner = owners(decoder.method, trials, samples, [control.trial for control in controls])
    for index, trial in enumerate(trials):
        rows = np.flatnonzero(owner == index)
        if rows.size and trial.label and not trial.dropped:
            yield rows.tolist(), decoder.method.targets(recording, trial, samples[rows])


def _answer(decoder: Decoder, value: Any) -> Answer:
    return decoder.outputs[value] if decoder.method.classifies else tuple(value.tolist())
