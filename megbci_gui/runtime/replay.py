"""Play a recording as the messages that a live run would send."""

from bisect import bisect_left
from collections.abc import Sequence
from operator import attrgetter
from pathlib import Path
from typing import TypeVar

from megbci_gui.config.rig import Screen
from megbci_gui.core.control import Control
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import Event
from megbci_gui.decoding.decoder import Decoder
from megbci_gui.decoding.files import load_decoder
from megbci_gui.decoding.offline import decode
from megbci_gui.runtime.messages import Update, ViewData
from megbci_gui.runtime.screens import DecodedHand, RecordedScreen, ReplayedScreen
from megbci_gui.runtime.steps import drives_a_task
from megbci_gui.storage.reading import open_recording
from megbci_gui.storage.recording import Recording
from megbci_gui.storage.runs import open_run

_Stamped = TypeVar("_Stamped", Event, Control)
_SAMPLE = attrgetter("sample")
# Decoders and tasks have a memory, so after a seek they catch up from the start: this much a call.
_CATCH_UP_SECONDS = 8.0
_CATCH_UP_FRAMES = 4000


class _Decoding:
    """A decoder's outputs over a recording, computed once and no further than needed."""

    def __init__(self, decoder: Decoder, recording: Recording) -> None:
        decoder.start(recording.info)  # Refuses other channels now, and not in mid-play.
        self.outputs: list[Control] = []
        self._chunks = decode(decoder, recording, block=round(recording.sfreq))
        self._done: float = 0

    def reach(self, sample: int, max_samples: float) -> bool:
        limit = self._done + max_samples
        while self._done < min(sample, limit):
            self._done, outputs = next(self._chunks, (float("inf"), []))
            self.outputs += outputs
        return self._done >= sample


class Replay:
    """Any recording, with what its subject saw and what a decoder made, or makes, of it."""

    def __init__(
        self, path: Path, decoder_file: Path | None = None, trigger_mask: int | None = None
    ) -> None:
        self.recording = open_recording(path, trigger_mask)
        self.run = open_run(path)
        self.position = 0
        self.screen = self.run.header.rig.screen if self.run else Screen()
        self.output_names: tuple[str, ...] = ()
        self._original: list[Control] | None = None
        self._decoding: _Decoding | None = None
        self._screen: ReplayedScreen | None = None
        self._screen_sample = 0
        if self.run and self.run.decoder_file:
            self.output_names = tuple(load_decoder(self.run.decoder_file).outputs)
            self._original = sorted(self.run.outputs(), key=_SAMPLE)
        if self.run and self.run.header.paradigm:
            self._screen = RecordedScreen(self.run)
        if decoder_file:
            self.set_decoder(decoder_file)

    def set_decoder(self, path: Path) -> None:
        """Decode with this too: beside the run's own decoder, if it had one."""
        decoder = load_decoder(path)
        if self._original is not None and tuple(decoder.outputs) != self.output_names:
            raise MegbciError(
                f"{path.name} gives {', '.join(decoder.outputs)}, and this run's decoder gave "
                f"{', '.join(self.output_names)}. Choose a decoder of the same kind."
            )
        self._decoding = _Decoding(decoder, self.recording)
        self.output_names = tuple(decoder.outputs)
        if not isinstance(self._screen, RecordedScreen):
            hand = DecodedHand(self._decoding.outputs, self.recording.events, self.recording.sfreq)
            self._screen = hand if decoder.family == "grasp" and drives_a_task(decoder) else None

    def seek(self, sample: int) -> None:
        self.position = min(max(sample, 0), self.recording.n_samples)

    def advance(self, n_samples: int) -> list[Update]:
        """Play on. After a long seek, the first calls only catch up, and return nothing."""
        start, stop = self.position, min(self.position + n_samples, self.recording.n_samples)
        effort = n_samples + _CATCH_UP_SECONDS * self.recording.sfreq
        if stop <= start or (self._decoding and not self._decoding.reach(stop, effort)):
            return []
        updates: list[Update] = []
        if self._screen:
            if stop < self._screen_sample:
                self._screen.rewind()
            self._screen_sample = stop
            if (view := self._screen.reach(stop - 1, _CATCH_UP_FRAMES + n_samples)) is None:
                return []
            updates.append(view)
        self.position = stop
        return [self._view_data(start, stop), *updates]

    def _view_data(self, start: int, stop: int) -> ViewData:
        decoded = _between(self._decoding.outputs, start, stop) if self._decoding else ()
        data, events = (
            self.recording.read(start, stop),
            _between(self.recording.events, start, stop),
        )
        if self._original is None:
            return ViewData(start, data, events, decoded)
        return ViewData(start, data, events, _between(self._original, start, stop), decoded)


def _between(items: Sequence[_Stamped], start: int, stop: int) -> tuple[_Stamped, ...]:
    return tuple(
        items[bisect_left(items, start, key=_SAMPLE) : bisect_left(items, stop, key=_SAMPLE)]
    )
