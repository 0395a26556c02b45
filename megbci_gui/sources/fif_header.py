"""Measurement headers as runs of FIF tags, in either byte order.

MNE reads only whole big-endian files. A header from an acquisition computer is little-endian and
stops in mid-block, so it is checked, mended and swapped here, and then given to MNE.
"""

import math
import re
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.limits import MAX_CHANNELS
from megbci_gui.sources.advice import UNCHECKED_HEAD

Order = Literal["<", ">"]

_MAX_TAGS = 20 * MAX_CHANNELS
_DENSE_MATRIX = 0x4000_0000
_SPARSE_FLOATS = (0x10_0004, 0x20_0004)  # by columns or by rows, as the cross-talk matrix is
_CHANNEL_NUMBERS_BYTES = 80  # a channel's name follows these
_WORD_BYTES = {
    **dict.fromkeys((FIFF.FIFFT_BYTE, FIFF.FIFFT_STRING), 1),
    **dict.fromkeys((FIFF.FIFFT_SHORT, FIFF.FIFFT_USHORT), 2),
    **dict.fromkeys((FIFF.FIFFT_INT, FIFF.FIFFT_UINT, FIFF.FIFFT_FLOAT, FIFF.FIFFT_JULIAN), 4),
    **dict.fromkeys((FIFF.FIFFT_ID_STRUCT, FIFF.FIFFT_CH_INFO_STRUCT), 4),
    **dict.fromkeys((FIFF.FIFFT_DIG_POINT_STRUCT, FIFF.FIFFT_COORD_TRANS_STRUCT), 4),
    FIFF.FIFFT_DOUBLE: 8,
    **dict.fromkeys(_SPARSE_FLOATS, 4),
}


class _Tag(NamedTuple):
    kind: int
    type: int
    data: bytes  # big-endian


def _number_tag(kind: int, number: int) -> _Tag:
    return _Tag(kind, FIFF.FIFFT_INT, struct.pack(">i", number))


_INFO_START = _number_tag(FIFF.FIFF_BLOCK_START, FIFF.FIFFB_MEAS_INFO)
_SHIELDED_DATA_START = _number_tag(FIFF.FIFF_BLOCK_START, FIFF.FIFFB_IAS_RAW_DATA)
_POINTS_START = _number_tag(FIFF.FIFF_BLOCK_START, FIFF.FIFFB_ISOTRAK)
_POINTS_END = _number_tag(FIFF.FIFF_BLOCK_END, FIFF.FIFFB_ISOTRAK)
_FIT_START = _number_tag(FIFF.FIFF_BLOCK_START, FIFF.FIFFB_HPI_RESULT)
_FIT_END = _number_tag(FIFF.FIFF_BLOCK_END, FIFF.FIFFB_HPI_RESULT)
_SHIELDING_ON = re.compile(r"^ACQ(smart|max)Shield\s+1", re.MULTILINE | re.IGNORECASE)
_FURTHEST_COIL = 0.008  # metres
_OPENING = (
    _Tag(FIFF.FIFF_FILE_ID, FIFF.FIFFT_ID_STRUCT, bytes(20)),
    _number_tag(FIFF.FIFF_DIR_POINTER, -1),
)


def read_header(header: bytes, isotrak: bytes = b"", hpi_result: bytes = b"") -> mne.Info:
    """The header's Info, with the head points and the head position of the other two files."""
    try:
        tags = _with_head(_tags(header), _tags(isotrak), _tags(hpi_result))
        with TemporaryDirectory(ignore_cleanup_errors=True) as folder, np.errstate(all="ignore"):
            path = Path(folder, "header-info.fif")
            path.write_bytes(_pack([*_OPENING, *tags], ">"))
            info = mne.io.read_info(path, verbose="error")
    except Exception as error:  # MNE meets a damaged file with errors of every class.
        raise MegbciError(
            f"The stream's Neuromag header cannot be read ({error}). Start the measurement again."
        ) from error
    with info._unlock():
        # A header may stop before the block of data, whose kind would tell.
        info["maxshield"] = (
            _SHIELDED_DATA_START in tags
            or bool(_SHIELDING_ON.search(info["acq_pars"] or ""))
            or any(channel["kind"] == FIFF.FIFFV_IAS_CH for channel in info["chs"])
        )
        if hpi_result and info["dev_head_t"] is not None:
            if _is_another_head(info):
                info["dev_head_t"], info["hpi_results"] = None, []
            else:
                info["description"] = f"{info['description'] or ''} {UNCHECKED_HEAD}".strip()
    return info


def _is_another_head(info: mne.Info) -> bool:
    """Whether the coils that were fitted lie far from those that were digitised on this head."""
    digitised = [p["r"] for p in info["dig"] or () if p["kind"] == FIFF.FIFFV_POINT_HPI]
    fitted = [p["r"] for result in info["hpi_results"][-1:] for p in result["dig_points"]]
    if not (digitised and fitted):
        return False
    on_head = mne.transforms.apply_trans(info["dev_head_t"], np.array(fitted))
    errors = np.linalg.norm(on_head[:, None] - np.array(digitised), axis=2).min(axis=1)
    return bool(np.median(errors) > _FURTHEST_COIL)


