"""Play a recording as the messages that a live run would send."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from operator import attrgetter
from pathlib import Path
from typing import TypeVar

from megbci_gui.config.rig import Screen
from megbci_gui.core.control import Control
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import Event
from megbci_gui.decoding.evaluation import decode
from megbci_gui.decoding.files import load_decoder
from megbci_gui.runtime.messages import Update, ViewData
from megbci_gui.runtime.replay.screens import DecodedHand, RecordedScreen, ReplayedScreen
from megbci_gui.storage.decoder_archive import stored_document
from megbci_gui.storage.reading import open_recording
from megbci_gui.storage.runs import open_run
from megbci_gui.storage.stimuli import of_kind, stored_stimuli

_Stamped = TypeVar("_Stamped", Event, Control)
_SAMPLE = attrgetter("sample")
# Decoders and tasks have a memory, so after a seek they catch up from the start: this much a call.
_CATCH_UP_SECONDS = 8.0
_CATCH_UP_FRAMES = 4000


class _Outputs:
    """A decoder's outputs over a recording, computed once and no further than needed."""

    def __init__(self, name: str, chunks: Iterator[tuple[int, list[Control]]]) -> None:
        self.name = name
        self.outputs: list[Control] = []
        self._chunks = chunks
        self._done: float = 0

    def reach(self, sample: int, max_samples: float) -> bool:
        limit = self._done + max_samples
        while self._done < min(sample, limit):
            self._done, outputs = next(self._chunks, (float("inf"), []))
            self.outputs += outputs
        return self._done >= sample


class Replay:
    """Any recording, with what its subject saw and what one or two decoders make of it."""

    def __init__(
        self, path: Path, decoder_file: Path | None = None, trigger_mask: int | None = None
    ) -> None:
        self.recording = open_recording(path, trigger_mask)
        self.run = open_run(path)
        self.position = 0
        self.screen = self.run.header.rig.screen if self.run else Screen()
        paradigm = self.run.header.paradigm if self.run else None
        files, self.lost_stimuli = (
            stored_stimuli(self.run.paths.study, paradigm) if self.run else ({}, [])
        )
        self.pictures = of_kind(paradigm, files, "picture")
        self.output_names: tuple[str, ...] = ()
        self._decoded: list[_Outputs] = []
        self._screen: ReplayedScreen | None = None
        self._screen_sample = 0
        if self.run and self.run.decoder_file:
            self.output_names = tuple(stored_document(self.run.decoder_file)["design"]["outputs"])
            stored = (self.recording.n_samples, sorted(self.run.outputs(), key=_SAMPLE))
            self._decoded.append(_Outputs("", iter([stored])))
        if self.run and self.run.header.paradigm and not self.run.header.missing_plugins:
            self._screen = RecordedScreen(self.run)
        if decoder_file:
            self.set_decoder(decoder_file)

    @property
    def decoder_names(self) -> tuple[str, ...]:
        """The files behind `outputs` and `other_outputs`; the run's own decoder has no name."""
        return tuple(decoded.name for decoded in self._decoded)

    def set_decoder(self, path: Path) -> None:
        """Decode with this too: beside the first decoder, if that has the same outputs."""
        decoder, recording = load_decoder(path), self.recording
        decoder.start(recording.info)  # Refuses other channels now, and not in mid-play.
        alike = decoder.outputs == self.output_names
        if not alike and self.run and self.run.decoder_file:
            raise MegbciError(
                f"{path.name} gives {', '.join(decoder.outputs)}, and this run's decoder gave "
                f"{', '.join(self.output_names)}. Choose a decoder of the same kind."
            )
        chunks = decode(decoder, recording, block=round(recording.sfreq), feedback=True)
        decoded = _Outputs(path.name, chunks)
        self._decoded = [self._decoded[0], decoded] if alike else [decoded]
        self.output_names = decoder.outputs
        if not isinstance(self._screen, RecordedScreen):
            hand = DecodedHand(decoded.outputs, recording.events, recording.sfreq)
            self._screen = hand if decoder.pipeline.drives_hand else None

    def seek(self, sample: int) -> None:
        """Go on from this sample."""
        self.position = min(max(sample, 0), self.recording.n_samples)

    def advance(self, n_samples: int) -> list[Update]:
        """Play on. After a long seek, the first calls only catch up, and return nothing."""
        start, stop = self.position, min(self.position + n_samples, self.recording.n_samples)
        effort = n_samples + _CATCH_UP_SECONDS * self.recording.sfreq
        if stop <= start or not all(decoded.reach(stop, effort) for decoded in self._decoded):
            return []
        views: list[Update] = []
        if self._screen:
            if stop < self._screen_sample:
                self._screen.rewind()
            self._screen_sample = stop
            if (view := self._screen.reach(stop - 1, _CATCH_UP_FRAMES + n_samples)) is None:
                return []
            views.append(view)
        self.position = stop
        events = _between(self.recording.events, start, stop)
        outputs = [_between(decoded.outputs, start, stop) for decoded in self._decoded]
        return [ViewData(start, self.recording.read(start, stop), events, *outputs), *views]


def _between(items: Sequence[_Stamped], start: int, stop: int) -> tuple[_Stamped, ...]:
    return tuple(
        items[bisect_left(items, start, key=_SAMPLE) : bisect_left(items, stop, key=_SAMPLE)]
    )
