"""An hour at 306 channels against a tenth of that: recorded, finished, trained on and replayed.

Needs 9 GB free in the temporary folder. Pass another number of minutes for a quicker look.
"""

import multiprocessing
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np
import psutil

from megbci_gui.config.rig import Rig
from megbci_gui.core.control import Control
from megbci_gui.core.events import Event
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.files import save_decoder
from megbci_gui.decoding.training.fit import train
from megbci_gui.runtime.replay.player import Replay
from megbci_gui.storage.export import recover
from megbci_gui.storage.fif import storable_info
from megbci_gui.storage.journal.writer import JournalWriter
from megbci_gui.storage.manifest import FrameRecord, RunFooter, RunHeader
from megbci_gui.storage.reading import open_recording
from megbci_gui.storage.runs import open_run
from megbci_gui.storage.study import check_room, list_runs
from megbci_gui.tasks.base import Inputs

N_SENSORS, SFREQ, BLOCK, TRIAL = 306, 1000, 25, 2500
NOISE = 1e-12 * np.random.default_rng(0).standard_normal((9973, N_SENSORS + 1), np.float32)


def samples(start: int, stop: int) -> FloatArray:
    """Noise, with the sample's own number in the last channel."""
    numbers = np.arange(start, stop)
    data = NOISE[numbers % len(NOISE)].T
    data[-1] = numbers
    return data


def vectorview() -> mne.Info:
    helmet = mne.channels.read_meg_canonical_info("neuromag")
    info = mne.create_info(
        [*helmet.ch_names, "COUNT"], SFREQ, [*helmet.get_channel_types(), "misc"]
    )
    for channel, sensor in zip(info["chs"], helmet["chs"], strict=False):
        channel.update(loc=sensor["loc"], coil_type=sensor["coil_type"])
    return storable_info(info)


def recording(study: Path, n_samples: int) -> None:
    info = vectorview()
    check_room(study, info, n_samples / SFREQ)
    writer = JournalWriter(study, RunHeader("01", "long", "closed", Rig(), "noise", True), info)
    for start in range(0, n_samples, BLOCK):
        output = Control(start, (0.25, 0.75))
        writer.write_samples(samples(start, min(start + BLOCK, n_samples)))
        writer.write_outputs([output])
        writer.write_frames([FrameRecord(start, Inputs(start / SFREQ, control=output), 0)] * 2)
        if start % TRIAL == 0:
            trial = start // TRIAL
            label = ("grasp", "rest")[trial % 2]
            writer.write_events([Event(start, label, TRIAL, 1 + trial % 2, trial, "clock")])
            writer.flush()  # No scanner outruns the disk as this loop would.
    writer.close(RunFooter("complete"))
    assert writer.error is None, writer.error


def finishing(study: Path, n_samples: int) -> None:
    assert len(recover(study)) == 1


def training(study: Path, n_samples: int) -> None:
    decoder = train([open_recording(list_runs(study)[0])], "grasp-lda")
    save_decoder(decoder, study / "long.decoder")


def replaying(study: Path, n_samples: int) -> None:
    replay, n_outputs = Replay(list_runs(study)[0], study / "long.decoder"), 0
    while replay.position < n_samples:
        n_outputs += len(replay.advance(SFREQ)[0].outputs)
    assert n_outputs > n_samples / SFREQ


STAGES = (recording, finishing, training, replaying)


def measure(backend: Callable[[Path, int], None], study: Path, n_samples: int) -> dict[str, float]:
    process, done, sizes = psutil.Process(), threading.Event(), []

    def watch() -> None:
        while not done.wait(0.02):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    start, cpu_start = time.perf_counter(), process.cpu_times().user
    backend(study, n_samples)
    done.set()
    return {
        f"{backend.__name__}, s": time.perf_counter() - start,
        # Without the disk, whose cache holds the short run and perhaps not the long one.
        f"{backend.__name__}, user CPU s": process.cpu_times().user - cpu_start,
        f"{backend.__name__}, peak MB": max([process.memory_info().rss, *sizes]) / 1e6,
    }


def check(fif: Path, n_samples: int) -> dict[str, float]:
    """Compare every sample as plain MNE reads it."""
    raw = mne.io.read_raw_fif(fif, verbose="error")
    assert raw.n_times == n_samples
    for start in range(0, n_samples, 2000):
        stop = min(start + 2000, n_samples)
        assert np.array_equal(raw.get_data(start=start, stop=stop), samples(start, stop))
    assert sum(1 for _ in open_run(fif).frames()) == 2 * len(range(0, n_samples, BLOCK))
    sizes = [part.stat().st_size for part in raw.filenames]
    return {"FIF, MB": sum(sizes) / 1e6, "FIF parts": len(sizes)}


def measure_all(minutes: float) -> dict[str, float]:
    n_samples, figures = round(60 * minutes * SFREQ), {}
    with tempfile.TemporaryDirectory() as folder:
        for backend in STAGES:
            # A new process for each, so that none inherits another's memory.
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                figures |= pool.apply(measure, (backend, Path(folder), n_samples))
        return figures | check(list_runs(Path(folder))[0], n_samples)


def main() -> None:
    minutes = float(sys.argv[1]) if len(sys.argv) > 1 else 60.0
    short, long = measure_all(minutes / 10), measure_all(minutes)
    print(f"{N_SENSORS} sensors at {SFREQ} Hz: every sample was read back exactly once")
    print(f"{'':24}{minutes / 10:6g} min{minutes:6g} min   ratio")
    for name, value in long.items():
        print(f"{name:24}{short[name]:10.1f}{value:10.1f}{value / short[name]:8.2f}")


if __name__ == "__main__":
    main()
