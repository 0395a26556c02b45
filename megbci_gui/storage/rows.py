"""Samples that lie in pieces in a file, one row of all channels after another."""

from array import array
from bisect import bisect_left, bisect_right
from pathlib import Path
from typing import Any

import numpy as np

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import FloatArray


class Rows:
    """An index of the pieces, which hold samples from `start` to `stop - 1` of a recording."""

    def __init__(self, path: Path, dtype: np.dtype[Any], n_channels: int, start: int = 0) -> None:
        self.start = self.stop = start
        self.row_bytes = n_channels * dtype.itemsize
        self._path, self._dtype, self._n_channels = path, dtype, n_channels
        self._starts, self._stops, self._offsets = array("q"), array("q"), array("q")

    def add(self, first: int, count: int, offset: int) -> None:
        """Note the next piece: `count` samples from `first` on, at `offset` bytes into the file."""
        self.stop = first + count
        self._starts.append(first)
        self._stops.append(self.stop)
        self._offsets.append(offset)

    def read(self, start: int, stop: int) -> FloatArray:
        """Samples `start` to `stop - 1`, shape (n_samples, n_channels); NaN between pieces."""
        rows = np.empty((stop - start, self._n_channels), self._dtype)
        filled = 0
        with self._path.open("rb") as file:
            for index in range(bisect_right(self._stops, start), bisect_left(self._starts, stop)):
                first, last = max(start, self._starts[index]), min(stop, self._stops[index])
                rows[filled : first - start] = np.nan
                filled = last - start
                wanted = rows[first - start : filled]
                file.seek(self._offsets[index] + (first - self._starts[index]) * self.row_bytes)
                if file.readinto(wanted.data) != wanted.nbytes:
                    raise MegbciError(f"{self._path} was cut short while it was open.")
        rows[filled:] = np.nan
        return rows
