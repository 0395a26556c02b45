"""Recordings of one task, with the trials, cleaning and recipe that training would give them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from megbci_gui.analysis.epochs import CleanEpochs, read_epochs
from megbci_gui.analysis.sensors import Layout, plan_layout
from megbci_gui.analysis.timeline import TrialWindows, plan_timeline
from megbci_gui.config.paradigm import Paradigm
from megbci_gui.core.control import OUTPUT_NAMES, OutputType
from megbci_gui.core.types import Progress, no_progress
from megbci_gui.decoding.decoder import Decoder
from megbci_gui.decoding.pipelines.head_model import HeadModelOptions, model_doubts
from megbci_gui.decoding.recipes import RECIPES
from megbci_gui.decoding.training.data import NO_WINDOW, TrainingData
from megbci_gui.decoding.training.features import Features
from megbci_gui.decoding.training.fit import Training
from megbci_gui.decoding.training.pooling import Pool, pool_recordings
from megbci_gui.decoding.training.trials import (
    Classes,
    Trial,
    choose_classes,
    cue_labels,
    find_trials,
    relabelled,
)
from megbci_gui.dsp.anatomy import Anatomy
from megbci_gui.dsp.geometry import head_position
from megbci_gui.storage.recording import Recording

FEWEST_TRIALS = 3
_MOST_CLASSES = 8


@dataclass(frozen=True)
class AnalysisOptions:
    """`channels` replace the sensorimotor sensors. `classes` gives each class's labels.

    `anatomy` is a FreeSurfer subject's folder or "fsaverage"; by default, the recipe's.
    """

    channels: tuple[str, ...] = ()
    classes: Classes | None = None
    anatomy: str | None = None


@dataclass(frozen=True)
class Dataset:
    """Each part is worked out when first asked for. Those down to `anatomy` read no samples.

    With `motor_only`, only the sensorimotor sensors are read. `shared` is a pool whose cleaning
    these recordings share with others.
    """

    recordings: Sequence[Recording]
    decoder: Decoder | None = None
    options: AnalysisOptions = AnalysisOptions()
    progress: Progress = no_progress
    motor_only: bool = False
    shared: Pool | None = None

    @property
    def paradigm(self) -> Paradigm | None:
        return self.recordings[0].paradigm

    @property
    def simulated(self) -> bool:
        return any(recording.simulated for recording in self.recordings)

    @cached_property
    def cued(self) -> list[list[Trial]]:
        """Each recording's trials, dropped ones included."""
        classes = self.options.classes or self._learnt_classes
        recordings = [relabelled(recording, classes) for recording in self.recordings]
        chosen = choose_classes(recordings, (), classes) if classes else None
        return [find_trials(recording, chosen) for recording in recordings]

    @cached_property
    def cued_classes(self) -> tuple[str, ...]:
        """The classes that have enough trials, as far as the events tell."""
        present = sorted(_common(trial for trials in self.cued for trial in trials))
        usual = next((names for names in OUTPUT_NAMES.values() if set(present) <= set(names)), ())
        return tuple(name for name in usual or present if name in present)

    @cached_property
    def output_type(self) -> OutputType | None:
        if self.paradigm:
            return next(iter(self.paradigm.output_types), None)
        known = dict(OUTPUT_NAMES)
        if self.decoder:
            known.setdefault(self.decoder.output_type, self.decoder.outputs)
        return next((kind for kind in known if set(known[kind]) == set(self.cued_classes)), None)

    @cached_property
    def timeline(self) -> TrialWindows:
        sound = [
            t for own in self.cued for t in own if t.label in self.cued_classes and not t.dropped
        ]
        return plan_timeline(self.recordings[0], sound, self.output_type)

    @cached_property
    def head_model(self) -> HeadModelOptions:
        """The anatomy that was asked for, or else the decoder's or the paradigm's."""
        options = self.paradigm.recipe_options if self.paradigm else {}
        if self.decoder:
            options = self.decoder.pipeline.options.model_dump()
        keys = HeadModelOptions.model_fields.keys() & options.keys()
        own = HeadModelOptions(**{key: options[key] for key in keys})
        if self.options.anatomy in (None, "", own.anatomy):
            return own
        return HeadModelOptions(anatomy=self.options.anatomy)

    @cached_property
    def anatomy(self) -> Anatomy | None:
        return self.head_model.read_anatomy(self.recordings[0])

    @cached_property
    def head_doubts(self) -> tuple[str, ...]:
        """What speaks against that head model, for any of the recordings."""
        model, recordings, grade = self.head_model, self.recordings, None
        if model.forward_file:  # It is for the first one's position, to which all are mapped.
            recordings, grade = recordings[:1], self.pool.cleaning.ctf_grade
        found = (model_doubts(model, self.anatomy, each, grade) for each in recordings)
        return tuple(dict.fromkeys(text for texts in found for text in texts))

    @cached_property
    def pool(self) -> Pool:
        """With the decoder's own cleaning and bad channels, if it was trained on these."""
        if self.shared:
            limits = self.paradigm.cleaning if self.paradigm else self.shared.settings
            return replace(self.shared, recordings=self.recordings, settings=limits)
        if not (self.decoder and was_trained_on(self.decoder, self.recordings)):
            return pool_recordings(self.recordings)
        cleaning = self.decoder.cleaning
        bads = [name for name in self.decoder.sensors.names if name not in cleaning.ch_names]
        return pool_recordings(self.recordings, bads=bads, fitted=cleaning)

    @cached_property
    def layout(self) -> Layout:
        one_hand = self.paradigm.hand if self.paradigm and self.output_type != "yesno" else None
        return plan_layout(self.pool, self.options.channels, one_hand, self.motor_only)

    @cached_property
    def epochs(self) -> CleanEpochs:
        """The trials that are analysed. Beside a class named rest, they need no baseline."""
        return self._of_common_classes(self._read[0])

    @cached_property
    def long_epochs(self) -> CleanEpochs:
        """Those of them that are whole from the baseline to the end of the trial."""
        if "rest" not in self.cued_classes:
            return self.epochs
        return self._of_common_classes(self._cut(-self.timeline.before, self.timeline.reach)[0])

    @cached_property
    def classes(self) -> tuple[str, ...]:
        """Those of `cued_classes` that keep enough trials when the samples have been read."""
        common = _common(self._read[0].trials) if self.cued_classes else ()
        return tuple(name for name in self.cued_classes if name in common)

    @property
    def rest(self) -> int | None:
        """The class that the others are compared with, if there is one."""
        has_rest = "rest" in self.classes and len(self.classes) > 1
        return self.classes.index("rest") if has_rest else None

    @property
    def n_spoilt(self) -> int:
        """How many trials are over the limits on EOG and EMG."""
        return sum(each.reason.startswith(("EOG", "EMG")) for each in self._read[1].dropped)

    @cached_property
    def recipe(self) -> tuple[str, dict[str, Any]]:
        """The recipe that runs or would run on these trials, and its options."""
        decoder = self.decoder
        if decoder and decoder.recipe in RECIPES and set(self.cued_classes) <= set(decoder.outputs):
            return decoder.recipe, decoder.pipeline.options.model_dump()
        if self.paradigm:
            return self.paradigm.recipe, self.paradigm.recipe_options
        if self.rest is not None:
            return "grasp-auto", {}
        is_slow = self.timeline.active[0] == 0 and self.output_type != "yesno"
        return "direction-auto" if is_slow else "yesno-auto", {}

    @cached_property
    def features(self) -> Features:
        """What training would fit that recipe to."""
        return self.features_of(self.pool)

    def features_of(self, pool: Pool) -> Features:
        """The same, from another pool of these recordings."""
        (name, options), classes = self.recipe, self.options.classes
        if not (classes or self.paradigm):
            classes = {own: self._learnt_classes.get(own, (own,)) for own in self.classes}
        training = Training(name, classes, options)
        return training.features(*training.trials(pool), self.progress)

    def describe(self) -> str:
        """A sentence that counts the trials of each class, for a caption."""
        counts = Counter(trial.label for trial in self.epochs.trials)
        listed = ", ".join(f"{counts[name]} of {name}" for name in self.classes) or "none"
        n_cut = sum(each.reason == NO_WINDOW for each in self._read[1].dropped)
        n_left_out = sum(map(len, self.cued)) - counts.total()
        reasons = {
            "spoilt or of a rare class": n_left_out - n_cut - self.n_spoilt,
            "without a whole window": n_cut,
            "over the EOG or EMG limit": self.n_spoilt,
        }
        left_out = ", ".join(f"{count} {reason}" for reason, count in reasons.items() if count)
        return f"Trials: {listed}." + (f" Left out: {left_out}." if left_out else "")

    @cached_property
    def _learnt_classes(self) -> Classes:
        """The decoder's classes, if these are another program's files with its labels."""
        if self.paradigm or not self.decoder:
            return {}
        learnt = self.decoder.spec.classes
        found = set(cue_labels(relabelled(recording, learnt) for recording in self.recordings))
        return learnt if all(found & set(labels) for labels in learnt.values()) else {}

    @cached_property
    def _read(self) -> tuple[CleanEpochs, TrainingData]:
        if "rest" in self.cued_classes:
            return self._cut(0.0, self.timeline.active[1])
        return self._cut(-self.timeline.before, self.timeline.reach)

    def _cut(self, start: float, stop: float) -> tuple[CleanEpochs, TrainingData]:
        names, timeline = self.cued_classes, self.timeline
        trials = [
            [
                trial.drop("no onset") if timeline.from_onset and trial.onset is None else trial
                for trial in own
                if trial.label in names
            ]
            for own in self.cued
        ]
        data = TrainingData(**vars(self.pool), trials=trials, classes={}, outputs=names)
        return read_epochs(data, self.layout.picks, timeline, (start, stop), self.progress)

    def _of_common_classes(self, epochs: CleanEpochs) -> CleanEpochs:
        return epochs.of_classes(np.array([self.cued_classes.index(n) for n in self.classes]))


def was_trained_on(decoder: Decoder, recordings: Sequence[Recording]) -> bool:
    """Whether these very recordings are among a decoder's."""
    if not {recording.path.name for recording in recordings} <= set(decoder.trained_on):
        return False
    # Every study has a sub-01, but no two sessions have the head in the very same place.
    places = decoder.dev_head_t, head_position(recordings[0].info)
    then, now = (np.eye(4) if place is None else place for place in places)
    return np.allclose(then, now, atol=1e-6)


def _common(trials: Iterable[Trial]) -> list[str]:
    counts = Counter(str(trial.label) for trial in trials if not trial.dropped)
    return [name for name, count in counts.most_common(_MOST_CLASSES) if count >= FEWEST_TRIALS]
