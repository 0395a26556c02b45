"""Stream a run's samples into FIF, and take their checksum."""

import hashlib
from collections.abc import Callable, Sequence
from datetime import UTC
from pathlib import Path

import mne
import numpy as np

from megbci_gui.core.events import Event
from megbci_gui.core.types import FloatArray
from megbci_gui.storage.annotations import to_annotations
from megbci_gui.storage.journal_format import SAMPLE_TYPE
from megbci_gui.storage.journal_reader import Journal
from megbci_gui.storage.lazy_raw import LazyRaw

# Called with the fraction done.
Advance = Callable[[float], None]

SPLIT_BYTES = 2**31  # the most that FIF's 32-bit positions can reach
_CHUNK_VALUES = 2**19


def write_fif(
    journal: Journal, events: Sequence[Event], path: Path, advance: Advance
) -> list[Path]:
    """Save the journal's samples and events, and return the parts that they filled."""

    def read(start: int, stop: int) -> FloatArray:
        advance(start / journal.n_samples)
        return journal.read(start, stop)

    raw = LazyRaw(journal.info, journal.n_samples, read, journal.path)
    raw.set_meas_date(journal.opening.started.astimezone(UTC))
    raw.set_annotations(to_annotations(events, raw.info["sfreq"]), verbose="error")
    with np.errstate(invalid="ignore"):  # A source can send signalling NaNs.
        parts = raw.save(path, split_size=SPLIT_BYTES, split_naming="bids", verbose="error")
    return [Path(part) for part in parts]


def samples_checksum(raw: mne.io.BaseRaw, advance: Advance = lambda fraction: None) -> str:
    """SHA-256 of the rate, the channel names and the samples, however they are filed."""

    def read(start: int, stop: int) -> FloatArray:
        data: FloatArray = raw.get_data(start=start, stop=stop, verbose="error")
        return data

    return _checksum(raw.info, raw.n_times, read, advance)


def journal_checksum(journal: Journal) -> str:
    """The `samples_checksum` that a faithful copy of the journal has."""
    return _checksum(journal.info, journal.n_samples, journal.read, lambda fraction: None)


def _checksum(
    info: mne.Info, n_samples: int, read: Callable[[int, int], FloatArray], advance: Advance
) -> str:
    checksum = hashlib.sha256(np.array(info["sfreq"], SAMPLE_TYPE).tobytes())
    checksum.update("".join(f"{name}\n" for name in info.ch_names).encode())
    step = _CHUNK_VALUES // info["nchan"]
    for start in range(0, n_samples, step):
        advance(start / n_samples)
        with np.errstate(invalid="ignore", over="ignore"):
            rows = np.ascontiguousarray(read(start, min(start + step, n_samples)).T, SAMPLE_TYPE)
        rows[np.isnan(rows)] = np.nan  # NaN has many bit patterns, and conversions change them.
        checksum.update(rows.data)
    return checksum.hexdigest()
