"""EDF and BDF files: what MNE's reader leaves out of their rates, units, length and pauses."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import FloatArray

MAX_LOADED_BYTES = 2**33
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_RECORD_START = re.compile(rb"([+-]\d+(?:\.\d*)?)\x14\x14")


@dataclass(frozen=True)
class _EdfHeader:
    n_bytes: int
    n_records: int
    record_seconds: float
    names: list[str]
    units: list[str]
    sizes: list[int]  # of each signal in a record, in bytes


def read_edf(path: Path) -> tuple[mne.io.BaseRaw, dict[str, str]]:
    """The recording, and the unit that the file gives each channel."""
    header = _read_header(path)
    signals = [index for index, name in enumerate(header.names) if name not in _ANNOTATIONS]
    # MNE resamples each piece that it reads on its own, which puts an artifact at its edges.
    mixed = len({header.sizes[index] for index in signals}) > 1
    n_records, rest = divmod(path.stat().st_size - header.n_bytes, sum(header.sizes))
    if mixed and 4 * n_records * max(header.sizes) * len(signals) > MAX_LOADED_BYTES:
        raise MegbciError(
            f"{path} has channels at several rates, so it must be loaded whole, and it is too "
            "long for that. Save the part that you need as FIF."
        )
    encoding = "utf8"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Number of records|Omitted|Limited")
        try:
            raw = mne.io.read_raw(path, preload=mixed)
        except Exception as error:
            if not isinstance(error.__cause__, UnicodeDecodeError):
                raise
            raw = mne.io.read_raw(path, preload=mixed, encoding=(encoding := "latin1"))
            _remark("The annotations are not UTF-8; read as Latin-1.")
    if mixed:
        _remark(f"The channels have several rates; all are resampled to {raw.info['sfreq']:g} Hz.")
    if n_records != header.n_records:
        _remark(
            f"The header promises {header.n_records} records, and the file size is that of "
            f"{n_records}, so it is {'longer' if n_records > header.n_records else 'shorter'} than "
            "its header says. What it holds is read; check its end."
        )
    elif rest:
        _remark(f"The file is {rest} bytes longer than its header says; they are left out.")
    _place_pauses(raw, path, header, n_records, encoding)
    return raw, dict(zip(raw.ch_names, (header.units[i] for i in signals), strict=False))


def _remark(text: str) -> None:
    warnings.warn(text, RuntimeWarning, 1)


def _read_header(path: Path) -> _EdfHeader:
    def cells(content: bytes, start: int, width: int, count: int = 1) -> list[str]:
        ends = range(start + width, start + width * count + 1, width)
        return [content[end - width : end].decode("latin-1").strip(" \0") for end in ends]

    with path.open("rb") as file:
        fixed = file.read(256)
        n = int(cells(fixed, 252, 4)[0])
        signals = file.read(256 * n)
    width = 3 if path.suffix.lower() == ".bdf" else 2
    return _EdfHeader(
        256 * (n + 1),
        int(cells(fixed, 236, 8)[0]),
        float(cells(fixed, 244, 8)[0].replace(",", ".")),
        cells(signals, 0, 16, n),
        cells(signals, 96 * n, 8, n),
        [width * int(cell) for cell in cells(signals, 216 * n, 8, n)],
    )


def _record_starts(path: Path, header: _EdfHeader, n_records: int) -> FloatArray | None:
    """When each record starts, in seconds from the first; None unless the file says."""
    index = next((i for i, name in enumerate(header.names) if name in _ANNOTATIONS), None)
    if index is None:
        return None
    starts = []
    with path.open("rb", buffering=0) as file:
        for record in range(n_records):
            file.seek(header.n_bytes + record * sum(header.sizes) + sum(header.sizes[:index]))
            if not (found := _RECORD_START.match(file.read(min(header.sizes[index], 40)))):
                return None
            starts.append(float(found[1]))
    return np.asarray(np.subtract(starts, starts[0]))


def _place_pauses(
    raw: mne.io.BaseRaw, path: Path, header: _EdfHeader, n_records: int, encoding: str
) -> None:
    """In a discontinuous file, move each annotation to its sample, and mark each pause."""
    starts, seconds = _record_starts(path, header, n_records), header.record_seconds
    if starts is None or not (np.diff(starts) > 0).all():
        return
    pauses = np.flatnonzero(np.diff(starts) - seconds > max(1 / raw.info["sfreq"], 1e-3)) + 1
    if not len(pauses):
        return
    found = mne.read_annotations(path, encoding=encoding)  # The recording's own are cropped.
    record = np.maximum(np.searchsorted(starts, found.onset + 1e-6, "right") - 1, 0)
    within = found.onset - starts[record]
    kept = within < seconds
    placed = mne.Annotations(
        (record * seconds + within)[kept], found.duration[kept], found.description[kept]
    )
    placed.append(pauses * seconds, 0, "BAD_gap")
    raw.set_annotations(placed, emit_warning=False)
    lost = f" {np.count_nonzero(~kept)} events in them are left out." if not kept.all() else ""
    _remark(f"The file is discontinuous: its {len(pauses)} pauses are marked as gaps.{lost}")
