"""Stream a run's samples into FIF, compare the two, and take their checksum.

Samples pass through as `rows`, shape (n_samples, n_channels), which is how both files hold them.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC
from pathlib import Path
from typing import Any

import mne
import numpy as np

from megbci_gui.core.events import Event
from megbci_gui.core.types import FloatArray
from megbci_gui.storage.events import to_annotations
from megbci_gui.storage.fif import fif_rows
from megbci_gui.storage.journal.reader import Journal
from megbci_gui.storage.journal.records import SAMPLE_TYPE
from megbci_gui.storage.recording import LazyRaw, Rows

# Called with the fraction done.
Advance = Callable[[float], None]

SPLIT_BYTES = 2**31  # the most that FIF's 32-bit positions can reach
_CHUNK_VALUES = 2**18
# MNE copies each buffer four times as it writes, which is cheap only inside the processor's cache.
_BUFFER_VALUES = 2**17


class _JournalToSave(LazyRaw):
    """Hands `save` the journal's rows as they are, which spares it two transpositions."""

    def __init__(self, journal: Journal, advance: Advance) -> None:
        super().__init__(journal.info, journal.n_samples, journal.read, journal.path)
        self._journal, self._advance = journal, advance

    def __getitem__(self, item: tuple[Any, Any]) -> Any:
        picks, times = item
        if not isinstance(times, slice) or not np.array_equal(picks, np.arange(len(self.ch_names))):
            return super().__getitem__(item)
        start, stop, _ = times.indices(self.n_times)
        self._advance(start / self.n_times)
        return self._journal.read(start, stop), np.arange(start, stop) / self.info["sfreq"]


def write_fif(
    journal: Journal, events: Sequence[Event], path: Path, advance: Advance
) -> list[Path]:
    """Save the journal's samples and events, and return the parts that they filled."""
    raw = _JournalToSave(journal, advance)
    raw.set_meas_date(journal.opening.started.astimezone(UTC))
    raw.set_annotations(to_annotations(events, raw.info["sfreq"]), verbose="error")
    seconds = min(1.0, _BUFFER_VALUES / raw.info["nchan"] / raw.info["sfreq"])
    with np.errstate(invalid="ignore"):  # A source can send signalling NaNs.
        parts = raw.save(
            path,
            buffer_size_sec=seconds,
            split_size=SPLIT_BYTES,
            split_naming="bids",
            verbose="error",
        )
    return [Path(part) for part in parts]


def is_faithful(saved: mne.io.BaseRaw, journal: Journal, advance: Advance) -> bool:
    """Whether a FIF file has the journal's rate and channels, and every bit of its samples."""

    def matches(part: Rows, start: int, stop: int) -> bool:
        found, expected = part.read(start, stop), journal.read(start, stop).T
        return np.array_equal(found.view(">u4"), expected.view("<u4")) or (
            _canonical(found).tobytes() == _canonical(expected).tobytes()
        )

    advance(0.0)
    if saved.n_times != journal.n_samples or _heading(saved.info) != _heading(journal.info):
        return False
    chunks = _fif_chunks(saved)
    with ThreadPoolExecutor(2) as pool:
        for done, same in enumerate(pool.map(lambda chunk: matches(*chunk), chunks), start=1):
            if not same:
                return False
            advance(done / len(chunks))
    return bool(chunks)


def samples_checksum(raw: mne.io.BaseRaw) -> str:
    """SHA-256 of a FIF file's rate, channel names and samples, however they are filed."""
    if chunks := _fif_chunks(raw):
        return rows_checksum(raw.info, (part.read(start, stop) for part, start, stop in chunks))
    spans = chunk_spans(raw.info, 0, raw.n_times)
    return rows_checksum(raw.info, (raw.get_data(None, *span, verbose="error").T for span in spans))


def journal_checksum(journal: Journal) -> str:
    """The `samples_checksum` that a faithful copy of the journal has."""
    spans = chunk_spans(journal.info, 0, journal.n_samples)
    return rows_checksum(journal.info, (journal.read(*span).T for span in spans))


def _fif_chunks(raw: mne.io.BaseRaw) -> list[tuple[Rows, int, int]]:
    parts = fif_rows(raw)
    return [
        (part, *span) for part in parts for span in chunk_spans(raw.info, part.start, part.stop)
    ]


def chunk_spans(info: mne.Info, start: int, stop: int) -> Iterator[tuple[int, int]]:
    """Starts and stops that cut these samples into pieces of about a megabyte."""
    step = _CHUNK_VALUES // info["nchan"]
    return ((first, min(first + step, stop)) for first in range(start, stop, step))


def rows_checksum(info: mne.Info, chunks: Iterable[FloatArray]) -> str:
    """SHA-256 of the rate, the channel names and successive rows."""
    checksum = hashlib.sha256(_heading(info))
    for rows in chunks:
        checksum.update(_canonical(rows).data)
    return checksum.hexdigest()


def _heading(info: mne.Info) -> bytes:
    names = "".join(f"{name}\n" for name in info.ch_names)
    return np.array(info["sfreq"], SAMPLE_TYPE).tobytes() + names.encode()


def _canonical(rows: FloatArray) -> FloatArray:
    with np.errstate(invalid="ignore", over="ignore"):
        rows = np.ascontiguousarray(rows, SAMPLE_TYPE)
        if np.isnan(rows.max()):
            # NaN has many bit patterns, and conversions change them.
            rows[np.isnan(rows)] = np.nan
    return rows
