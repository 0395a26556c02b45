"""Record a run to an append-only journal, which opens wherever it is cut."""

import json
import shutil
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

import mne
import numpy as np

from megbci_gui.core.control import Control
from megbci_gui.core.events import Event
from megbci_gui.core.types import FloatArray
from megbci_gui.storage.disk import file_lock, sync, sync_file, sync_folder
from megbci_gui.storage.fif import info_to_bytes
from megbci_gui.storage.journal.records import SAMPLE_TYPE, SIGNATURE, Kind, pack
from megbci_gui.storage.logs import frame_row, output_row
from megbci_gui.storage.manifest import (
    Closing,
    FrameRecord,
    Opening,
    RunFooter,
    RunHeader,
    file_checksum,
)
from megbci_gui.storage.study import reserve_run, writing_to

_Item = TypeVar("_Item")

# Samples wait in memory while the disk refuses them: about six minutes of 320 channels at 1 kHz.
MAX_BACKLOG_BYTES = 512 * 2**20
_RECORD_BYTES = 2**20  # Damage costs whole records, so they stay small.
_WRITE_SECONDS = 0.1
_SYNC_SECONDS = 0.4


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
        """Queue events for the disk. Never waits."""
        self._events.extend(events)

    def write_frames(self, frames: Sequence[FrameRecord]) -> None:
        """Queue rows of `frames.tsv` for the disk. Never waits."""
        self._frames.extend(frames)

    def write_outputs(self, outputs: Sequence[Control]) -> None:
        """Queue rows of `outputs.tsv` for the disk. Never waits."""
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


class Appender:
    """Creates `path`, and appends the bytes that `collect` gives whenever a thread asks it.

    A second thread syncs, so that a slow disk never keeps bytes inside a process that might be
    killed. Bytes that the disk refuses are kept and tried again.
    """

    def __init__(self, path: Path, start: bytes, collect: Callable[[], Iterable[bytes]]) -> None:
        self.failure: Exception | None = None
        # Never cleared: the system may have dropped those bytes, though later syncs succeed.
        self.sync_failure: OSError | None = None
        self.unwritten_bytes = 0
        self._collect = collect
        self._unwritten: deque[memoryview] = deque()
        self._writing = threading.Lock()
        self._closing = threading.Event()
        self._file = path.open("xb", buffering=0)
        try:
            self._append([start])
        except OSError:
            self._file.close()
            raise
        self._threads = [
            threading.Thread(target=self._repeat, args=job, name="journal", daemon=True)
            for job in ((self.flush, _WRITE_SECONDS), (self._sync, _SYNC_SECONDS))
        ]
        for thread in self._threads:
            thread.start()

    def flush(self) -> None:
        """Hand all that has been collected to the system, or note why that failed."""
        with self._writing:
            if self._file.closed:
                return
            try:
                if self._append(self._collect()):
                    self.failure = None
            except Exception as error:  # Shown to the user; a dead thread would lose the run.
                self.failure = error

    def close(self) -> None:
        """Write and sync what is left, and close the file."""
        self._closing.set()
        for thread in self._threads:
            thread.join()
        self.flush()
        self._sync()
        try:
            self._file.close()
        except OSError as error:
            self.failure = error

    def _repeat(self, action: Callable[[], None], seconds: float) -> None:
        while not self._closing.wait(seconds):
            action()

    def _append(self, pieces: Iterable[bytes]) -> bool:
        """Whether there was anything to write."""
        for piece in pieces:
            self._unwritten.append(memoryview(piece))
            self.unwritten_bytes += len(piece)
        had_bytes = bool(self._unwritten)
        while self._unwritten:
            count = self._file.write(self._unwritten[0])
            self.unwritten_bytes -= count
            if rest := self._unwritten.popleft()[count:]:
                self._unwritten.appendleft(rest)
        return had_bytes

    def _sync(self) -> None:
        try:
            sync(self._file.fileno())
        except OSError as error:
            self.sync_failure = self.sync_failure or error
