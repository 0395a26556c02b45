"""From recordings to trials: what a recipe plans its sensors and windows by."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.core.errors import MegbciError, notice
from megbci_gui.core.types import IntArray
from megbci_gui.decoding.results import Dropped
from megbci_gui.decoding.stream.spec import MAX_WINDOW_VALUES, WindowSpec
from megbci_gui.decoding.training.pooling import Pool
from megbci_gui.decoding.training.trials import (
    Anchor,
    Classes,
    Trial,
    choose_classes,
    ending_markers,
    find_movements,
    find_trials,
    relabelled,
)
from megbci_gui.dsp.layout import Side, sensorimotor_picks

NO_WINDOW = "no whole window"
_TRIAL_HOP_SECONDS = 0.04


@dataclass(frozen=True)
class TrainingData(Pool):
    """Pooled recordings, and the trials of each, dropped ones included.

    `outputs` names the decoder's values. A regressor has no `classes`.
    """

    trials: Sequence[Sequence[Trial]]
    classes: dict[str, tuple[str, ...]]
    outputs: tuple[str, ...]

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
    def simulated(self) -> bool:
        return any(recording.simulated for recording in self.recordings)

    @property
    def sound_trials(self) -> list[Trial]:
        return [trial for trials in self.trials for trial in trials if not trial.dropped]

    @property
    def side_opposite_the_hand(self) -> Side:
        """Both sides where the hand is unknown, or differs between the runs."""
        hands = {each.paradigm.hand if each.paradigm else None for each in self.recordings}
        if hands == {"right"}:
            return "left"
        return "right" if hands == {"left"} else "both"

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
                zero = recording.epoch_zero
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


def with_trials(
    pool: Pool, usual: Sequence[str], classifies: bool, classes: Classes | None = None
) -> TrainingData:
    """Find the trials of the given classes, else of the `usual` ones, else of every label."""
    recordings = [relabelled(recording, classes) for recording in pool.recordings]
    if classifies:
        chosen = choose_classes(recordings, usual, classes)
        trials = [find_trials(recording, chosen) for recording in recordings]
    else:
        chosen = {}
        trials = [find_movements(recording, classes) for recording in recordings]
    cues = [label for members in chosen.values() for label in members]
    timed = any(event.duration > 1 for event in recordings[0].events if event.label in cues)
    ends = ending_markers(recordings[0], cues)[:5]
    if ends and not timed:
        notice(f"A trial lasts until the next cue, or {' or '.join(ends)}.")
    outputs = tuple(chosen or usual)
    return TrainingData(
        recordings, pool.info, pool.settings, pool.cleaning, trials, chosen, outputs
    )


def check_counts(data: TrainingData, needed: int, recipe: str) -> None:
    """Raises `MegbciError` unless each class, or a regressor in all, has `needed` sound trials."""
    sound = data.sound_trials
    counts = Counter(trial.label for trial in sound)
    short = [f"{name} has {counts[name]}" for name in data.classes if counts[name] < needed]
    if not short and len(sound) >= needed:
        return
    problem = f"of each class, but {', '.join(short)}" if short else f"but has {len(sound)}"
    reasons = Counter(dropped.reason.split(" of ")[0] for dropped in data.dropped)
    if reasons:
        listed = ", ".join(f"{count} for {reason}" for reason, count in reasons.most_common())
        problem += f" (dropped: {listed})"
    advice = "Record more, and train on all the runs."
    if reasons[NO_WINDOW] > len(sound):
        advice = "They are too short for the recipe's window: change its options, or the recipe."
    raise MegbciError(f"Too few trials: {recipe} needs at least {needed} {problem}. {advice}")
