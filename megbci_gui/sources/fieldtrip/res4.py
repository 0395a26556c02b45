"""CTF's header, the .res4 file, as it comes in a buffer's chunk."""

import re
import struct
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.limits import MAX_CHANNELS
from megbci_gui.core.types import FloatArray
from megbci_gui.sources.advice import CTF_HEAD_FRAME
from megbci_gui.sources.head_position import DEWAR_TO_DEVICE

# Offsets in the file.
_N_SAMPLES = 1288
_N_CHANNELS = 1292
_DESCRIPTION_SIZE = 1836
_DESCRIPTION = 1844

_NAME_BYTES = 32
_COMPENSATION_BYTES = 1992
_COMPENSATION_NAMES = (0, *range(42, 42 + 50 * 31, 31))  # the sensor, then its references
_MEG_SENSOR = 5
_ELECTRODE = 9
# What we need of each channel's record: its first coil in both frames, in centimetres.
_SENSOR = np.dtype(
    {
        "names": ["type", "in_dewar", "in_head"],
        "formats": [">i2", (">f8", 3), (">f8", 3)],
        "offsets": [0, 48, 688],
        "itemsize": 1328,
    }
)
# CTF's head frame has x toward the nose, and MNE's has y.
_CTF_HEAD_TO_HEAD = np.array([[0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])


def read_res4(res4: bytes) -> mne.Info:
    """Sensors, gains, compensation and head position, as MNE would read them from a data set."""
    try:
        with np.errstate(all="ignore"):
            content = bytearray(res4)
            sensors = _sensor_table(content)
            # MNE cannot place electrodes without the data set's file of head coils.
            sensors["in_dewar"][sensors["type"] == _ELECTRODE] = 0
            info = _read_as_data_set(content, len(sensors))
            position = _head_position(sensors[sensors["type"] == _MEG_SENSOR])
    except Exception as error:  # MNE meets a damaged file with errors of every class.
        raise MegbciError(
            f"The stream's CTF header cannot be read ({error}). Start ctf2ft again, before Acq."
        ) from error
    info["dev_head_t"] = None if position is None else mne.Transform("meg", "head", position)
    if position is not None:
        info["description"] = CTF_HEAD_FRAME
    return info


def _sensor_table(res4: bytearray) -> NDArray[Any]:
    """The channels' records, having checked that every count in the file fits its size."""

    def count(layout: str, offset: int) -> int:
        (value,) = struct.unpack_from(layout, res4, offset)
        if not 0 <= value <= len(res4):
            raise ValueError(f"it has a count of {value}")
        return int(value)

    n_channels = count(">h", _N_CHANNELS)
    if not 1 <= n_channels <= MAX_CHANNELS:
        raise ValueError(f"it has {n_channels} channels, outside 1 to {MAX_CHANNELS}")
    offset = _DESCRIPTION + count(">i", _DESCRIPTION_SIZE) + 2
    for _ in range(count(">h", offset - 2)):  # filters, each with its parameters
        offset += 18 + 8 * count(">h", offset + 16)
    offset += n_channels * _NAME_BYTES
    sensors = np.frombuffer(res4, _SENSOR, n_channels, offset)
    offset += sensors.nbytes
    if offset + 2 + count(">h", offset) * _COMPENSATION_BYTES > len(res4):
        raise ValueError("it is cut short")
    _match_names(res4, offset - sensors.nbytes - n_channels * _NAME_BYTES, n_channels, offset)
    return sensors


def _match_names(res4: bytearray, start: int, n_channels: int, compensation: int) -> None:
    """Spell the names in the compensation records as the list of channels does.

    ctf2ft_v3 cuts the site's number from the list's names, and leaves it in the records.
    """

    def name_at(offset: int) -> bytes:
        return bytes(res4[offset : offset + _NAME_BYTES - 1]).partition(b"\0")[0]

    names = {name_at(start + index * _NAME_BYTES) for index in range(n_channels)}
    for index in range(struct.unpack_from(">h", res4, compensation)[0]):
        record = compensation + 2 + index * _COMPENSATION_BYTES
        for offset in (record + place for place in _COMPENSATION_NAMES):
            name = name_at(offset)
            if name not in names and (cut := re.split(rb"[- ]", name)[0]) in names:
                res4[offset + len(cut) : offset + len(name)] = bytes(len(name) - len(cut))


def _read_as_data_set(res4: bytearray, n_channels: int) -> mne.Info:
    # MNE reads only whole data sets, so make one of a single sample. The free text before the
    # counts goes, since MNE refuses the dates of some locales.
    header = res4[:8].ljust(_N_SAMPLES, b"\0") + struct.pack(">i", 1) + res4[_N_CHANNELS:]
    with TemporaryDirectory(ignore_cleanup_errors=True) as parent:
        folder = Path(parent, "stream.ds")
        folder.mkdir()
        (folder / "stream.res4").write_bytes(header)
        (folder / "stream.meg4").write_bytes(b"MEG41CP\0" + bytes(4 * n_channels))
        return mne.io.read_raw_ctf(folder, system_clock="ignore", verbose="error").info


def _head_position(sensors: NDArray[Any]) -> FloatArray | None:
    """The transform that takes the sensors from their places in the dewar to those in the head.

    Its origin lies midway between the ears, some millimetres from where MNE would put it. The
    header does not say where the ears are, so that cannot be corrected.
    """
    in_dewar, in_head = sensors["in_dewar"] / 100, sensors["in_head"] / 100
    if len(sensors) < 4 or not (np.abs([in_dewar, in_head]) < 1).all():
        return None
    spreads = [points - points.mean(axis=0) for points in (in_head, in_dewar)]
    if min(np.linalg.matrix_rank(spread) for spread in spreads) < 3:
        return None
    rotation, misfit = Rotation.align_vectors(*spreads)
    if misfit > 0.01 or np.allclose(in_dewar, in_head):
        return None
    dewar_to_head = np.eye(4)
    dewar_to_head[:3, :3] = rotation.as_matrix()
    dewar_to_head[:3, 3] = in_head.mean(axis=0) - rotation.apply(in_dewar.mean(axis=0))
    return np.asarray(_CTF_HEAD_TO_HEAD @ dewar_to_head @ np.linalg.inv(DEWAR_TO_DEVICE))
