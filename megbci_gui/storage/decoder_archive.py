"""The container of a decoder file: a ZIP of JSON and numeric arrays, read without trusting it."""

import io
import json
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from megbci_gui.core.control import OutputType
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.limits import MAX_DECODER_BYTES

_DOCUMENT = "decoder.json"
_MAX_DOCUMENT_BYTES = 16 * 2**20
_MAX_MEMBERS = 1000
FORMAT = "megbci decoder"
VERSION = 3


def pack(document: str, arrays: Mapping[str, NDArray[Any]]) -> bytes:
    """The archive's bytes, which are the same for the same content."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), document)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                np.lib.format.write_array(member, np.array(array, order="C"), (1, 0), False)
    return buffer.getvalue()


def unpack(file: Path | io.BytesIO) -> tuple[bytes, dict[str, NDArray[Any]]]:
    """The document and the arrays. Sizes are checked before anything is allocated."""
    _check_size(file.stat().st_size if isinstance(file, Path) else 0, MAX_DECODER_BYTES)
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        if len(members) > _MAX_MEMBERS:
            raise ValueError(f"it has {len(members)} parts, and the limit is {_MAX_MEMBERS}")
        _check_size(sum(member.file_size for member in members), MAX_DECODER_BYTES)
        _check_size(archive.getinfo(_DOCUMENT).file_size, _MAX_DOCUMENT_BYTES)
        arrays = {
            member.filename.removesuffix(".npy"): _array(_read(archive, member))
            for member in members
            if member.filename.endswith(".npy")
        }
        return _read(archive, archive.getinfo(_DOCUMENT)), arrays


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(f"it holds {size >> 20} MiB, and the limit is {limit >> 20} MiB")


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    # Python unpacks the other methods with no bound, whatever size the member declares.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{member.filename} is compressed in an unknown way")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def _array(content: bytes) -> NDArray[Any]:
    file = io.BytesIO(content)
    if np.lib.format.read_magic(file) != (1, 0):
        raise ValueError("an array is not in NumPy's format 1.0")
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype.kind not in "biufc" or fortran_order:
        raise ValueError("an array holds something other than rows of numbers")
    if math.prod(shape) * dtype.itemsize != len(content) - file.tell():
        raise ValueError("an array's size differs from its shape")
    if math.prod(max(size, 1) for size in shape) > MAX_DECODER_BYTES:
        raise ValueError(f"an array has the shape {shape}")
    array = np.frombuffer(content, dtype, offset=file.tell()).reshape(shape)
    return array.astype(dtype.newbyteorder("="))


def stored_document(path: Path) -> dict[str, Any]:
    """A decoder file's description, without the seconds that it takes to import its recipe."""
    try:
        document: dict[str, Any] = json.loads(unpack(path)[0])
        check_version(document)
    except Exception as error:  # A damaged file can fail in any way.
        raise MegbciError(
            f"The decoder {path} is missing, damaged or from a newer megbci. "
            "Copy it again, or update megbci."
        ) from error
    return document


def stored_output_type(path: Path) -> OutputType:
    """What a decoder file drives, read without importing its recipe."""
    document = stored_document(path)
    return str(document.get("output_type") or str(document.get("recipe")).partition("-")[0])


def check_version(document: dict[str, Any]) -> None:
    """Refuse another format, or a later version."""
    if document["format"] != FORMAT:
        raise ValueError("it names another format")
    if document["version"] not in range(1, VERSION + 1):
        raise MegbciError(
            f"It is of version {document['version']!r:.20}, and this megbci reads "
            f"up to version {VERSION}. Update megbci."
        )
