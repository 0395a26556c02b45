"""What is measured in each trial of a run: hits, ERD, EMG and EOG, and where the head was."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np

from megbci_gui.analysis.dataset import AnalysisOptions, Dataset
from megbci_gui.analysis.figures import ANALYSES
from megbci_gui.analysis.statistics import percent_change
from megbci_gui.analysis.study.dictionary import BANDS
from megbci_gui.config.paradigm import Cleaning
from megbci_gui.core.channels import type_picks
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import HEAD, HIT, MISS
from megbci_gui.core.types import FloatArray, Hand
from megbci_gui.decoding.training.pooling import Pool, pool_recordings
from megbci_gui.decoding.training.trials import Trial
from megbci_gui.dsp.geometry import distance_mm, head_position
from megbci_gui.dsp.head_mapping import logged_position
from megbci_gui.dsp.layout import sensorimotor_picks
from megbci_gui.storage.recording import Recording
from megbci_gui.storage.runs import StoredRun
from megbci_gui.tasks.scripted import ScriptedTask
from megbci_gui.tasks.staging import StagedTask

Row = dict[str, Any]
_SIDES: tuple[Hand, Hand] = ("left", "right")


def subject_pool(runs: Sequence[StoredRun], notices: list[str]) -> Pool:
    """One cleaning for a subject's runs, laid out as the first, less any sensor ever bad."""
    recordings: list[Recording] = []
    for run in runs:
        try:
            info = run.recording.info
        except MegbciError as error:
            notices.append(str(error))
        else:
            alike = not recordings or info["ch_names"] == recordings[0].info["ch_names"]
            if alike and run.recording.n_samples > run.recording.sfreq:
                recordings.append(run.recording)
    return pool_recordings(recordings, Cleaning())


def trial_rows(run: StoredRun, pool: Pool, lesioned: Hand) -> list[Row]:
    """A row for each trial, with the keys of the data dictionary that can be had."""
    recording = run.recording
    trials = Dataset([recording]).cued[0]
    sizes, erd = artifact_sizes(recording, trials), _erd(recording, pool, lesioned)
    own, shown = ({}, {}) if run.is_hidden else _hits(run)
    places = _head_places(recording, trials)
    first, start = head_position(pool.info), next(iter(places), None)
    return [
        {
            "trial": trial.number,
            "onset": trial.cue / recording.sfreq,
            "trial_type": trial.label,
            "dropped": trial.dropped,
            "own_hit": own.get(trial.number),
            "shown_hit": shown.get(trial.number),
            "head_offset_mm": _apart_mm(first, place),
            "head_moved_mm": _apart_mm(start, place),
            **erd.get(trial.number, {}),
            **size,
        }
        for trial, size, place in zip(trials, sizes, places, strict=True)
    ]


def artifact_sizes(recording: Recording, trials: Sequence[Trial]) -> list[dict[str, float]]:
    """Each trial's `emg_uv` and `eog_uv`, in its second half: the hand needs time to let go."""
    sizes: list[dict[str, float]] = [{} for _ in trials]
    for kind, measure in (("emg", np.std), ("eog", np.ptp)):
        if (picks := type_picks(recording.info, kind)).size and trials:
            signal = np.concatenate([data[picks] for _, data in recording.chunks()], axis=1)
            for size, trial in zip(sizes, trials, strict=True):
                part = signal[:, (trial.cue + trial.stop) // 2 : trial.stop]
                if part.size and np.isfinite(part).all():
                    size[f"{kind}_uv"] = 1e6 * float(measure(part, axis=1).max())
    return sizes


def mean_of(rows: Sequence[Row], key: str) -> float | None:
    """The mean of a column's filled cells."""
    values = [row[key] for row in rows if row.get(key) is not None]
    return fmean(values) if values else None


def _apart_mm(one: FloatArray | None, other: FloatArray | None) -> float | None:
    return None if one is None or other is None else distance_mm(one, other)


def _erd(recording: Recording, pool: Pool, lesioned: Hand) -> dict[int, Row]:
    """Each analysed trial's ERD, by its number. None where the hand areas cannot be told."""
    found = {side: sensorimotor_picks(pool.info, side) for side in _SIDES}
    good = set(pool.cleaning.ch_names)
    names = {
        side: [name for pick in picks if (name := pool.info["ch_names"][pick]) in good]
        for side, (picks, _) in found.items()
    }
    if any(doubt for _, doubt in found.values()) or not all(names.values()):
        return {}
    options = AnalysisOptions(tuple(dict.fromkeys(names["left"] + names["right"])))
    dataset = Dataset([recording], None, options, motor_only=True, shared=pool)
    if ANALYSES["modulation_depth"].final_obstacle(dataset):
        return {}
    epochs, timeline, bands = dataset.epochs, dataset.timeline, list(BANDS.values())
    start, stop = timeline.active
    power = epochs.power(start, stop - start, bands)  # (n_trials, n_sensors, n_bands)
    if dataset.rest is None:
        reference = epochs.power(-epochs.zeros - timeline.before, timeline.before, bands)
    else:
        reference = power[epochs.labels == dataset.rest]
    change = percent_change(power, reference.mean(axis=0))
    rows: dict[int, Row] = {trial.number: {} for trial in epochs.trials}
    for side in _SIDES:
        role = "ipsilesional" if side == lesioned else "contralesional"
        means = change[:, np.isin(dataset.layout.names, names[side])].mean(axis=1)
        for row, values in zip(rows.values(), means.tolist(), strict=True):
            for band, value in zip(BANDS, values, strict=True):
                row[f"{band}_erd_{side}"] = row[f"{band}_erd_{role}"] = value
    return rows


def _hits(run: StoredRun) -> tuple[dict[int, int], dict[int, int]]:
    """The subject's own hits and those shown, each 1 or 0 by the trial's number."""
    stored = {outcome.trial: int(outcome.is_hit) for outcome in run.shown_outcomes()}
    if run.header.loop == "open":
        return {}, {}
    if not run.header.sham:
        return stored, stored if run.header.gave_feedback else {}
    if not run.header.logs_own_control or run.header.missing_plugins:
        return {}, stored
    task = run.rebuild_task()
    events = [event for frame in run.frames() for event in task.step(frame.inputs).events]
    numbers = [event.trial or 0 for event in events if event.label in (HIT, MISS)]
    task.result()  # It plays the subject's own outputs through the task.
    inner = task.task if isinstance(task, StagedTask) else task
    own = inner.scoreboard.own() if isinstance(inner, ScriptedTask) else []
    if len(own) != len(numbers):
        return {}, stored
    return dict(zip(numbers, map(int, own), strict=True)), stored


def _head_places(recording: Recording, trials: Sequence[Trial]) -> list[FloatArray | None]:
    """The head's last known place at each cue, as a 4 x 4 device-to-head transform."""
    logged = [(e.sample, logged_position(e.text)) for e in recording.events if e.label == HEAD]
    known = [(0, head_position(recording.info)), *(pair for pair in logged if pair[1] is not None)]
    return [next(at for sample, at in reversed(known) if sample <= t.cue) for t in trials]
