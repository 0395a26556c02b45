"""Read a journal, whether it is closed, cut short, damaged or still growing."""

import json
from array import array
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import mne
from pydantic import TypeAdapter

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import GAP, Event
from megbci_gui.core.types import FloatArray
from megbci_gui.storage.disk import explain_os_errors
from megbci_gui.storage.fif import info_from_bytes
from megbci_gui.storage.journal.records import SAMPLE_TYPE, Kind, Record, read_records
from megbci_gui.storage.logs import joystick_of_rows
from megbci_gui.storage.manifest import Closing, Opening, RunFooter
from megbci_gui.storage.recording import LazyRaw, Recording, Rows, check_limits

_MAX_HOLE_SECONDS = 24 * 3600
_EVENTS = TypeAdapter(list[Event])


class EmptyJournalError(MegbciError):
    """The journal ends before its first sample."""


class Journal:
    """An index of a journal's whole records. Samples and logs stay on disk.

    Samples that are missing between two records read as NaN, and a gap event marks each end.
    """

    opening: Opening
    info: mne.Info

    def __init__(self, path: Path) -> None:
        self.path = path
        self.footer = RunFooter("interrupted")
        self.events: list[Event] = []
        self.damaged_bytes = 0
        self.is_closed = False
        self._end = 0  # the byte after the last whole record
        self._logs: dict[bytes, array[int]] = {Kind.FRAMES: array("q"), Kind.OUTPUTS: array("q")}
        with (
            explain_os_errors(f"{path} cannot be read", "Check its name and permissions."),
            closing(read_records(path)) as records,
        ):
            self._read_start(records)
            self._rows = Rows(path, SAMPLE_TYPE, self.info["nchan"])
            for record in records:
                self._index(record)
        if not self.n_samples:
            raise EmptyJournalError(f"{path} holds no samples: the run ended before any arrived.")

    def read_on(self) -> None:
        """Take in what has been written since."""
        with explain_os_errors(f"{self.path} cannot be read", "Check its name and permissions."):
            for record in read_records(self.path, self._end):
                self._index(record)

    @property
    def n_samples(self) -> int:
        return self._rows.stop

    @property
    def notices(self) -> tuple[str, ...]:
        if not self.damaged_bytes:
            return ()
        return (f"{self.damaged_bytes} bytes of the journal were damaged, and are left out.",)

    def raw(self) -> mne.io.BaseRaw:
        """The samples as an MNE Raw that reads from the journal on demand."""
        return LazyRaw(self.info, self.n_samples, self.read, self.path)

    def read(self, start: int, stop: int) -> FloatArray:
        """Samples `start` to `stop - 1` as float32, shape (n_channels, n_samples)."""
        return self._rows.read(start, stop).T

    def log_rows(self, kind: Kind) -> Iterator[bytes]:
        """The rows of the frame log or of the outputs, each with its line end."""
        spans = self._logs[kind]
        with self.path.open("rb") as file:
            for offset, length in zip(spans[::2], spans[1::2], strict=True):
                file.seek(offset)
                yield from file.read(length).splitlines(keepends=True)

    def _read_start(self, records: Iterator[Record]) -> None:
        opening, info = next(records, None), next(records, None)
        if opening is None or (opening.kind == Kind.OPENING and info is None):
            raise EmptyJournalError(f"{self.path} holds no samples: it ends inside its header.")
        if info is None or (opening.kind, info.kind) != (Kind.OPENING, Kind.INFO):
            raise self._damaged("header")
        self.opening = Opening.from_json(opening.payload, self.path)
        try:
            self.info = info_from_bytes(info.payload)
        except Exception as error:  # MNE raises many kinds on a bad file.
            raise self._damaged("list of channels") from error
        check_limits(self.info["nchan"], self.info["sfreq"], self.path)

    def _index(self, record: Record) -> None:
        self.damaged_bytes += record.skipped
        self._end = record.offset + len(record.payload)
        if record.kind == Kind.SAMPLES:
            self._index_samples(record)
        elif record.kind in self._logs:
            self._logs[record.kind].extend((record.offset, len(record.payload)))
        elif record.kind == Kind.CLOSING:
            self.footer = Closing.from_json(record.payload, self.path).footer
            self.is_closed = True
        elif record.kind == Kind.EVENTS:
            try:
                self.events += _EVENTS.validate_python(json.loads(record.payload))
            except (ValueError, RecursionError) as error:
                raise self._damaged("list of events") from error

    def _index_samples(self, record: Record) -> None:
        count, rest = divmod(len(record.payload), self._rows.row_bytes)
        first = record.first_sample
        missing = first - self.n_samples
        if rest or not 0 <= missing <= _MAX_HOLE_SECONDS * self.info["sfreq"]:
            raise self._damaged("order of samples")
        if missing:
            text = f"{missing} samples did not reach the journal"
            self.events.append(Event(self.n_samples, GAP, missing, origin="clock", text=text))
            self.events.append(Event(first, GAP, origin="clock", text=text))
        self._rows.add(first, count, record.offset)

    def _damaged(self, part: str) -> MegbciError:
        return MegbciError(f"The {part} in {self.path} is damaged. Restore it from a backup.")


def open_journal(path: Path) -> Recording:
    """What a journal holds so far. It may still be being written."""
    return journal_recording(Journal(path))


def journal_recording(journal: Journal) -> Recording:
    """What has been indexed of a journal."""
    path, header = journal.path, journal.opening.header
    events = (event for event in journal.events if 0 <= event.sample < journal.n_samples)
    return Recording(
        path,
        journal.raw(),
        tuple(sorted(events, key=lambda event: event.sample)),
        paradigm=header.step_paradigm,
        joystick=joystick_of_rows(journal.log_rows(Kind.FRAMES), path),
        rig=header.rig,
        simulated=header.simulated,
        notices=(*journal.notices, *header.missing_plugins),
        logs_head=header.logs_head,
        protected=header.protected,
    )
