"""An hour at 306 channels through the journal and into BIDS, against a tenth of that.

Needs 9 GB free in the temporary folder. Pass another number of minutes for a quicker look.
"""

import multiprocessing
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import mne
import numpy as np
import psutil

from megbci_gui.config.rig import Rig
from megbci_gui.core.control import Control
from megbci_gui.core.events import Event
from megbci_gui.core.types import FloatArray
from megbci_gui.storage.finishing import finish_run
from megbci_gui.storage.journal import JournalWriter, storable_info
from megbci_gui.storage.records import FrameRecord, RunFooter, RunHeader
from megbci_gui.storage.runs import open_run
from megbci_gui.storage.study import check_room
from megbci_gui.tasks.base import Inputs

N_CHANNELS, SFREQ, BLOCK = 306, 1000, 29
NOISE = 1e-12 * np.random.default_rng(0).standard_normal((N_CHANNELS, 997), np.float32)


def samples(start: int, stop: int) -> FloatArray:
    """Noise, with the sample's own number in the first channel."""
    numbers = np.arange(start, stop)
    data = NOISE[:, numbers % NOISE.shape[1]]
    data[0] = numbers
    return data


def record(study: Path, n_samples: int) -> tuple[Path, float]:
    """The journal, and the median seconds that the engine spends on writing a block."""
    info = storable_info(mne.create_info(N_CHANNELS, SFREQ, "mag"))
    check_room(study, info, n_samples / SFREQ)
    writer = JournalWriter(study, RunHeader("01", "long", "closed", Rig(), "noise", True), info)
    costs = np.empty(len(range(0, n_samples, BLOCK)))
    for index, start in enumerate(range(0, n_samples, BLOCK)):
        block = samples(start, min(start + BLOCK, n_samples))
        output = Control(start, (0.25, 0.75))
        frames = [FrameRecord(start, Inputs(start / SFREQ, control=output), index)] * 2
        events = [] if index % 100 else [Event(start, "grasp", 0, 2, index // 100, "clock")]
        before = time.perf_counter()
        writer.write_samples(block)
        writer.write_outputs([output])
        writer.write_frames(frames)
        writer.write_events(events)
        costs[index] = time.perf_counter() - before
        if index % 100 == 0:
            writer.flush()  # No scanner outruns the disk as this loop would.
    writer.close(RunFooter("complete"))
    assert writer.error is None, writer.error
    return writer.path, float(np.median(costs))


def check(fif: Path, n_samples: int) -> int:
    """Compare every sample as plain MNE reads it, and return the number of FIF parts."""
    raw = mne.io.read_raw_fif(fif, verbose="error")
    assert raw.n_times == n_samples
    for start in range(0, n_samples, 2000):
        stop = min(start + 2000, n_samples)
        assert np.array_equal(raw.get_data(start=start, stop=stop), samples(start, stop))
    assert sum(1 for _ in open_run(fif).frames()) == 2 * len(range(0, n_samples, BLOCK))
    return len(raw.filenames)


@contextmanager
def measured(figures: dict[str, float], stage: str) -> Iterator[None]:
    process, done, sizes = psutil.Process(), threading.Event(), []

    def watch() -> None:
        while not done.wait(0.02):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    yield
    figures[f"{stage}, s"] = time.perf_counter() - start
    done.set()
    figures[f"{stage}, peak MB"] = max([process.memory_info().rss, *sizes]) / 1e6


def measure(minutes: float) -> dict[str, float]:
    n_samples, figures = round(60 * minutes * SFREQ), {}
    with tempfile.TemporaryDirectory() as study:
        with measured(figures, "recording"):
            journal, block_seconds = record(Path(study), n_samples)
        figures["writing a block, median µs"] = 1e6 * block_seconds
        figures["journal, MB"] = journal.stat().st_size / 1e6
        with measured(figures, "finishing"):
            fif = finish_run(journal)
        figures["FIF parts"] = check(fif, n_samples)
    return figures


def main() -> None:
    minutes = float(sys.argv[1]) if len(sys.argv) > 1 else 60.0
    # A new process for each, so that neither inherits the other's memory.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        short, long = pool.map(measure, [minutes / 10, minutes], chunksize=1)
    print(f"{N_CHANNELS} channels at {SFREQ} Hz: every sample was read back exactly once")
    print(f"{'':28}{minutes / 10:6g} min{minutes:6g} min   ratio")
    for name, value in long.items():
        print(f"{name:28}{short[name]:10.1f}{value:10.1f}{value / short[name]:8.2f}")


if __name__ == "__main__":
    main()
