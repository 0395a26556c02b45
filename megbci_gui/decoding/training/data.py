"""The recordings that a decoder is trained on, and the examples that are cut from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from megbci_gui.config.paradigm import Cleaning, Paradigm
from megbci_gui.core.errors import MegbciError, notice
from megbci_gui.core.types import BoolArray, FloatArray, IntArray
from megbci_gui.decoding.results import Dropped
from megbci_gui.decoding.stream.bad_channels import BadChannelModel
from megbci_gui.decoding.stream.spec import MAX_WINDOW_VALUES, WindowSpec
from megbci_gui.decoding.training.artifacts import ArtifactChannels
from megbci_gui.decoding.training.trials import Anchor, Trial
from megbci_gui.dsp.cleaning import CleaningModel
from megbci_gui.dsp.layout import Side, sensorimotor_picks
from megbci_gui.storage.recording import Recording

_TRIAL_HOP_SECONDS = 0.04


@dataclass(frozen=True)
class TrainingData:
    """Pooled recordings. `info` is the first one's, with the bad channels of them all.

    `prepare` fills in the rest: a list of `trials` for each recording, dropped ones included,
    and after reading, each one's `artifacts`. A regressor has no `classes`.
    """

    recordings: Sequence[Recording]
    info: mne.Info
    settings: Cleaning
    cleaning: CleaningModel
    trials: Sequence[Sequence[Trial]] = ()
    classes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    outputs: tuple[str, ...] = ()
    artifacts: Sequence[ArtifactChannels] = ()
    bad_channels: BadChannelModel | None = None

    @property
    def dropped(self) -> tuple[Dropped, ...]:
        return tuple(
            Dropped(recording.path.name, trial.number, trial.cue, trial.label, trial.dropped)
            for recording, trials in zip(self.recordings, self.trials, strict=True)
            for trial in trials
            if trial.dropped
        )

    @property
    def sfreq(self) -> float:
        return float(self.info["sfreq"])

    @property
    def paradigm(self) -> Paradigm | None:
        return self.recordings[0].paradigm

    @property
    def sound_trials(self) -> list[Trial]:
        return [trial for trials in self.trials for trial in trials if not trial.dropped]

    @property
    def side_opposite_the_hand(self) -> Side:
        """Both sides where the hand is unknown, or differs between the runs."""
        hands = {each.paradigm.hand if each.paradigm else None for each in self.recordings}
        return "left" if hands == {"right"} else "right" if hands == {"left"} else "both"

    def sensorimotor(self, side: Side) -> IntArray:
        """The good sensors over the hand area, or all of them with a notice."""
        picks, doubt = sensorimotor_picks(self.info, side)
        if doubt:
            notice(doubt)
        return picks

    def first_anchor(self, *anchors: Anchor) -> Anchor:
        """The first of these moments that most trials have, or else the cue."""
        trials = self.sound_trials
        for anchor in anchors:
            if 2 * sum(trial.at(anchor) is not None for trial in trials) > len(trials):
                return anchor
        return "cue"

    def per_hop(
        self, picks: IntArray, window_seconds: float, hop_seconds: float, rate: float | None = None
    ) -> WindowSpec:
        """Windows no longer than `window_seconds`, thinned to no less than `rate` Hz."""
        step = self._step(rate)
        n_times = max(int(window_seconds * self.sfreq / step + 1e-6), 1)
        return self._spec(picks, hop_seconds, step, n_times * step, 0, None)

    def per_trial(
        self, picks: IntArray, anchor: Anchor, tmin: float, tmax: float, rate: float | None = None
    ) -> WindowSpec:
        """A window from `tmin` to `tmax` seconds, cut to what an epochs file holds."""
        before, after = round(-tmin * self.sfreq), round(tmax * self.sfreq)
        for recording in self.recordings:
            if recording.epoch_length:
                zero = recording.events[0].sample % recording.epoch_length
                before, after = min(before, zero), min(after, recording.epoch_length - zero)
        if before + after < 0.1 * (tmax - tmin) * self.sfreq:
            raise MegbciError(
                f"The recipe reads from {tmin:g} to {tmax:g} s around each event, and the epochs "
                "hold almost none of that. Cut longer epochs, or change the recipe's window."
            )
        return self._spec(picks, _TRIAL_HOP_SECONDS, self._step(rate), before, after, anchor)

    def _step(self, rate: float | None) -> int:
        return 1 if rate is None else max(int(self.sfreq / rate + 1e-6), 1)

    def _spec(
        self,
        picks: IntArray,
        hop_seconds: float,
        step: int,
        before: int,
        after: int,
        anchor: Anchor | None,
    ) -> WindowSpec:
        if (n_values := len(picks) * (before + after)) > MAX_WINDOW_VALUES:
            raise MegbciError(
                f"A window would hold {n_values} values; the limit is {MAX_WINDOW_VALUES}. "
                "Shorten it, or use fewer channels."
            )
        types = self.info.get_channel_types()
        return WindowSpec(
            sfreq=self.sfreq,
            channels=tuple(self.info["ch_names"][pick] for pick in picks),
            ch_types=tuple(types[pick] for pick in picks),
            outputs=self.outputs,
            classes=self.classes,
            hop=step * max(round(hop_seconds * self.sfreq / step), 1),
            step=step,
            before=before,
            after=after,
            anchor=anchor,
            epoched=any(each.epoch_length for each in self.recordings),
        )


@dataclass(frozen=True)
class Examples:
    """One row per window, in order of time.

    Rows that are not `scored`, as just after a cue, are predicted but never fitted or judged.
    `trial` numbers the kept trials of all runs from 0; an unscored row has the nearest before it.
    """

    X: FloatArray  # (n, ...)
    y: NDArray[Any]  # (n,) indices of classes, or (n, n_outputs) values
    scored: BoolArray
    trial: IntArray
    run: IntArray
    sample: IntArray  # the last that the window uses
    data: TrainingData

    def subset(self, rows: BoolArray | IntArray) -> "Examples":
        """The examples at these indices, or where this mask is true."""
        fields = ("X", "y", "scored", "trial", "run", "sample")
        return replace(self, **{name: getattr(self, name)[rows] for name in fields})

    @property
    def trial_classes(self) -> tuple[IntArray, IntArray]:
        """The numbers of the scored trials, and the class of each."""
        numbers, first = np.unique(self.trial[self.scored], return_index=True)
        return numbers, self.y[self.scored][first]

    @property
    def block(self) -> IntArray:
        """For each row, how many earlier trials have its trial's class: pairs of grasp and rest."""
        numbers, classes = self.trial_classes
        ranks = np.zeros(self.trial.max() + 1, dtype=int)
        for index in np.unique(classes):
            ranks[numbers[classes == index]] = np.arange((classes == index).sum())
        return ranks[self.trial]
