"""LSL streams that we send."""

import socket
import time
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from mne_lsl.lsl import StreamInfo, StreamOutlet, local_clock

from megbci_gui.sources.base import Block
from megbci_gui.sources.head_position import MEGIN_CHANNELS, to_megin
from megbci_gui.sources.lsl.description import fill_description

_BUFFERED_SECONDS = 60
_WHOLE_PUSHES = 2**16  # With a chunk size of 1, liblsl would send each sample by itself.


def _stream(name: str, kind: str, n_channels: int, sfreq: float, dtype: str) -> Any:
    return StreamInfo(name, kind, n_channels, sfreq, dtype, f"{name}@{socket.gethostname()}")


class MarkerOutlet:
    def __init__(self, name: str) -> None:
        self._outlet = StreamOutlet(_stream(name, "Markers", 1, 0.0, "string"))

    def push(self, label: str, stamp: float | None = None) -> None:
        """Send a marker, stamped now unless `stamp` gives LSL's time."""
        self._outlet.push_sample([label], local_clock() if stamp is None else stamp)

    def close(self) -> None:
        self._outlet = None  # MNE-LSL frees an outlet with its last reference.


class ControlOutlet:
    """One sample a frame: the control value, the hand's closure and the cursor's x and y.

    What a frame lacks is NaN, as is everything while paused or with no signal.
    """

    def __init__(self, name: str, outputs: Sequence[str]) -> None:
        self._n_outputs = len(outputs)
        stream = _stream(name, "Control", len(outputs) + 3, 0.0, "float64")
        stream.set_channel_names([*outputs, "closure", "cursor_x", "cursor_y"])
        self._outlet = StreamOutlet(stream)
        self._events = MarkerOutlet(f"{name}-events")

    def push(
        self,
        values: Sequence[float] | None,
        closure: float | None,
        cursor: Sequence[float] | None,
        events: Sequence[tuple[str, float]],
    ) -> None:
        """Send one frame's sample, and its events as labels with how many seconds ago each was."""
        now = local_clock()
        control = [*(values or ()), *[None] * self._n_outputs][: self._n_outputs]
        sample = np.array([*control, closure, *(cursor or (None, None))], float)
        self._outlet.push_sample(sample, now)
        for label, seconds_ago in events:
            self._events.push(label, now - seconds_ago)

    def close(self) -> None:
        self._events.close()
        self._outlet = None


class LslServer:
    """Offers the blocks that it is given as `name`, `name-markers` and `name-position`."""

    def __init__(self, info: mne.Info, name: str) -> None:
        self.spec = f"lsl://{name}"
        self._sfreq = float(info["sfreq"])
        self._markers = MarkerOutlet(f"{name}-markers")
        positions = _stream(f"{name}-position", "HPI", len(MEGIN_CHANNELS), 0.0, "float64")
        positions.set_channel_names(MEGIN_CHANNELS)
        self._positions = StreamOutlet(positions)
        kind = "MEG" if len(mne.pick_types(info, meg=True)) else "EEG"
        samples = _stream(name, kind, info["nchan"], self._sfreq, "float32")
        fill_description(samples, info, f"{name}-markers", positions.name)
        self._samples = StreamOutlet(samples, _WHOLE_PUSHES, _BUFFERED_SECONDS)
        # Being interrupted between the two clocks can only lower a reading.
        self._clock_offset = max(local_clock() - time.perf_counter() for _ in range(5))

    def push(self, block: Block) -> None:
        """Offer a block, with its markers and head position."""
        last = block.time + self._clock_offset
        first = last - (block.data.shape[1] - 1) / self._sfreq
        for marker in block.markers:
            self._markers.push(marker.label, first + marker.offset / self._sfreq)
        if block.dev_head_t is not None:
            self._positions.push_sample(to_megin(block.dev_head_t), last)
        samples = np.array(block.data.T, dtype=np.float32, order="C")
        if len(samples) == 1:
            self._samples.push_sample(samples[0], last)
        else:
            self._samples.push_chunk(samples, last)

    def close(self) -> None:
        self._markers.close()
        self._samples = self._positions = None
