"""Playing a recording: speed, seeking and stepping."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from megbci_gui.console.models.history import cue_names, cues_among
from megbci_gui.console.models.live import LiveModel
from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime.messages import Alert, Update, ViewData

if TYPE_CHECKING:
    from megbci_gui.runtime.replay.player import Replay

SPEEDS = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
STEP_SECONDS = 0.05
_LONGEST_TICK_SECONDS = 0.1  # A slow machine plays more slowly, rather than freezing.
_CATCH_UP_SECONDS = 3.0  # of signal in each tick


def open_playback(path: Path, decoder: Path | None, trigger_mask: int | None = None) -> Playback:
    """Open a recording for replay. Slow, so call it in a job."""
    from megbci_gui.runtime.replay.player import Replay

    return Playback(Replay(path, decoder, trigger_mask))


def parse_mask(text: str) -> int | None:
    """A typed trigger mask, or None for no text."""
    if not (text := text.strip()):
        return None
    with suppress(ValueError):
        if 0 < (mask := int(text, 10 if text.isdecimal() else 0)) < 2**32:
            return mask
    raise MegbciError(f"The trigger mask is {text}; it must be 1 to 32 bits, such as 255 or 0xFF.")


class Playback:
    """Call `tick` often. After a seek it first refills the views with what came before."""

    def __init__(self, replay: Replay) -> None:
        self.replay = replay
        self.recording = replay.recording
        paradigm = self.recording.paradigm
        self.live = LiveModel(self.recording.info, None if paradigm is None else paradigm.hand)
        self._name_outputs()
        self.cues = cues_among(self.recording.events)
        self.live.cue_names = cue_names(self.cues)
        self.playing = False
        self.speed = 1.0
        self._target = 0.0
        self._seeking = False

    @property
    def position(self) -> int:
        return int(self._target)

    @property
    def seconds(self) -> float:
        return self.position / self.recording.sfreq

    @property
    def caught_up(self) -> bool:
        return not self._seeking and self.replay.position >= self.position

    def toggle(self) -> None:
        """Play or pause. At the end, start again."""
        if not self.playing and self.position >= self.recording.n_samples:
            self.seek(0)
        self.playing = not self.playing

    def seek(self, sample: int) -> None:
        """Go to a sample."""
        self._target = min(max(sample, 0), self.recording.n_samples)
        self._seeking |= not 0 <= self.position - self.replay.position < self.live.history.span

    def step(self, seconds: float) -> None:
        """Go forward or back by this time."""
        self.seek(self.position + round(seconds * self.recording.sfreq))

    def next_trial(self) -> None:
        """Go to the next cue."""
        later = [cue.sample for cue in self.cues if cue.sample > self.position]
        self.seek(min(later, default=self.position))

    def previous_trial(self) -> None:
        """Go to the last cue that is not just behind."""
        # While playing, a cue that has only just passed is not the one that is wanted.
        before = self.position - (self.recording.sfreq * self.speed / 2 if self.playing else 0)
        self.seek(max((cue.sample for cue in self.cues if cue.sample < before), default=0))

    def set_decoder(self, path: Path) -> None:
        """Also decode with this file."""
        self.replay.set_decoder(path)
        self._name_outputs()
        self._seeking = True

    def _name_outputs(self) -> None:
        self.live.output_names = self.replay.output_names
        names = [name.removesuffix(".decoder") or "as run" for name in self.replay.decoder_names]
        # Two whole names do not fit in a caption, and one subject's differ only at their ends.
        if len(names) > 1 and len({name.partition("_recipe-")[0] for name in names}) == 1:
            names = [name.rpartition("_recipe-")[2] for name in names]
        self.live.decoder_names = tuple(names)

    def tick(self, elapsed_seconds: float) -> list[Update]:
        """Move on by some wall-clock time, and return what the views have yet to see."""
        sfreq = self.recording.sfreq
        if self._seeking:
            self._seeking = False
            self.replay.seek(max(0, self.position - self.live.history.span))
            self.live.restart()
        elif self.playing and self.caught_up:
            self._target += min(elapsed_seconds, _LONGEST_TICK_SECONDS) * self.speed * sfreq
            if self._target >= self.recording.n_samples:
                self._target, self.playing = self.recording.n_samples, False
        behind = self.position - self.replay.position
        if behind <= 0:
            return []
        try:
            updates = self.replay.advance(min(behind, round(_CATCH_UP_SECONDS * sfreq)))
        except (MegbciError, OSError) as error:
            self._target, self.playing = self.replay.position, False
            return [Alert("error", str(error))]
        return [self._with_cue_under_way(update) for update in updates]

    def _with_cue_under_way(self, update: Update) -> Update:
        """The first samples after a seek can fall inside a trial whose cue came before them."""
        if not isinstance(update, ViewData) or self.live.history.continues(update):
            return update
        first = update.first_sample
        begun = (cue for cue in self.cues if cue.sample < first < cue.sample + cue.duration)
        return replace(update, events=(*begun, *update.events))