def write_header(info: mne.Info) -> bytes:
    """`info` as an acquisition computer would send it."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "header-info.fif")
        mne.io.write_info(path, info, verbose="error")
        return _pack([*_OPENING, *_tags(path.read_bytes())], "<")


def _tags(content: bytes) -> Iterator[_Tag]:
    """The tags that MNE can read, in file order, less those that describe the file itself."""
    order: Order = "<" if content[:4] == struct.pack("<i", FIFF.FIFF_FILE_ID) else ">"
    start = 0
    for _ in range(_MAX_TAGS):
        if start + 16 > len(content):
            return
        kind, tag_type, size, _ = struct.unpack_from(f"{order}iIIi", content, start)
        data = content[start + 16 : start + 16 + size]
        if len(data) < size:
            raise ValueError("a tag is cut short")
        start += 16 + size
        readable = tag_type & ~_DENSE_MATRIX in _WORD_BYTES
        if readable and kind not in (FIFF.FIFF_FILE_ID, FIFF.FIFF_DIR_POINTER):
            if tag_type & _DENSE_MATRIX:
                _check_matrix(tag_type, data, order)
            yield _Tag(kind, tag_type, _swapped(tag_type, data, order))
    raise ValueError(f"it has over {_MAX_TAGS} tags")


def _check_matrix(tag_type: int, data: bytes, order: Order) -> None:
    """Refuse a shape that would have MNE allocate more than the tag holds."""
    n_dimensions = struct.unpack(f"{order}i", data[-4:])[0]
    if tag_type & ~_DENSE_MATRIX in _SPARSE_FLOATS:
        n_values, n_rows, n_columns = struct.unpack(f"{order}3I", data[-16:-4])
        if 8 * n_values < len(data) and max(n_rows, n_columns) <= MAX_CHANNELS:
            return
    elif 1 <= n_dimensions <= 3:
        shape = struct.unpack(f"{order}{n_dimensions}I", data[-4 * (n_dimensions + 1) : -4])
        word = _WORD_BYTES[tag_type & ~_DENSE_MATRIX]
        if math.prod(shape) * word + 4 * (n_dimensions + 1) == len(data):
            return
    raise ValueError("a matrix does not fit its tag")


def _swapped(tag_type: int, data: bytes, order: Order) -> bytes:
    """`data` turned from big-endian to `order`, or back."""

    def swap(part: bytes, word: int) -> bytes:
        return np.frombuffer(part, f"u{word}").byteswap().tobytes()

    if order == ">":
        return data
    word = _WORD_BYTES[tag_type & ~_DENSE_MATRIX]
    if tag_type == FIFF.FIFFT_CH_INFO_STRUCT:
        return swap(data[:_CHANNEL_NUMBERS_BYTES], word) + data[_CHANNEL_NUMBERS_BYTES:]
    if tag_type & _DENSE_MATRIX:
        # The count of dimensions is below 256, so its bytes sum to it in either order.
        shape_start = -4 * (sum(data[-4:]) + 1)
        return swap(data[:shape_start], word) + swap(data[shape_start:], 4)
    return swap(data, word)


def _pack(tags: Iterable[_Tag], order: Order) -> bytes:
    packed = [
        struct.pack(f"{order}iIii", kind, tag_type, len(data), 0) + _swapped(tag_type, data, order)
        for kind, tag_type, data in tags
    ]
    return b"".join(packed) + struct.pack(f"{order}iIii", FIFF.FIFF_NOP, FIFF.FIFFT_VOID, 0, -1)


def _is_head_position(tag: _Tag) -> bool:
    frames = set(struct.unpack_from(">ii", tag.data)) if tag.kind == FIFF.FIFF_COORD_TRANS else None
    return frames == {FIFF.FIFFV_COORD_DEVICE, FIFF.FIFFV_COORD_HEAD}


def _with_head(
    header: Iterable[_Tag], isotrak: Iterable[_Tag], hpi_result: Iterable[_Tag]
) -> list[_Tag]:
    """The header's tags, with the other files' points and position in place of its own."""
    tags, result = list(header), list(hpi_result)
    fit = []
    if _FIT_START in result and _FIT_END in result and _FIT_START not in tags:
        fit = result[result.index(_FIT_START) : result.index(_FIT_END) + 1]
    points = [tag for tag in isotrak if tag.kind == FIFF.FIFF_DIG_POINT]
    position = [tag for tag in result if _is_head_position(tag)][-1:]
    if points:
        points = [_POINTS_START, *points, _POINTS_END]
        if _POINTS_START in tags and _POINTS_END in tags:
            del tags[tags.index(_POINTS_START) : tags.index(_POINTS_END) + 1]
    if position:
        # The one inside the header's own fit stays, as MaxFilter reads it there.
        kept = range(tags.index(_FIT_START), tags.index(_FIT_END)) if _FIT_END in tags else ()
        tags = [t for n, t in enumerate(tags) if n in kept or not _is_head_position(t)]
    if _INFO_START not in tags:
        raise ValueError("it describes no measurement")
    inside = tags.index(_INFO_START) + 1
    return [*tags[:inside], *position, *points, *fit, *tags[inside:]]
