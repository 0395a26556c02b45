"""The frame log and the decoder's outputs, as rows of text that keep every bit of a float."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

import numpy as np

from megbci_gui.core.control import Control, FeedbackSettings
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import FloatArray
from megbci_gui.storage.manifest import FrameRecord
from megbci_gui.storage.recording import JoystickTrace
from megbci_gui.storage.tables import MISSING
from megbci_gui.tasks.base import Inputs

_Row = TypeVar("_Row")
_MISSING = MISSING.encode()

FEEDBACK_COLUMNS = ("gain", "smoothing_seconds", "bias", "assistance")
OUTPUT_COLUMNS = ("sample", "trial", "values")
FRAME_COLUMNS = (
    *("sample", "joystick_x", "joystick_y", "buttons", "time", "paused", "digest", "dropped"),
    *(f"control_{column}" for column in OUTPUT_COLUMNS),
    *FEEDBACK_COLUMNS,
    *("closure", "sham_values", "cursor_x", "cursor_y"),
)


def output_row(output: Control) -> str:
    """A line of `outputs.tsv`."""
    trial = MISSING if output.trial is None else output.trial
    return f"{output.sample}\t{trial}\t{_floats(output.values, ',')}"


def frame_row(frame: FrameRecord) -> str:
    """A line of `frames.tsv`."""
    inputs = frame.inputs
    cells = (
        frame.sample,
        _floats(inputs.joystick),
        inputs.buttons,
        _floats([inputs.time]),
        int(inputs.paused),
        frame.digest,
        frame.dropped,
        output_row(inputs.control) if inputs.control else "\t".join([MISSING] * 3),
        _floats(getattr(inputs.feedback_settings, column) for column in FEEDBACK_COLUMNS),
        MISSING if frame.closure is None else _floats([frame.closure]),
        _floats(inputs.sham, ",") if inputs.sham else MISSING,
        _floats(frame.cursor) if frame.cursor else f"{MISSING}\t{MISSING}",
    )
    return "\t".join(map(str, cells))


def with_all_columns(row: bytes) -> bytes:
    """A row of the frame log, with `n/a` in the last columns if version 1 wrote it without them."""
    absent = len(FRAME_COLUMNS) - 1 - row.count(b"\t")
    return row.rstrip(b"\r\n") + f"\t{MISSING}".encode() * absent + b"\n"


def read_outputs(path: Path) -> list[Control]:
    """The rows of `outputs.tsv`."""
    return list(_parse_file(path, _parse_output))


def read_frames(path: Path) -> Iterator[FrameRecord]:
    """The rows of `frames.tsv`, read as they are asked for."""
    return _parse_file(path, _parse_frame)


def read_joystick(path: Path) -> JoystickTrace | None:
    """The joystick's trace in `frames.tsv`."""
    return _trace(_parse_file(path, _parse_joystick))


def read_cursor(path: Path) -> JoystickTrace | None:
    """The cursor as drawn, in degrees, at the frames that had one. Version 1 did not log it."""
    return _trace(filter(None, _parse_file(path, _parse_cursor)))


def joystick_of_rows(rows: Iterable[bytes], path: Path) -> JoystickTrace | None:
    """The joystick's trace in a journal's rows of frames."""
    return _trace(_parse_rows(rows, _parse_joystick, path))


def _floats(values: Iterable[float], separator: str = "\t") -> str:
    return separator.join(repr(float(value)) for value in values)


def _parse_file(path: Path, parse: Callable[[list[bytes]], _Row]) -> Iterator[_Row]:
    try:
        with path.open("rb") as file:
            file.readline()
            yield from _parse_rows(file, parse, path)
    except OSError as error:
        raise MegbciError(
            f"{path} cannot be read: {error.strerror}. Copy a study with its derivatives folder."
        ) from error


def _parse_rows(
    rows: Iterable[bytes], parse: Callable[[list[bytes]], _Row], path: Path
) -> Iterator[_Row]:
    for number, row in enumerate(rows, start=1):
        try:
            yield parse(row.rstrip(b"\r\n").split(b"\t"))
        except (ValueError, OverflowError) as error:
            raise MegbciError(
                f"Row {number} of {path} is damaged. Restore the file from a backup."
            ) from error


def _parse_output(cells: list[bytes]) -> Control:
    sample, trial, values = cells
    return Control(int(sample), _parse_values(values), None if trial == _MISSING else int(trial))


def _parse_values(cell: bytes) -> tuple[float, ...]:
    return tuple(float(value) for value in cell.split(b","))


def _parse_frame(cells: list[bytes]) -> FrameRecord:
    sample, x, y, buttons, time, paused, digest, dropped, control_sample, *_ = cells
    control = None if control_sample == _MISSING else _parse_output(cells[8:11])
    closure, sham, *place = cells[15:] or [_MISSING] * 4
    inputs = Inputs(
        float(time),
        (float(x), float(y)),
        int(buttons),
        control,
        _parse_feedback_settings(*cells[11:15]),
        bool(int(paused)),
        None if sham == _MISSING else _parse_values(sham),
    )
    drawn = None if closure == _MISSING else float(closure)
    cursor_x, cursor_y = place
    cursor = None if cursor_x == _MISSING else (float(cursor_x), float(cursor_y))
    return FrameRecord(int(sample), inputs, int(digest), int(dropped), drawn, cursor)


@lru_cache(maxsize=1)
def _parse_feedback_settings(*cells: bytes) -> FeedbackSettings:
    return FeedbackSettings(**dict(zip(FEEDBACK_COLUMNS, map(float, cells), strict=True)))


def _parse_joystick(cells: list[bytes]) -> tuple[float, float, float]:
    sample, x, y = cells[:3]
    return float(int(sample)), float(x), float(y)


def _parse_cursor(cells: list[bytes]) -> tuple[float, float, float] | None:
    x, y = cells[17:] or (_MISSING, _MISSING)
    return None if x == _MISSING else (float(int(cells[0])), float(x), float(y))


def _trace(rows: Iterable[tuple[float, float, float]]) -> JoystickTrace | None:
    table: FloatArray = np.fromiter(rows, (float, 3))
    if not len(table):
        return None
    # Frames share a sample while the stream stalls; the first of them stands for it.
    samples, first = np.unique(table[:, 0].astype(np.int64), return_index=True)
    return JoystickTrace(samples, table[first, 1:])
