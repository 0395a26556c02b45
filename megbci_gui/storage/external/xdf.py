"""XDF files: the brain signal's stream, with the other streams' markers as its events."""

import gzip
import io
import itertools
import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import GAP, Event
from megbci_gui.core.types import FloatArray
from megbci_gui.storage.external.vendors import MAX_UNPACKED_BYTES, check_unpacked_size, reading
from megbci_gui.storage.recording import LazyRaw, Recording, check_limits

Stream = dict[str, Any]

# Time stamps jitter, so a break is a step of at least this much that still holds a while later.
_BREAK_SECONDS = 0.05
_HOLD_SECONDS = 0.5
_STREAM_HEADER, _SAMPLES = 2, 3  # the tags of chunks


def is_xdf(path: Path) -> bool:
    """Whether a file is named as XDF, compressed or not."""
    return path.name.lower().endswith((".xdf", ".xdfz", ".xdf.gz"))


def read_xdf(path: Path) -> Recording:
    """The file's MEG stream, else its EEG, else the widest. The format must be loaded whole."""
    with reading(path) as notices:
        streams = _load(path)
        signal = _signal_stream(streams, path, notices)
        samples, stamps = signal["time_series"], signal["time_stamps"]
        info, scales = _describe(signal, path)

        def read(start: int, stop: int) -> FloatArray:
            data: FloatArray = (samples[start:stop] * scales).T
            return data

        raw = LazyRaw(info, len(stamps), read, path)
        breaks = _breaks(stamps, info["sfreq"])
        events = [
            Event(at, GAP, text=f"the time stamps jump by {stamps[at] - stamps[at - 1]:.3f} s")
            for at in breaks
        ]
        events += _marker_events(streams, _Clock(stamps, breaks, info["sfreq"]), notices)
    return Recording(path, raw, tuple(events), notices=tuple(notices))


def _load(path: Path) -> list[Stream]:
    import pyxdf

    packed = path.suffix.lower() != ".xdf"
    if packed:
        check_unpacked_size(path)
    with (
        gzip.open(path) if packed else path.open("rb") as file,
        _errors_as_warnings(logging.getLogger("pyxdf")),
    ):
        _check_counts(file, path)
        file.seek(0)
        # Its removal of jitter would smear any break of under 500 samples over the whole stream.
        streams: list[Stream] = pyxdf.load_xdf(file, dejitter_timestamps=False)[0]
    return streams


def _check_counts(file: io.BufferedIOBase, path: Path) -> None:
    """pyxdf allocates whatever a chunk asks for. It copes with a file that is merely cut short."""
    file.seek(len(b"XDF:"))
    while (length := _varying_number(file)) is not None and 2 <= length <= MAX_UNPACKED_BYTES:
        end = file.tell() + length
        tag = int.from_bytes(file.read(6)[:2], "little")  # The stream's number follows the tag.
        if tag == _STREAM_HEADER:
            if found := re.search(rb"<channel_count>\s*(\d{1,30})", file.read(min(length, 4096))):
                check_limits(max(int(found[1]), 1), 1.0, path)
        elif tag == _SAMPLES and (count := _varying_number(file) or 0) > length:
            raise ValueError(f"a chunk of {length} bytes claims {count} samples")
        file.seek(end)


def _varying_number(file: io.BufferedIOBase) -> int | None:
    size = file.read(1)
    return int.from_bytes(file.read(size[0]), "little") if size in (b"\1", b"\4", b"\10") else None


class _WarningHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warnings.warn(record.getMessage(), RuntimeWarning, stacklevel=1)


@contextmanager
def _errors_as_warnings(logger: logging.Logger) -> Iterator[None]:
    handler = _WarningHandler(logging.ERROR)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def _field(stream: Stream, name: str) -> str:
    return str(stream["info"].get(name, [""])[0] or "")


def _is_signal(stream: Stream) -> bool:
    numeric = _field(stream, "channel_format") != "string"
    return numeric and float(_field(stream, "nominal_srate")) > 0


