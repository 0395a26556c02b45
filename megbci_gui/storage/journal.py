"""Record a run to an append-only journal, which opens wherever it is cut."""

import json
import shutil
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

import mne
import numpy as np

from megbci_gui.core.control import Control
from megbci_gui.core.events import Event
from megbci_gui.core.types import FloatArray
from megbci_gui.storage.appender import Appender
from megbci_gui.storage.disk import file_lock, sync_file, sync_folder
from megbci_gui.storage.fif_info import info_to_bytes
from megbci_gui.storage.journal_format import SAMPLE_TYPE, SIGNATURE, Kind, pack
from megbci_gui.storage.logs import frame_row, output_row
from megbci_gui.storage.manifest import Closing, Opening, file_checksum
from megbci_gui.storage.records import FrameRecord, RunFooter, RunHeader
from megbci_gui.storage.study import reserve_run, writing_to

_Item = TypeVar("_Item")

# Samples wait in memory while the disk refuses them: about six minutes of 320 channels at 1 kHz.
MAX_BACKLOG_BYTES = 512 * 2**20
_RECORD_BYTES = 2**20  # Damage costs whole records, so they stay small.


class JournalWriter:
    """Reserves the subject's next run in a study, and records it.

    The `write_` methods only queue what they are given: they never wait and never raise. One
    thread at a time may call them. Trouble with the disk shows in `error`.
    """

    def __init__(
        self, study: Path, header: RunHeader, info: mne.Info, decoder_file: Path | None = None
    ) -> None:
        self._blocks: deque[tuple[int, FloatArray]] = deque()
        self._events: deque[Event] = deque()
        self._frames: deque[FrameRecord] = deque()
        self._outputs: deque[Control] = deque()
        self._closing: deque[Closing] = deque()
        self._n_samples = self._n_dropped = 0
        # Each has one writing thread, so their difference needs no lock.
        self._queued_bytes = self._collected_bytes = 0
        self._closed = False
        with writing_to(study):
            self._paths = reserve_run(study, header.subject, header.task_name, header.session)
            self.path = self._paths.journal
            self._lock = file_lock(self._paths.recording_lock)
            self._lock.acquire()
            try:
                start = self._first_records(header, info, decoder_file)
                self._appender = Appender(self.path, start, self._collect)
            except BaseException:
                self._lock.release()
                shutil.rmtree(self._paths.folder, ignore_errors=True)
                raise
        for folder in (self._paths.folder, *self._paths.folder.parents[:4]):
            sync_folder(folder)

    @property
    def error(self) -> str | None:
        """What is keeping the run from the disk, or has kept a part of it."""
        if failure := self._appender.failure:
            cause = getattr(failure, "strerror", None) or repr(failure)
            outlook = (
                "The end of the run is lost; what was written before opens."
                if self._closed
                else "Free some space now: the run is held in memory for a few minutes."
            )
            return f"The recording cannot be written to {self._paths.study}: {cause}. {outlook}"
        if refused := self._appender.sync_failure:
            return (
                f"The disk of {self._paths.study} failed to store a part of the run "
                f"({refused.strerror or refused}). What is damaged will be left out as a gap. "
                "Record the next run on another disk."
            )
        if self._n_dropped:
            return f"The disk did not take {self._n_dropped} samples; they are stored as a gap."
        return None

    def write_samples(self, data: FloatArray) -> None:
        """Queue the next samples, shape (n_channels, n_samples), in SI units."""
        backlog = self._queued_bytes - self._collected_bytes + self._appender.unwritten_bytes
        if backlog > MAX_BACKLOG_BYTES:
            self._n_dropped += data.shape[1]
        elif data.size:
            block = data.astype(SAMPLE_TYPE)
            self._queued_bytes += block.nbytes
            self._blocks.append((self._n_samples, block))
        self._n_samples += data.shape[1]

    def write_events(self, events: Sequence[Event]) -> None:
        self._events.extend(events)

    def write_frames(self, frames: Sequence[FrameRecord]) -> None:
        self._frames.extend(frames)

    def write_outputs(self, outputs: Sequence[Control]) -> None:
        self._outputs.extend(outputs)

    def flush(self) -> None:
        """Wait until `open_journal` would see everything queued. Not for the real-time loop."""
        self._appender.flush()

    def close(self, footer: RunFooter) -> None:
        """Write what is left and give up the journal. Closing again does nothing."""
        if self._closed:
            return
        self._closed = True
        if self._appender.sync_failure and (error := self.error) and error not in footer.alerts:
            footer = replace(footer, alerts=(*footer.alerts, error))
        self._closing.append(Closing.model_construct(footer=footer))
        self._appender.close()
        self._lock.release()

    def _first_records(self, header: RunHeader, info: mne.Info, decoder_file: Path | None) -> bytes:
        checksum = None
        if decoder_file is not None:
            shutil.copyfile(decoder_file, self._paths.decoder)
            sync_file(self._paths.decoder)
            checksum = file_checksum(self._paths.decoder)
        opening = Opening(started=datetime.now(UTC), header=header, decoder_sha256=checksum)
        return (
            SIGNATURE
            + pack(Kind.OPENING, opening.to_json().encode())
            + pack(Kind.INFO, info_to_bytes(info))
        )

    def _collect(self) -> Iterator[bytes]:
        # Taken before the samples and written after them, so that no output precedes its samples.
        events, frames, outputs = _take(self._events), _take(self._frames), _take(self._outputs)
        yield from self._sample_records()
        if events:
            rows = [{k: v for k, v in asdict(e).items() if k != "aliases"} for e in events]
            text = json.dumps(rows, default=int)
            yield pack(Kind.EVENTS, text.encode())
        if outputs:
            yield pack(Kind.OUTPUTS, "".join(f"{output_row(o)}\n" for o in outputs).encode())
        if frames:
            yield pack(Kind.FRAMES, "".join(f"{frame_row(f)}\n" for f in frames).encode())
        for closing in _take(self._closing):
            yield pack(Kind.CLOSING, closing.to_json().encode())

    def _sample_records(self) -> Iterator[bytes]:
        for first, blocks in _consecutive(_take(self._blocks)):
            rows = np.concatenate([block.T for block in blocks])
            step = max(1, _RECORD_BYTES // rows[0].nbytes)
            for start in range(0, len(rows), step):
                yield pack(Kind.SAMPLES, rows[start : start + step].tobytes(), first + start)
            self._collected_bytes += rows.nbytes


def _take(queue: deque[_Item]) -> list[_Item]:
    return [queue.popleft() for _ in range(len(queue))]


def _consecutive(blocks: list[tuple[int, FloatArray]]) -> list[tuple[int, list[FloatArray]]]:
    """The blocks in groups with no sample missing, each with its first sample."""
    groups: list[tuple[int, list[FloatArray]]] = []
    end = None
    for first, block in blocks:
        if first != end:
            groups.append((first, []))
        groups[-1][1].append(block)
        end = first + block.shape[1]
    return groups
