"""An MNE Raw whose samples stay on disk, in a format that MNE cannot read piecewise."""

from collections.abc import Callable
from pathlib import Path

import mne

from megbci_gui.core.types import FloatArray, IntArray


class LazyRaw(mne.io.BaseRaw):
    """`read(start, stop)` gives all channels in SI units, shape (n_channels, stop - start)."""

    def __init__(
        self, info: mne.Info, n_samples: int, read: Callable[[int, int], FloatArray], path: Path
    ) -> None:
        info = info.copy()
        for channel in info["chs"]:
            channel["cal"] = channel["range"] = 1.0
        super().__init__(
            info,
            last_samps=[n_samples - 1],
            filenames=[path],
            raw_extras=[{"read": read}],
            verbose="error",
        )

    def _read_segment_file(
        self,
        data: FloatArray,
        idx: IntArray | slice,
        fi: int,
        start: int,
        stop: int,
        cals: FloatArray | None,
        mult: FloatArray | None,
    ) -> None:
        samples = self._raw_extras[fi]["read"](start, stop)[idx]
        data[:] = samples if mult is None else mult @ samples
