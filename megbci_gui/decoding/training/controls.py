"""Could anything but the motor cortex explain a score? Other scores, and the warnings they give."""

from dataclasses import replace

import numpy as np
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from megbci_gui.core.channels import brain_picks
from megbci_gui.core.scores import Score
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.cautions import Caution
from megbci_gui.decoding.estimators.lda import ShrinkageLda
from megbci_gui.decoding.training.artifacts import cued_classes
from megbci_gui.decoding.training.data import TrainingData
from megbci_gui.decoding.training.examples import Examples
from megbci_gui.decoding.training.features import Features
from megbci_gui.decoding.training.scores import balanced_accuracy
from megbci_gui.decoding.training.validation import HeldOut, held_out, judge
from megbci_gui.dsp.layout import non_motor_picks, temporal_picks
from megbci_gui.storage.recording import Recording

NON_MOTOR, TEMPORAL = "non-motor sensors", "temporal sensors"
# A control explains a score if it gets this share of the way there from chance.
_EXPLAINING_SHARE = 0.75
_BRAIN_LEAD_SECONDS = 0.1


def plain_model(training: Examples, X: FloatArray) -> FloatArray:
    """The `FitPredict` of a linear model with no ideas of its own: LDA, or ridge regression.

    Features have shape (n, ...), and the outputs (n, n_outputs).
    """
    if training.y.ndim == 1:
        return ShrinkageLda().fit(training.X, training.y).predict_proba(X)
    ridge = make_pipeline(StandardScaler(), Ridge()).fit(training.X, training.y)
    outputs: FloatArray = ridge.predict(X)
    return outputs


def artifact_scores(features: Features, folds: IntArray) -> dict[str, Score]:
    """What a plain model makes of the EOG alone, and of the EMG alone, in the same folds.

    `folds` has the fold of each example, shape (n,).
    """
    recipe, examples = features.recipe, features.examples
    by_run = [
        features.artifacts[run].control_features(
            examples.sample[examples.run == run], examples.length, bool(recipe.spec.anchor)
        )
        for run in np.unique(examples.run)
    ]
    scores = {}
    for kind, first in by_run[0].items():
        if all(kind in run and run[kind].shape[1] == first.shape[1] for run in by_run):
            control = replace(examples, X=np.concatenate([run[kind] for run in by_run]))
            scores[kind] = judge(recipe, control, held_out(control, [folds], plain_model))
    return scores


def sensor_controls(data: TrainingData) -> dict[str, TrainingData]:
    """The same trials on each set of sensors that should say little of the hand, by its name.

    Few of the non-motor sensors see the auditory cortex, so sounds may call for another set.
    """
    sets = {NON_MOTOR: non_motor_picks(data.info)}
    if any(map(_sounds_go_with_classes, data.recordings)):
        sets[TEMPORAL] = temporal_picks(data.info)
    return {name: _on_sensors(data, picks) for name, picks in sets.items() if picks.size}


def _sounds_go_with_classes(recording: Recording) -> bool:
    if (paradigm := recording.paradigm) is None:
        return False
    had_feedback = recording.protected and not paradigm.task.hides_feedback
    return paradigm.cues_sound_different or (had_feedback and paradigm.grasps_get_a_sound)


def _on_sensors(data: TrainingData, picks: IntArray) -> TrainingData:
    info = data.info.copy()
    others = np.setdiff1d(brain_picks(info, exclude_bads=False), picks)
    info["bads"] = [info["ch_names"][pick] for pick in others]
    # Mapping the head would mix the motor sensors in, and takes time.
    return replace(data, info=info, cleaning=replace(data.cleaning, head=None))


def extra_scores(features: Features, found: HeldOut) -> dict[str, Score]:
    """The recipe's own further scores, and those of any decoder that drives the hand."""
    recipe = features.recipe
    scores = {}
    against_emg = _against_emg(features, found.outputs[0]) if recipe.drives_hand else None
    if against_emg:
        scores["against EMG"] = against_emg
    is_smoothed = not np.array_equal(found.raw, found.outputs, equal_nan=True)
    if is_smoothed and recipe.classifies and not recipe.spec.anchor:
        scores["with a fixed threshold"] = judge(recipe, features.examples, found.raw)
    return scores | recipe.extra_scores(features.examples, found.raw)


def _against_emg(features: Features, outputs: FloatArray) -> Score | None:
    """The score over all the trials' windows, with the EMG saying when the hand grasped.

    `outputs` are held-out probabilities, shape (n, 2).
    """
    data, examples = features.data, features.examples
    stretch = np.full(len(examples.y), -1)
    grasping = np.zeros(len(examples.y), dtype=int)
    for run in np.unique(examples.run):
        rows = np.flatnonzero(examples.run == run)
        cued = cued_classes(data.trials[run], examples.sample[rows])
        rows, cued = rows[cued >= 0], cued[cued >= 0]
        samples = examples.sample[rows]
        active = features.artifacts[run].emg_activity(samples, cued > 0)
        if active is None:
            return None
        # A grasp lasts from just before the EMG rises until it falls.
        ahead = np.minimum(samples + round(_BRAIN_LEAD_SECONDS * data.sfreq), len(active) - 1)
        grasping[rows] = active[samples] | active[ahead]
        stretch[rows] = stretch.max() + np.cumsum(np.diff(grasping[rows], prepend=-1) != 0)
    used = stretch >= 0
    return balanced_accuracy(grasping[used], outputs[used].argmax(axis=1), stretch[used], 2, True)


def warnings(
    data: TrainingData, score: Score, controls: dict[str, Score], confusion: IntArray | None
) -> list[Caution]:
    """What speaks against a decoder with these scores. `confusion` has a row per true class."""
    found = []
    if not score.beats_chance:
        text = (
            "The score is no better than chance. "
            "Check the signal and the triggers, or record more trials."
        )
        found.append(Caution(text, "chance"))
    paradigm = data.paradigm
    advice = {
        "EOG": "the brain. Ask the subject to keep their eyes on the centre, and record again",
        NON_MOTOR: "the motor cortex. Look at its pattern for vision, the eyes or muscles",
        TEMPORAL: "the motor cortex, but hearing. Train on runs in which all classes sound alike",
    }
    if paradigm and paradigm.imagined:
        advice["EMG"] = "the brain. Ask the subject to keep the hand still, and record again"
    for kind, control in controls.items():
        enough = control.value - control.chance >= _EXPLAINING_SHARE * (score.value - score.chance)
        if kind in advice and score.beats_chance and control.beats_chance and enough:
            text = (
                f"The {kind} alone score{'' if kind in (NON_MOTOR, TEMPORAL) else 's'} "
                f"{control.format(control.value)}, so the decoder may not be reading "
                f"{advice[kind]}."
            )
            found.append(Caution(text, "control"))
    never = [] if confusion is None else np.array(data.outputs)[np.diag(confusion) == 0]
    if len(never):
        text = (
            f"No trial of {' or '.join(never)} is decoded correctly, so the subject could never "
            "choose it. Record more, or try another recipe."
        )
        found.append(Caution(text, "never decoded"))
    n_dropped, n_kept = len(data.dropped), len(data.sound_trials)
    if n_dropped > n_kept:
        text = (
            f"{n_dropped} of {n_dropped + n_kept} trials were dropped. "
            "Look at their reasons before recording more."
        )
        found.append(Caution(text, "dropped trials"))
    return found
