"""MEG against EEG, and a subject's own data against other subjects' (Waldert et al. 2008)."""

from dataclasses import replace
from functools import partial

import mne
import numpy as np
from matplotlib.figure import Figure

from megbci_gui.analysis.dataset import FEWEST_TRIALS, Dataset
from megbci_gui.analysis.decodability import Evidence, recipe_evidence
from megbci_gui.analysis.drawing import GREY, SERIES, legend, short
from megbci_gui.analysis.result import Cell, Result, Table
from megbci_gui.core.channels import type_picks
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.scores import Score
from megbci_gui.decoding.training.pooling import pool_recordings
from megbci_gui.decoding.training.validation import cross_validate
from megbci_gui.storage.layout import subject_of
from megbci_gui.storage.recording import LazyRaw, Recording

Scores = dict[tuple[str, str], Score]


def meg_against_eeg(dataset: Dataset) -> Result:
    """The recipe's accuracy on the MEG, the EEG and both."""
    without_meg = pool_recordings([_without_meg(recording) for recording in dataset.recordings])
    meg, eeg = (
        recipe_evidence(features.recipe, features.examples)
        for features in (dataset.features, dataset.features_of(without_meg))
    )
    recipe = dataset.recipe[0]
    scores = {("MEG", recipe): meg.score(), ("EEG", recipe): eeg.score()}
    if np.array_equal(meg.classes, eeg.classes):
        scores["MEG and EEG", recipe] = meg._replace(logs=meg.logs + eeg.logs).score()
    caption = "The same recipe, cross-validated. For both together, their log odds are added."
    return score_result("MEG against EEG", caption, ("Sensors", "Recipe"), scores)


def _without_meg(recording: Recording) -> Recording:
    meg = type_picks(recording.info, "mag", "grad", "ref_meg", exclude_bads=False)
    kept = np.setdiff1d(np.arange(recording.info["nchan"]), meg)
    info = mne.pick_info(recording.info, kept, verbose="error")
    raw = LazyRaw(
        info, recording.n_samples, lambda *span: recording.read(*span)[kept], recording.path
    )
    return replace(recording, raw=raw)


def other_subjects(dataset: Dataset) -> Result:
    """Each subject's accuracy when trained on their own trials, and on the others' alone."""
    recipe, examples = dataset.features.recipe, dataset.features.examples
    names = [subject_of(recording.path) for recording in dataset.features.data.recordings]
    subjects = list(dict.fromkeys(names))
    owners = np.array([subjects.index(name) for name in names])[examples.run]
    for index, subject in enumerate(subjects):
        classes = examples.subset(owners == index).trial_classes[1]
        if np.bincount(classes, minlength=len(recipe.spec.outputs)).min() < FEWEST_TRIALS:
            raise MegbciError(f"{subject} has under {FEWEST_TRIALS} trials of some class.")
    from_others = cross_validate(recipe, examples, [owners], dataset.progress).outputs[0]
    scores: Scores = {}
    for index, subject in enumerate(subjects):
        own = examples.subset(owners == index)
        scores[subject, "own data"] = recipe_evidence(recipe, own).score()
        scores[subject, "the others"] = Evidence.of(own, from_others[owners == index]).score(False)
    caption = (
        f"{dataset.recipe[0]} on each subject's trials: cross-validated, and trained on the other "
        "subjects alone. A file that is not named sub-… counts as a subject of its own."
    )
    return score_result("Other subjects' data", caption, ("Subject", "Trained on"), scores)


def score_result(title: str, caption: str, keys: tuple[str, str], scores: Scores) -> Result:
    """Accuracies with their 95 % intervals. `keys` name the two parts of each one's key."""
    rows: list[list[Cell]] = [
        [*key, *(100 * x for x in (s.value, s.low, s.high, s.chance)), s.p_value]
        for key, s in scores.items()
    ]
    columns = (*keys, "Accuracy (%)", "From (%)", "To (%)", "Chance (%)", "p")
    table = Table(title, columns, rows)
    return Result(title, caption, (table,), partial(_plot, scores), height=1 + 0.3 * len(rows))


def _plot(scores: Scores, figure: Figure) -> None:
    axes, groups = figure.subplots(), list(dict.fromkeys(second for _, second in scores))
    for place, ((_, group), score) in enumerate(scores.items()):
        colour = SERIES[groups.index(group) % len(SERIES)]
        axes.plot([100 * score.low, 100 * score.high], [place, place], color=colour, lw=2)
        axes.plot(100 * score.value, place, "o", color=colour)
    axes.axvline(100 * score.chance, color=GREY, lw=1, ls="--", label="chance")
    axes.set_yticks(range(len(scores)), [", ".join(map(short, key)) for key in scores])
    axes.set(xlabel="Accuracy (%)", xlim=(0, 102), ylim=(len(scores) - 0.5, -0.5))
    legend(axes)
