"""How the engine's cost grows with channels and rate, and how fast a run verifies."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np
from threadpoolctl import threadpool_limits

import megbci_gui
from benchmarks.runs import simulate_run
from benchmarks.timing import median_seconds, verdict
from megbci_gui.config.files import load_paradigm
from megbci_gui.config.paradigm import Cleaning
from megbci_gui.config.rig import Rig
from megbci_gui.runtime import messages
from megbci_gui.runtime.engine.engine import Engine
from megbci_gui.runtime.shared_control import SharedControl
from megbci_gui.sources.base import Block
from megbci_gui.storage.manifest import RunHeader

BLOCK_SECONDS = 0.029
SECONDS = 10


def engine_cost(n_channels: int, sfreq: int, study: Path) -> float:
    """Processor seconds, writing included, for a second of notching, decoding and recording.

    The sensors have no positions, so the decoder uses every one.
    """
    info = mne.create_info(n_channels, sfreq, "mag")
    info["line_freq"] = 60
    data = 1e-13 * np.random.default_rng(0).standard_normal((n_channels, 16 * sfreq))
    raw = mne.io.RawArray(data, info)
    raw.set_annotations(mne.Annotations(np.arange(8) * 2, 2, ["rest", "grasp"] * 4))
    raw.save(path := study / f"{n_channels}-{sfreq}_raw.fif")
    recording = megbci_gui.open_recording(path)
    decoder = megbci_gui.train([recording], "grasp-lda", cleaning=Cleaning(notch_harmonics=3))
    decoder_file = megbci_gui.save_decoder(decoder, path.with_suffix(".decoder"))
    size, rig, outputs = round(BLOCK_SECONDS * sfreq), Rig(), []
    blocks = [data[:, i : i + size].copy() for i in range(0, SECONDS * sfreq, size)]
    engine = Engine(
        info, rig, SharedControl(), lambda r: outputs.extend(getattr(r, "outputs", ())), False, 0
    )
    header = RunHeader("01", "rest", "closed", rig, str(path), False)
    with threadpool_limits(1):
        engine.handle(messages.StartRun(study, header, 2 * SECONDS, decoder_file), 0.0)
        start = time.process_time()
        for number, block in enumerate(blocks, start=1):
            engine.step(Block(block, number * BLOCK_SECONDS), number * BLOCK_SECONDS)
        engine.close_run(messages.TaskEnded("complete"))
    assert len(outputs) > 15 * SECONDS
    return (time.process_time() - start) / SECONDS


def scaling(study: Path) -> None:
    usual = engine_cost(306, 1000, study)
    print(f"Engine, 306 channels at 1 kHz: {100 * usual:.1f} % of a core")
    for n_channels, sfreq in ((3000, 1000), (306, 10_000)):
        cost, size = engine_cost(n_channels, sfreq, study), n_channels * sfreq / 306_000
        linear = verdict(cost / usual <= size)
        print(
            f"Engine, {n_channels} channels at {sfreq // 1000} kHz: {100 * cost:.1f} % of a core, "
            f"{cost / usual:.1f}x the cost for {size:.1f}x the data ({linear})"
        )


def verifying(name: str, study: Path) -> None:
    short = megbci_gui.open_recording(simulate_run(load_paradigm(name, demo=True), study))
    paradigm = load_paradigm(name)
    decoder = megbci_gui.train([short], paradigm.recipe, options=paradigm.recipe_options)
    decoder_file = megbci_gui.save_decoder(decoder, study / f"{name}.decoder")
    path = simulate_run(paradigm, study, seed=1, decoder_file=decoder_file)
    length = megbci_gui.open_recording(path).raw.duration
    command = [sys.executable, "-m", "megbci_gui", "replay", str(path), "--verify"]
    whole = median_seconds(lambda: subprocess.run(command, check=True, capture_output=True), 3)
    work = median_seconds(lambda: megbci_gui.verify(path), 3)
    print(
        f"replay --verify, {name}, {length:.0f} s: {length / whole:.0f}x real time (target 40x, "
        f"{verdict(length / whole >= 40)}); {length / work:.0f}x without the command's start",
        flush=True,
    )


def main() -> None:
    mne.set_log_level("ERROR")
    command = [Path(sys.executable).with_name("megbci"), "--help"]
    seconds = median_seconds(lambda: subprocess.run(command, check=True, capture_output=True), 9)
    print(f"megbci --help: {seconds:.2f} s (target 0.3 s, {verdict(seconds <= 0.3)})")
    with tempfile.TemporaryDirectory() as folder:
        scaling(Path(folder))
        for name in ("grasp_rest", "center_out", "pentagon", "yes_no"):
            verifying(name, Path(folder))


if __name__ == "__main__":
    main()
