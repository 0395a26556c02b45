"""Recordings of one task as the analyses see them: cleaned channels and sound trials."""

from collections import Counter
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import mne
import numpy as np

from megbci_gui.analysis.sensors import Sensors, sensors_by_type
from megbci_gui.analysis.timeline import Piece, TrialWindows, plan_timeline
from megbci_gui.analysis.trial_features import FeatureSet
from megbci_gui.config.paradigm import Cleaning
from megbci_gui.core.channels import ELECTRODE_TYPES, match_channels, require_channels, type_picks
from megbci_gui.core.control import OUTPUT_NAMES, OutputType
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.events import GAP
from megbci_gui.core.types import FloatArray, IntArray, Progress, no_progress
from megbci_gui.decoding.decoder import Decoder
from megbci_gui.decoding.pipelines.head_model import HeadModelOptions
from megbci_gui.decoding.recipes import RECIPES
from megbci_gui.decoding.training.artifacts import ArtifactChannels
from megbci_gui.decoding.training.examples import Prepared, prepare
from megbci_gui.decoding.training.pooling import pool_recordings
from megbci_gui.decoding.training.trials import (
    Classes,
    Trial,
    choose_classes,
    cue_labels,
    find_trials,
)
from megbci_gui.dsp.anatomy import Anatomy, load_anatomy
from megbci_gui.dsp.cleaning import Cleaner, CleaningModel
from megbci_gui.dsp.geometry import head_position
from megbci_gui.dsp.layout import Side, sensorimotor_picks
from megbci_gui.storage.recording import Recording

FEWEST_TRIALS = 3
_MOST_CLASSES = 8
_SETTLING_SECONDS = 0.5  # of the notches, and of the search for heartbeats


@dataclass(frozen=True)
class AnalysisOptions:
    """`channels` replace the sensorimotor sensors. `classes` gives each class's labels.

    `anatomy` is a FreeSurfer subject's folder or "fsaverage"; by default, the recipe's.
    """

    channels: tuple[str, ...] = ()
    classes: Classes | None = None

    anatomy: str | None = None


