"""What a decoder listens to and when, and the training data from which that is settled."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import mne
import numpy as np
from pydantic import Field, model_validator

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.limits import MAX_CHANNELS, MAX_SFREQ
from megbci_gui.core.settings import Settings
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.periphery import Periphery
from megbci_gui.decoding.trials import Anchor, Trial
from megbci_gui.dsp.cleaning import CleaningModel
from megbci_gui.dsp.layout import Side, sensorimotor_picks
from megbci_gui.storage.recording import Recording

_MAX_WINDOW_VALUES = 2**25
_TRIAL_HOP_SECONDS = 0.04


class Design(Settings):
    """Times are in samples of the source, whose every `step`-th sample the windows keep.

    With no `anchor`, a window of `before` samples ends at every hop. With one, each trial has
    one window, from `before` samples before that moment to `after` samples after it.
    `epoched` says that training read epochs, and not a continuous signal.
    """

    sfreq: float = Field(gt=0, le=MAX_SFREQ)
    channels: tuple[str, ...] = Field(min_length=1, max_length=MAX_CHANNELS)
    ch_types: tuple[str, ...]
    outputs: tuple[str, ...] = Field(min_length=1, max_length=64)
    classes: dict[str, tuple[str, ...]]
    hop: int = Field(ge=1)
    step: int = Field(ge=1)
    before: int
    after: int = 0
    anchor: Anchor | None = None
    epoched: bool = False

    @property
    def rate(self) -> float:
        """The sampling rate of the windows, in Hz."""
        return self.sfreq / self.step

    @property
    def n_times(self) -> int:
        """The length of a window, in its own samples."""
        return (self.before + self.after) // self.step

    @property
    def times(self) -> FloatArray:
        """The time of each sample of a trial's window, in seconds from its anchor."""
        return (self.after - 1 - self.step * np.arange(self.n_times)[::-1]) / self.sfreq

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.hop % self.step or len(self.ch_types) != len(self.channels):
            raise ValueError("its hop, step and channels do not fit together")
        longest = max(self.before + self.after, abs(self.before), abs(self.after), self.hop)
        if self.n_times < 1 or longest * len(self.channels) > _MAX_WINDOW_VALUES:
            raise ValueError(f"a window must hold 1 to {_MAX_WINDOW_VALUES} values")
        return self


@dataclass(frozen=True)
class Context:
    """The training data as a recipe first meets them. A recipe may add to `notices`.

    `info` is the first recording's, with the bad channels of them all. `trials` has a list for
    each recording, and so has `periphery` once they are read. A regressor has no `classes`.
    """

    recordings: Sequence[Recording]
    info: mne.Info
    trials: list[list[Trial]]
    classes: dict[str, tuple[str, ...]]
    outputs: tuple[str, ...]
    cleaning: CleaningModel
    notices: list[str] = field(default_factory=list)
    periphery: list[Periphery] = field(default_factory=list)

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
        picks, notice = sensorimotor_picks(self.info, side)
        self.notices.extend([notice] if notice else [])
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
    ) -> Design:
        """Windows no longer than `window_seconds`, thinned to no less than `rate` Hz."""
        step = self._step(rate)
        n_times = max(int(window_seconds * self.sfreq / step + 1e-6), 1)
        return self._design(picks, hop_seconds, step, n_times * step, 0, None)

    def per_trial(
        self, picks: IntArray, anchor: Anchor, tmin: float, tmax: float, rate: float | None = None
    ) -> Design:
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
        return self._design(picks, _TRIAL_HOP_SECONDS, self._step(rate), before, after, anchor)

    def _step(self, rate: float | None) -> int:
        return 1 if rate is None else max(int(self.sfreq / rate + 1e-6), 1)

    def _design(
        self,
        picks: IntArray,
        hop_seconds: float,
        step: int,
        before: int,
        after: int,
        anchor: Anchor | None,
    ) -> Design:
        if (n_values := len(picks) * (before + after)) > _MAX_WINDOW_VALUES:
            raise MegbciError(
                f"A window would hold {n_values} values; the limit is {_MAX_WINDOW_VALUES}. "
                "Shorten it, or use fewer channels."
            )
        types = self.info.get_channel_types()
        return Design(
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
