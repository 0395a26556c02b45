"""A fitted recipe's answer for each trial of a recording, whatever the other trials hold."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator

from megbci_gui.core.channels import match_channels
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import FloatArray, no_progress
from megbci_gui.decoding.pipelines.base import Recipe
from megbci_gui.decoding.stream.bad_channels import BadChannelModel
from megbci_gui.decoding.stream.head_events import with_head_events
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.decoding.stream.windows import (
    WindowStream,
    check_rate,
    stream_events,
)
from megbci_gui.decoding.training.features import RunReader, owners
from megbci_gui.decoding.training.trials import (
    Classes,
    Trial,
    find_movements,
    find_trials,
    relabelled,
)
from megbci_gui.decoding.training.validation import predict_as_live
from megbci_gui.dsp.cleaning import CleaningModel
from megbci_gui.storage.external.head_coils import with_late_coils
from megbci_gui.storage.recording import Recording


def trial_probabilities(
    recipe: Recipe[Any],
    model: BaseEstimator,
    cleaning: CleaningModel,
    bad_channels: BadChannelModel,
    recording: Recording,
) -> FloatArray:
    """Shape (n_trials, n_classes). A trial with many windows gets the mean of their log odds."""
    spec, extractor = recipe.spec, recipe.extractor()
    if not recipe.classifies:
        raise MegbciError("This decoder follows movement, and has no classes. Use evaluate.")
    check_recording(spec, recording)
    trials = known_trials(recipe, recording)
    if not recording.epoch_length:  # A trial that was given up before it had a class has no cue.
        trials = [trial for trial in trials if trial.label or not trial.dropped]
    if not trials:
        raise MegbciError(f"{recording.path.name} has no events. Give epochs, or annotate it.")
    if bad_channels.without_coils:
        recording = with_late_coils(recording)
    extractor.adapts = False
    stream = WindowStream(spec, extractor, cleaning, bad_channels, recording.info)
    events = with_head_events(stream_events(spec, recording, trials), recording, cleaning)
    reader = RunReader(stream, recording)
    with np.errstate(all="ignore"):
        reader.read(
            recording, sorted(events, key=lambda e: e.sample), recording.n_samples, no_progress
        )
    windows = [
        w for w in reader.windows if w.features is not None and np.isfinite(w.features).all()
    ]
    owner = owners(recipe, trials, windows)
    ends = np.array([window.sample for window in windows], dtype=int)
    logs, n_doubtful = np.zeros((len(trials), len(spec.outputs))), 0
    for index, trial in enumerate(trials):
        rows = np.flatnonzero(owner == index)
        if not (rows.size or spec.anchor):  # It is over before the time allowed for a reaction.
            rows = np.flatnonzero((ends >= trial.cue) & (ends < trial.stop))
        n_doubtful += all(windows[row].absurd for row in rows)
        if rows.size:
            outputs = predict_as_live(recipe, model, np.array([windows[r].features for r in rows]))
            logs[index] = np.log(np.maximum(outputs, 1e-300)).mean(axis=0)
    if n_doubtful:
        text = (
            f"The answers for {n_doubtful} of the {len(trials)} trials are guesses: they have no "
            "whole window, or a scale that is far from that in training. Check the units."
        )
        warnings.warn(text, RuntimeWarning, stacklevel=3)
    probabilities: FloatArray = softmax(logs, axis=1)
    return probabilities


def known_trials(
    recipe: Recipe[Any], recording: Recording, classes: Classes | None = None
) -> list[Trial]:
    """The recording's trials. One whose label the decoder does not know has no class."""
    if not recipe.classifies:
        return find_movements(recording, classes) if recording.joystick else []
    known = {**recipe.spec.classes, **(classes or {})}
    names = {name: name for name in known}
    for source in (recipe.spec.classes, classes or {}):
        names |= {label: name for name, members in source.items() for label in members}
    recording = relabelled(recording, known)
    trials = [replace(t, label=names.get(t.label or "")) for t in find_trials(recording)]
    if recording.epoch_length or recording.paradigm:
        return trials
    # Beside known cues, a continuous file's other events are button presses and the like.
    members = {name: [label for label in names if names[label] == name] for name in known}
    return find_trials(recording, members) or trials


def check_recording(spec: WindowSpec, recording: Recording) -> None:
    """Raises `MegbciError` unless a decoder with these windows can run on the recording."""
    check_rate(spec.sfreq, recording.sfreq, recording.path.name)
    _check_epochs(spec, recording)
    picks = match_channels(recording.movement, spec.channels)
    read = [spec.channels[pick] for pick in picks if pick is not None]
    if read:
        raise MegbciError(
            f"{read[0]} feeds the decoder, so it cannot also be the movement to score it on. "
            "Train with the same --movement."
        )


def _check_epochs(spec: WindowSpec, recording: Recording) -> None:
    length, zero = recording.epoch_length, recording.epoch_zero
    if not length:
        return
    start, stop = (-spec.before, spec.after) if spec.anchor else (-zero, spec.before - zero)
    if start < -zero or stop > length - zero:
        times = np.array([start, stop, -zero, length - zero]) / spec.sfreq
        raise MegbciError(
            f"The decoder reads from {times[0]:g} to {times[1]:g} s, but the epochs of "
            f"{recording.path.name} last from {times[2]:g} to {times[3]:g} s. Cut longer epochs, "
            "or train on epochs of this length."
        )
