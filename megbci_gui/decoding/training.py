"""Fit a recipe to recordings, and find out how good it is."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from megbci_gui.config.cleaning import Cleaning
from megbci_gui.core.scores import Score
from megbci_gui.core.types import FloatArray, IntArray, Progress, no_progress
from megbci_gui.decoding.dataset import Dataset, prepare
from megbci_gui.decoding.decoder import Decoder, fitted_state
from megbci_gui.decoding.estimators.lda import ShrinkageLda
from megbci_gui.decoding.examples import Examples
from megbci_gui.decoding.pooling import pool_recordings
from megbci_gui.decoding.recipes import check_options
from megbci_gui.decoding.results import Pattern, Validation
from megbci_gui.decoding.scoring import confusion_matrix
from megbci_gui.decoding.sensors import Sensors
from megbci_gui.decoding.trials import Classes
from megbci_gui.decoding.validation import held_out, judge, judged_rows, smoothed
from megbci_gui.storage.recording import Recording

# A control explains a score if it gets this share of the way there from chance.
_EXPLAINING_SHARE = 0.75


def train(
    recordings: Sequence[Recording],
    recipe: str,
    *,
    classes: Classes | None = None,
    options: Mapping[str, Any] | None = None,
    cleaning: Cleaning | None = None,
    bads: Sequence[str] = (),
    calibration_file: Path | None = None,
    cross_talk_file: Path | None = None,
    seed: int = 0,
    progress: Progress = no_progress,
) -> Decoder:
    """A decoder fitted on all the recordings' trials, with its cross-validated score.

    `classes` gives the labels of each class; by default a foreign file's labels are the classes.
    `cleaning` defaults to that of the first run's paradigm.
    """
    check_options(recipe, options or {})
    progress(0.0, "Checking the channels")
    pool = pool_recordings(recordings, cleaning, bads, calibration_file, cross_talk_file)
    reading = _stage(progress, 0.05, 0.5)
    dataset = prepare(
        recordings, recipe, classes=classes, options=options, pool=pool, progress=reading
    )
    method, examples = dataset.method, dataset.examples
    folds = method.folds(examples, seed % 2**32)
    outputs = held_out(method, examples, folds, _stage(progress, 0.5, 0.9))
    progress(0.9, "Fitting on all the trials")
    scored = examples.subset(examples.scored)
    model = method.fit(scored)
    validation = _validation(dataset, folds, outputs, method.pattern(model, scored))
    lean = type(method)(method.options, method.design)  # It keeps none of the training data.
    lean.reference = method.reference
    progress(1.0, "Trained")
    return Decoder(
        recipe,
        lean,
        fitted_state(model),
        pool.cleaning,
        dataset.repair,
        validation,
        Sensors.of(pool.info),
        tuple(recording.path.name for recording in recordings),
    )


def _stage(progress: Progress, start: float, stop: float) -> Progress:
    return lambda fraction, activity: progress(start + fraction * (stop - start), activity)


def _validation(
    dataset: Dataset, folds: list[IntArray], raw: FloatArray, pattern: Pattern | None
) -> Validation:
    method, examples = dataset.method, dataset.examples
    outputs = smoothed(method, examples, raw)
    score, rows = judge(method, examples, outputs), judged_rows(examples, outputs)
    true, predicted, confusion = examples.y[rows], outputs[0, rows], None
    if method.classifies:
        predicted = predicted.argmax(axis=1)
        confusion = confusion_matrix(true, predicted, outputs.shape[2])
    controls = _controls(dataset, folds[:1])
    extras = method.extra_scores(examples, raw)
    return Validation(
        score=score,
        confusion=confusion,
        true=true,
        predicted=predicted,
        pattern=pattern,
        n_trials=len(dataset.trials),
        dropped=dataset.dropped,
        controls=controls,
        extra_scores={name: replace(s, simulated=score.simulated) for name, s in extras.items()},
        warnings=tuple(_warnings(dataset, score, controls)),
        notices=tuple(dict.fromkeys(examples.context.notices)),
    )


def _controls(dataset: Dataset, folds: list[IntArray]) -> dict[str, Score]:
    """What a plain linear model makes of the EOG alone, and of the EMG alone, in the same folds."""
    method, examples = dataset.method, dataset.examples

    def fit_predict(training: Examples, X: FloatArray) -> FloatArray:
        model = ShrinkageLda() if method.classifies else make_pipeline(StandardScaler(), Ridge())
        model.fit(training.X, training.y)
        outputs: FloatArray = model.predict_proba(X) if method.classifies else model.predict(X)
        return outputs

    design, periphery = method.design, examples.context.periphery
    window = design.before + design.after, design.anchor is not None
    by_run = [
        periphery[run].control_features(examples.sample[examples.run == run], *window)
        for run in np.unique(examples.run)
    ]
    scores = {}
    for kind in by_run[0]:
        if all(kind in run and run[kind].shape[1] == by_run[0][kind].shape[1] for run in by_run):
            control = replace(examples, X=np.concatenate([run[kind] for run in by_run]))
            outputs = held_out(method, control, folds, fit_predict=fit_predict)
            scores[kind] = judge(method, control, outputs)
    return scores


def _warnings(dataset: Dataset, score: Score, controls: dict[str, Score]) -> list[str]:
    warnings = []
    if not score.beats_chance:
        warnings.append(
            f"The score, {score.format(score.value)}, is no better than chance. "
            "Check the signal and the triggers, or record more trials."
        )
    paradigm = dataset.examples.context.paradigm
    advice = {"EOG": "keep their eyes on the centre"}
    if paradigm and paradigm.imagined:
        advice["EMG"] = "keep the hand still"
    for kind, control in controls.items():
        enough = control.value - control.chance >= _EXPLAINING_SHARE * (score.value - score.chance)
        if kind in advice and score.beats_chance and control.beats_chance and enough:
            warnings.append(
                f"The {kind} alone scores {control.format(control.value)}, so the decoder may not "
                f"be reading the brain. Ask the subject to {advice[kind]}, and record again."
            )
    if (n_dropped := len(dataset.dropped)) > len(dataset.trials):
        warnings.append(
            f"{n_dropped} of {n_dropped + len(dataset.trials)} trials were dropped. "
            "Look at their reasons before recording more."
        )
    return warnings
