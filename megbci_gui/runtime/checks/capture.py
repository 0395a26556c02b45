"""Keep reading a source while the checks act on the rig."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

import mne
import numpy as np

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import FloatArray
from megbci_gui.sources.base import Block, Source

# A stream with nothing new for this long has stopped.
PATIENCE_SECONDS = 10.0


@dataclass(frozen=True, slots=True)
class Arrival:
    first_sample: int
    block: Block
    time: float  # when it was read, on `perf_counter`

    @property
    def stop(self) -> int:
        return self.first_sample + int(self.block.data.shape[1])


class Capture:
    """The blocks of a source, collected by a thread. `ending` says why it stopped, if it has."""

    def __init__(self, source: Source) -> None:
        self.info: mne.Info = source.info
        self.sfreq = float(self.info["sfreq"])
        self.arrivals: list[Arrival] = []
        self.ending: str | None = None
        self._source = source
        self._arrived = threading.Condition()
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="rig check", daemon=True)
        self._thread.start()

    @property
    def n_samples(self) -> int:
        return self.arrivals[-1].stop if self.arrivals else 0

    def since(self, sample: int) -> list[Arrival]:
        """The blocks from `sample` on, which must be the first of a block."""
        return [arrival for arrival in self.arrivals if arrival.first_sample >= sample]

    def channel(self, row: int, start: int = 0) -> FloatArray:
        """One channel's samples from `start`, the first of a block, up to now."""
        return np.concatenate([[], *(arrival.block.data[row] for arrival in self.since(start))])

    def wait(self, seconds: float, done: Callable[[], object] = lambda: False) -> None:
        """Return once `done`, or once `seconds` more of samples have come, or the stream stops."""
        enough = self.n_samples + seconds * self.sfreq
        # A backlog can bring that many samples at once, from before what is being waited for.
        earliest = time.perf_counter() + seconds
        with self._arrived:
            while not (done() or self.ending):
                if self.n_samples >= enough and self.arrivals[-1].block.time >= earliest:
                    return
                if time.perf_counter() > earliest + PATIENCE_SECONDS:
                    return
                self._arrived.wait(0.1)

    def close(self) -> None:
        """Stop reading."""
        self._closed = True
        self._thread.join()

    def _run(self) -> None:
        heard_at = time.perf_counter()
        while not (self._closed or self.ending):
            try:
                block = self._source.read(timeout=0.1)
            except (EOFError, MegbciError) as error:
                block, self.ending = None, str(error)
            now = time.perf_counter()
            if block is not None:
                heard_at = now
                self.arrivals.append(Arrival(self.n_samples, block, now))
            elif now - heard_at > PATIENCE_SECONDS:
                self.ending = f"No samples came for {PATIENCE_SECONDS:g} s."
            with self._arrived:
                self._arrived.notify_all()
