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
from megbci_gui.core.channels import brain_picks
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.scores import Score
from megbci_gui.core.types import FloatArray, IntArray, Progress, no_progress
from megbci_gui.decoding.dataset import Dataset, prepare
from megbci_gui.decoding.decoder import Decoder, fitted_state
from megbci_gui.decoding.duplicates import take_probes, without_copies
from megbci_gui.decoding.estimators.lda import ShrinkageLda
from megbci_gui.decoding.examples import Examples
from megbci_gui.decoding.pooling import Pool, pool_recordings
from megbci_gui.decoding.recipes import check_options
from megbci_gui.decoding.results import Pattern, Validation
from megbci_gui.decoding.scoring import confusion_matrix
from megbci_gui.decoding.sensors import Sensors
from megbci_gui.decoding.trials import Classes
from megbci_gui.decoding.validation import held_out, judge, judged_rows, smoothed
from megbci_gui.dsp.layout import non_motor_picks
from megbci_gui.storage.recording import Recording

# A control explains a score if it gets this share of the way there from chance.
_EXPLAINING_SHARE = 0.75
NON_MOTOR = "non-motor sensors"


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
    recordings, copies = without_copies(recordings)
    pool = pool_recordings(recordings, cleaning, bads, calibration_file, cross_talk_file)
    pool = replace(pool, notices=(*copies, *pool.notices))
    reading = _stage(progress, 0.05, 0.4)
    dataset = prepare(
        recordings, recipe, classes=classes, options=options, pool=pool, progress=reading
    )
    method, examples = dataset.method, dataset.examples
    folds = method.folds(examples, seed % 2**32)
    outputs = held_out(method, examples, folds, _stage(progress, 0.4, 0.7))
    method.reference |= method.calibrate(examples, outputs[0])
    controls = _controls(dataset, folds[:1])
    controls |= _non_motor_control(dataset, recipe, pool, seed, _stage(progress, 0.7, 0.9))
    progress(0.9, "Fitting on all the trials")
    scored = examples.subset(examples.scored)
    model = method.fit(scored)
    validation = _validation(dataset, controls, outputs, method.pattern(model, scored))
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
        take_probes(recordings, method.design.channels[0]),
    )


def _stage(progress: Progress, start: float, stop: float) -> Progress:
    return lambda fraction, activity: progress(start + fraction * (stop - start), activity)


def _validation(
    dataset: Dataset, controls: dict[str, Score], raw: FloatArray, pattern: Pattern | None
) -> Validation:
    method, examples = dataset.method, dataset.examples
    outputs = smoothed(method, examples, raw)
    score, rows = judge(method, examples, outputs), judged_rows(examples, outputs)
    true, predicted, confusion = examples.y[rows], outputs[0, rows], None
    if method.classifies:
        predicted = predicted.argmax(axis=1)
        confusion = confusion_matrix(true, predicted, outputs.shape[2])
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


def _non_motor_control(
    dataset: Dataset, recipe: str, pool: Pool, seed: int, progress: Progress
) -> dict[str, Score]:
    """The same recipe's score on the sensors that lie far from the hand areas, if any do."""
    context, info = dataset.examples.context, pool.info.copy()
    if not (picks := non_motor_picks(info)).size:
        return {}
    info["bads"] = [
        info["ch_names"][pick] for pick in np.setdiff1d(brain_picks(info, False), picks)
    ]
    options = dataset.method.options.model_dump() | dataset.method.control_options

    def tell(fraction: float, activity: str) -> None:
        progress(fraction, "Scoring the non-motor sensors")

    try:
        control = prepare(
            context.recordings,
            recipe,
            classes=dataset.classes,
            options=options,
            pool=replace(pool, info=info),
            progress=_stage(tell, 0.0, 0.5),
        )
        method, examples = control.method, control.examples
        folds = method.folds(examples, seed % 2**32)[:1]
        outputs = held_out(method, examples, folds, _stage(tell, 0.5, 1.0))
    except MegbciError as error:
        context.notices.append(f"The non-motor sensors could not be scored. {error}")
        return {}
    method.reference |= method.calibrate(examples, outputs[0])
    return {NON_MOTOR: judge(method, examples, smoothed(method, examples, outputs))}


def _warnings(dataset: Dataset, score: Score, controls: dict[str, Score]) -> list[str]:
    warnings = []
    if not score.beats_chance:
        warnings.append(
            f"The score, {score.format(score.value)}, is no better than chance. "
            "Check the signal and the triggers, or record more trials."
        )
    paradigm = dataset.examples.context.paradigm
    advice = {
        "EOG": "the brain. Ask the subject to keep their eyes on the centre, and record again",
        NON_MOTOR: "the motor cortex. Look at its pattern for vision, the eyes or muscles",
    }
    if paradigm and paradigm.imagined:
        advice["EMG"] = "the brain. Ask the subject to keep the hand still, and record again"
    for kind, control in controls.items():
        enough = control.value - control.chance >= _EXPLAINING_SHARE * (score.value - score.chance)
        if kind in advice and score.beats_chance and control.beats_chance and enough:
            warnings.append(
                f"The {kind} alone score{'' if kind == NON_MOTOR else 's'} "
                f"{control.format(control.value)}, so the decoder may not be reading "
                f"{advice[kind]}."
            )
    if (n_dropped := len(dataset.dropped)) > len(dataset.trials):
        warnings.append(
            f"{n_dropped} of {n_dropped + len(dataset.trials)} trials were dropped. "
            "Look at their reasons before recording more."
        )
    return warnings