class Dataset:
    """Everything is worked out when first asked for, and samples are read a trial at a time.

    A "row" is an index into `names`. With `motor_only`, those are the sensorimotor sensors.
    """

    def __init__(
        self,
        recordings: Sequence[Recording],
        decoder: Decoder | None = None,
        options: AnalysisOptions | None = None,
        progress: Progress = no_progress,
        motor_only: bool = False,
        cleaning: CleaningModel | None = None,
    ) -> None:
        self.recordings, self.decoder, self.options = (
            recordings,
            decoder,
            options or AnalysisOptions(),
        )
        self.progress, self._motor_only = progress, motor_only
        self._cleaning = cleaning
        self.paradigm = recordings[0].paradigm
        self.simulated = any(recording.simulated for recording in recordings)

    @cached_property
    def cued(self) -> list[tuple[int, Trial]]:
        """Every trial with the index of its recording. Only events have judged them so far."""
        classes = self.options.classes
        if classes:
            classes = choose_classes(self.recordings, (), classes)
        elif self.decoder and (learnt := self.decoder.spec.classes) and not self.paradigm:
            found = set(cue_labels(self.recordings))
            classes = learnt if all(found & set(own) for own in learnt.values()) else None
        return [
            (run, trial)
            for run, recording in enumerate(self.recordings)
            for trial in find_trials(recording, classes or None)
        ]

    @cached_property
    def sound(self) -> list[tuple[int, Trial]]:
        """The trials of `cued` that are unspoilt, and of a class that has several."""
        return _of_common_classes([(run, trial) for run, trial in self.cued if not trial.dropped])

    @cached_property
    def output_type(self) -> OutputType | None:
        if self.paradigm:
            return next(iter(self.paradigm.output_types), None)
        labels = {trial.label for _, trial in self.sound}
        named = (output_type for output_type, names in OUTPUT_NAMES.items() if labels == set(names))
        fits = self.decoder is not None and labels == set(self.decoder.outputs)
        return next(named, self.decoder.output_type if self.decoder and fits else None)

    @cached_property
    def timeline(self) -> TrialWindows:
        first = self.recordings[self.sound[0][0]]
        return plan_timeline(first, [trial for _, trial in self.sound], self.output_type)

    @cached_property
    def whole(self) -> list[tuple[int, Trial]]:
        """The trials of `sound` whose span was recorded without a break."""
        return _of_common_classes([pair for pair in self.sound if self._is_whole(*pair)])

    @cached_property
    def trials(self) -> list[tuple[int, Trial]]:
        """The trials that are analysed: those of `whole` within the limits on EOG and EMG."""
        return _of_common_classes([pair for pair in self.whole if self._is_still(*pair)])

    def without_artifacts(self) -> "Dataset":
        """This dataset as if the trials that EOG or EMG spoil had never been whole."""
        dataset = copy(self)
        dataset.whole = self.trials
        return dataset

    def describe(self) -> str:
        """A sentence that counts the trials of each class, for a caption."""
        counts = Counter(trial.label for _, trial in self.trials)
        listed = ", ".join(f"{counts[name]} of {name}" for name in self.classes) or "none"
        reasons = {
            "spoilt or of a rare class": len(self.cued) - len(self.sound),
            "without a whole window": len(self.sound) - len(self.whole),
            "over the EOG or EMG limit": len(self.whole) - len(self.trials),
        }
        left_out = ", ".join(f"{count} {reason}" for reason, count in reasons.items() if count)
        return f"Trials: {listed}." + (f" Left out: {left_out}." if left_out else "")

    @cached_property
    def classes(self) -> tuple[str, ...]:
        present = sorted({str(trial.label) for _, trial in self.trials})
        usual = OUTPUT_NAMES.get(self.output_type or "", ())
        return (*(n for n in usual if n in present), *(n for n in present if n not in usual))

    @cached_property
    def labels(self) -> IntArray:
        return np.array([self.classes.index(str(trial.label)) for _, trial in self.trials], int)

    @property
    def rest(self) -> int | None:
        """The class that the others are compared with, if there is one."""
        has_rest = "rest" in self.classes and len(self.classes) > 1
        return self.classes.index("rest") if has_rest else None

    @property
    def has_reference(self) -> bool:
        return self.timeline.has_baseline or self.rest is not None

    @property
    def reference_name(self) -> str:
        if self.rest is not None:
            return "rest"
        return f"the {self.timeline.before:.2g} s before {self.timeline.cue_name}"

    @property
    def trained_the_decoder(self) -> bool:
        decoder, names = self.decoder, {recording.path.name for recording in self.recordings}
        if decoder is None or not names <= set(decoder.trained_on):
            return False
        # Every study has a sub-01, but no two sessions have the head in the very same place.
        places = decoder.dev_head_t, head_position(self.recordings[0].info)
        then, now = (np.eye(4) if place is None else place for place in places)
        return np.allclose(then, now, atol=1e-6)

    @cached_property
    def cleaning(self) -> CleaningModel:
        if self._cleaning:
            return self._cleaning
        if self.decoder and self.trained_the_decoder:
            return self.decoder.cleaning
        return pool_recordings(self.recordings).cleaning

    @cached_property
    def recipe(self) -> tuple[str, dict[str, Any]]:
        """The recipe that runs or would run on these trials, and its options."""
        decoder = self.decoder
        if decoder and decoder.recipe in RECIPES and set(self.classes) <= set(decoder.outputs):
            return decoder.recipe, decoder.pipeline.options.model_dump()
        if self.paradigm:
            return self.paradigm.recipe, self.paradigm.recipe_options
        if self.rest is not None:
            return "grasp-auto", {}
        is_slow = self.timeline.active[0] == 0 and self.output_type != "yesno"
        return "direction-auto" if is_slow else "yesno-auto", {}

    @cached_property
    def prepared(self) -> Prepared:
        """That recipe's pipeline, and the examples that training would fit it to."""
        return self.prepare(self.recordings)

    def prepare(self, recordings: Sequence[Recording]) -> Prepared:
        """The recipe's pipeline, and its examples from these recordings."""
        name, options = self.recipe
        classes = self.options.classes
        if not (classes or self.paradigm):
            learnt = self.decoder.spec.classes if self.decoder else {}
            classes = {name: learnt.get(name, (name,)) for name in self.classes}
        data = pool_recordings(recordings)
        pipeline, examples = prepare(data, name, classes, options, self.progress)
        return Prepared(pipeline, examples.subset(examples.scored))

    @cached_property
    def head_model(self) -> HeadModelOptions:
        """The anatomy that was asked for, or else the decoder's or the paradigm's."""
        if self.options.anatomy:
            return HeadModelOptions(anatomy=self.options.anatomy)
        options = self.paradigm.recipe_options if self.paradigm else {}
        options = self.decoder.pipeline.options.model_dump() if self.decoder else options
        return HeadModelOptions(
            **{k: options[k] for k in HeadModelOptions.model_fields if k in options}
        )

    @cached_property
    def anatomy(self) -> Anatomy | None:
        first = self.recordings[0]
        folder = self.head_model.anatomy_for(first.path)
        return load_anatomy(folder, first.info, self.head_model.trans_file) if folder else None

    @cached_property
    def info(self) -> mne.Info:
        """The first recording's, in which every sensor that cleaning leaves out is bad."""
        info = self.recordings[0].info.copy()
        sensors = type_picks(info, "mag", "grad", *ELECTRODE_TYPES, exclude_bads=False)
        unused = np.setdiff1d(sensors, require_channels(self.cleaning.ch_names, info["ch_names"]))
        info["bads"] = [info["ch_names"][pick] for pick in unused]
        return info

    @cached_property
    def picks(self) -> IntArray:
        if self._motor_only and self.options.channels:
            return require_channels(self.options.channels, self.info["ch_names"])
        if self._motor_only:
            return sensorimotor_picks(self.info, "both")[0]
        return require_channels(self.cleaning.ch_names, self.info["ch_names"])

    @cached_property
    def names(self) -> list[str]:
        return [self.info["ch_names"][pick] for pick in self.picks]

    @cached_property
    def sensors(self) -> list[Sensors]:
        return sensors_by_type(self.info, self.picks)

    def sensors_of(self, row: int) -> Sensors:
        """The group of sensors, all of one type, that holds a row."""
        return next(sensors for sensors in self.sensors if row in sensors.rows)

    @cached_property
    def regions(self) -> dict[str, IntArray]:
        """The rows that were chosen, or those over the hand area of each side that moves."""
        if self.options.channels:
            return {"the chosen sensors": self._rows_named(self.options.channels)}
        sides: tuple[Side, ...] = ("left", "right")
        if self.paradigm and self.output_type != "yesno":
            sides = ("left" if self.paradigm.hand == "right" else "right",)
        found = {side: sensorimotor_picks(self.info, side) for side in sides}
        if any(notice for _, notice in found.values()):
            return {"all the sensors": np.arange(len(self.picks))}
        return {f"the {side} sensorimotor sensors": self._rows(found[side][0]) for side in sides}

    @cached_property
    def chosen_rows(self) -> IntArray:
        return np.unique(np.concatenate(list(self.regions.values())))

    @property
    def chosen_name(self) -> str:
        first, *others = self.regions
        return "the sensorimotor sensors of both sides" if others else first

    @cached_property
    def decoding_rows(self) -> IntArray:
        """The rows that were chosen, or those over both hand areas."""
        if self.options.channels:
            return self.chosen_rows
        return self._rows(sensorimotor_picks(self.info, "both")[0])

    @cached_property
    def features(self) -> FeatureSet:
        return FeatureSet(self.pieces(), self.labels, self.timeline, self.chosen_rows)

    def pieces(self) -> Iterator[Piece]:
        """The samples of each of `trials` in turn."""
        for index, (run, trial) in enumerate(self.trials):
            self.progress(index / len(self.trials), "Reading the trials")
            start, stop = self.timeline.span(trial)
            zero = self.timeline.zero(trial)
            yield Piece(self.read(run, start, stop), trial.cue - start, zero - start)

    def read(self, run: int, start: int, stop: int) -> FloatArray:
        """Cleaned samples, shape (n_rows, n_samples)."""
        recording, cleaner = self.recordings[run], self._cleaners[run]
        remembers = self.cleaning.notch_harmonics or self.cleaning.heartbeat
        settling = round(_SETTLING_SECONDS * recording.sfreq) if remembers else 0
        first = start if recording.epoch_length else max(start - settling, 0)
        cleaner.reset()
        return cleaner.push(recording.read(first, stop))[:, start - first :]

    @cached_property
    def _cleaners(self) -> list[Cleaner]:
        return [self.cleaning.start(recording.info, self.names) for recording in self.recordings]

    def _rows(self, picks: IntArray) -> IntArray:
        return np.flatnonzero(np.isin(self.picks, picks))

    def _rows_named(self, names: Sequence[str]) -> IntArray:
        rows = match_channels(names, self.names)
        if None in rows:
            name = names[rows.index(None)]
            raise MegbciError(f"{name} is not a good sensor here. {suggest(name, self.names)}")
        return np.array(rows)

    def _is_whole(self, run: int, trial: Trial) -> bool:
        recording, timeline = self.recordings[run], self.timeline
        start, stop = timeline.span(trial)
        length = recording.epoch_length or recording.n_samples
        if start < 0 or stop > (start // length + 1) * length or stop > recording.n_samples:
            return False
        if timeline.from_onset and trial.onset is None:
            return False
        return not any(start < sample < stop for sample in self._gaps[run])

    def _is_still(self, run: int, trial: Trial) -> bool:
        timeline = self.timeline
        stop = timeline.zero(trial) + timeline.samples(timeline.active[1])
        return _keeps_still(self.recordings[run], trial, timeline.span(trial)[0], stop)

    @cached_property
    def _gaps(self) -> list[list[int]]:
        return [[e.sample for e in each.events if e.label == GAP] for each in self.recordings]


def _of_common_classes(trials: list[tuple[int, Trial]]) -> list[tuple[int, Trial]]:
    commonest = Counter(trial.label for _, trial in trials).most_common(_MOST_CLASSES)
    kept = {label for label, count in commonest if count >= FEWEST_TRIALS}
    return [(run, trial) for run, trial in trials if trial.label in kept]


def _keeps_still(recording: Recording, trial: Trial, start: int, stop: int) -> bool:
    """Whether the eyes and the muscles are within the paradigm's limits, up to `stop`."""
    paradigm = recording.paradigm
    limits = paradigm.cleaning if paradigm else Cleaning()
    if not (paradigm and (limits.eog_limit_uv or limits.emg_limit_uv)):
        return True
    data = np.nan_to_num(recording.read(start, stop), copy=False, posinf=0, neginf=0)
    eog, emg = (data[type_picks(recording.info, kind)] for kind in ("eog", "emg"))
    go = None if trial.go is None else trial.go - start
    moved = replace(trial, cue=trial.cue - start, stop=trial.stop - start, go=go)
    artifacts = ArtifactChannels(eog, emg, recording.sfreq)
    return artifacts.fault(moved, (moved.cue, stop - start), limits, paradigm.imagined) is None