def _signal_stream(streams: list[Stream], path: Path, notices: list[str]) -> Stream:
    signals = [stream for stream in streams if _is_signal(stream) and len(stream["time_stamps"])]
    if not signals:
        raise MegbciError(
            f"{path} holds no regularly sampled stream with samples in it. "
            "Tick the MEG or EEG stream in the recorder."
        )

    def rank(stream: Stream) -> tuple[bool, bool, int]:
        kind = _field(stream, "type").upper()
        return kind == "MEG", kind == "EEG", stream["time_series"].shape[1]

    chosen = max(signals, key=rank)
    if others := [_field(stream, "name") for stream in signals if stream is not chosen]:
        notices.append(f"The stream {_field(chosen, 'name')} is read; not {', '.join(others)}.")
    return chosen


def _describe(stream: Stream, path: Path) -> tuple[mne.Info, FloatArray]:
    """The channels and their SI units per stored unit, as the same stream would have them live."""
    from mne_lsl.lsl import StreamInfo  # Loads liblsl, which other formats do without.

    from megbci_gui.sources.lsl.description import describe

    n_channels, sfreq = stream["time_series"].shape[1], float(_field(stream, "nominal_srate"))
    check_limits(n_channels, sfreq, path)
    name = _field(stream, "name") or path.stem
    dtype = "int32" if stream["time_series"].dtype.kind == "i" else "float32"
    sinfo = StreamInfo(name, _field(stream, "type"), n_channels, sfreq, dtype, "")
    _copy_xml(stream["info"].get("desc", [None])[0], sinfo.desc)
    description = describe(sinfo)
    return description.info, description.scales


def _copy_xml(children: object, element: Any) -> None:
    for name, values in children.items() if isinstance(children, dict) else ():
        for value in values:
            if isinstance(value, dict):
                _copy_xml(value, element.append_child(name))
            else:
                element.append_child_value(name, value or "")


def _breaks(stamps: FloatArray, sfreq: float) -> list[int]:
    """The first sample after each stretch of lost samples, and after each step of the clock."""
    lateness = stamps - np.arange(len(stamps)) / sfreq
    limit, hold = max(_BREAK_SECONDS, 1.5 / sfreq), max(2, round(_HOLD_SECONDS * sfreq))
    breaks = [0]
    for at in (np.flatnonzero(np.abs(np.diff(lateness)) > limit) + 1).tolist():
        # A stamp can be late but not early, so the least lateness is the true one.
        before = lateness[max(at - hold, breaks[-1]) : at].min()
        if abs(lateness[at : at + hold].min() - before) > limit:
            breaks.append(at)
    return breaks[1:]


class _Clock:
    """A straight line through the time stamps of each unbroken stretch."""

    def __init__(self, stamps: FloatArray, breaks: list[int], sfreq: float) -> None:
        self._lines = []
        self.sfreq = sfreq
        for start, stop in itertools.pairwise([0, *breaks, len(stamps)]):
            period, time = 1 / sfreq, stamps[start]
            if stop - start > 1 and stamps[stop - 1] > time:
                period, offset = np.polyfit(np.arange(stop - start), stamps[start:stop] - time, 1)
                time += offset
            self._lines.append((start, stop, time, period))
        start, stop, _, period = max(self._lines, key=lambda line: line[1] - line[0])
        self.measured_sfreq = 1 / period

    def sample_at(self, time: float) -> int | None:
        for start, stop, first_time, period in self._lines:
            if -0.5 <= (position := (time - first_time) / period) < stop - start - 0.5:
                return start + round(float(position))
        return None


def _marker_events(streams: list[Stream], clock: _Clock, notices: list[str]) -> list[Event]:
    markers = [
        (clock.sample_at(time), _label(values[0]))
        for stream in streams
        if not _is_signal(stream)
        and (_field(stream, "channel_format") == "string" or stream["time_series"].shape[1] == 1)
        for time, values in zip(stream["time_stamps"], stream["time_series"], strict=True)
    ]
    if unplaced := sum(sample is None for sample, _ in markers):
        notices.append(f"{unplaced} markers came while no samples did, and are left out.")
    if abs(clock.measured_sfreq / clock.sfreq - 1) > 0.01:
        notices.append(
            f"The stream claims {clock.sfreq:g} Hz, which is used; "
            f"its time stamps say {clock.measured_sfreq:.1f} Hz."
        )
    return [
        Event(sample, label, origin="marker") for sample, label in markers if sample is not None
    ]


def _label(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"
