"""From a block's sending until its control value can be read where the presenter reads it.

This process plays the scanner. Each contestant runs in processes of its own, on the same simulated
Vectorview samples, with SSS, three notches and a recording. They take turns, since a machine's
speed wanders.
"""

import multiprocessing
import os
import sys
import tempfile
import time
from contextlib import closing
from dataclasses import dataclass
from functools import reduce
from operator import add
from pathlib import Path

import mne
import numpy as np

import megbci_gui
from benchmarks import latency_chains as chains
from benchmarks.runs import simulate_run
from benchmarks.timing import verdict
from megbci_gui.config.files import load_paradigm
from megbci_gui.sources.base import Block
from megbci_gui.sources.fieldtrip.server import FieldTripServer
from megbci_gui.sources.lsl.outlet import LslServer
from megbci_gui.storage.study import list_runs

BLOCK = 29
WARM_UP_OUTPUTS = 40
ROUNDS = 3


@dataclass
class Result:
    """The delays in ms, and the probability of a grasp by the last sample of each output."""

    delays: list[float]
    grasp: dict[int, float]

    def __add__(self, other: "Result") -> "Result":
        return Result(self.delays + other.delays, self.grasp | other.grasp)

    @property
    def median(self) -> float:
        return float(np.median(self.delays))

    def __str__(self) -> str:
        return (
            f"median {self.median:.2f} ms, p99 {np.percentile(self.delays, 99):.2f}, "
            f"worst {max(self.delays):.2f} ({len(self.delays)} outputs)"
        )


def measure(protocol: str, raw: mne.io.BaseRaw, chain, setup: chains.Setup) -> Result:
    data, counter = raw.get_data(), raw.ch_names.index(chains.COUNTER)
    name = f"latency-{os.getpid()}-{time.monotonic_ns()}"
    server = FieldTripServer(raw.info, 0) if protocol == "fieldtrip" else LslServer(raw.info, name)
    shared, sent = chains.TimedControl(), []
    process = multiprocessing.get_context("spawn").Process(
        target=chain, args=(server.spec, shared, setup)
    )
    with closing(server):
        process.start()
        due = time.perf_counter()
        while process.is_alive():
            samples = np.arange(len(sent) * BLOCK, (len(sent) + 1) * BLOCK)
            block = data[:, samples % data.shape[1]]
            block[counter] = samples
            sent.append(time.perf_counter())
            server.push(Block(block, due))
            due += BLOCK / raw.info["sfreq"]
            time.sleep(max(due - time.perf_counter(), 0))
    assert process.exitcode == 0
    first = 0
    if chain is chains.megbci:  # Its samples count from its run's first.
        run = megbci_gui.open_recording(list_runs(setup.study)[-1])
        first = round(run.read(0, 1)[counter, 0])
    outputs = [(first + round(sample), *rest) for sample, *rest in shared.log[WARM_UP_OUTPUTS:]]
    return Result(
        [1e3 * (at - sent[sample // BLOCK]) for sample, at, _ in outputs],
        {sample: grasp for sample, _, grasp in outputs},
    )


def agreement(peer: Result, raw: mne.io.BaseRaw, decoder_file: Path) -> float:
    """The correlation of the peer's outputs with ours on the same windows."""
    stream = megbci_gui.load_decoder(decoder_file).start(raw.info)
    samples = np.arange(max(peer.grasp) + 1) % raw.n_times
    ours = {c.sample: c.values[-1] for c in stream.push(raw.get_data()[:, samples].astype("f4"))}
    return float(np.corrcoef([ours[s] for s in peer.grasp], list(peer.grasp.values()))[0, 1])


def compare(protocol: str, raw: mne.io.BaseRaw, setup: chains.Setup, default: Path) -> None:
    contestants = chains.relay, chains.peer, chains.megbci
    rounds = [
        [measure(protocol, raw, chain, setup) for chain in contestants] for _ in range(ROUNDS)
    ]
    floor, peer, ours = (reduce(add, results) for results in zip(*rounds, strict=True))
    r = agreement(peer, raw, setup.decoder)
    assert r > 0.99, f"the peer's outputs differ from ours: r = {r}"
    print(f"{protocol}, bare relay: {floor}")
    print(f"{protocol}, MNE-LSL, MNE and scikit-learn (outputs agree, r = {r:.4f}): {peer}")
    print(f"{protocol}, megbci, grasp-lda: {ours}")
    share, excess = ours.median / peer.median, ours.median - floor.median
    print(f"  {share:.2f} of the peer's median (target 0.33, {verdict(share <= 1 / 3)})")
    print(f"  {excess:.2f} ms above the floor (target 2, {verdict(excess <= 2)})", flush=True)
    for title, changes in {
        "grasp-lda, console open": {"console": True},
        "grasp-lda, console open, training": {"console": True, "training": True},
        "grasp-auto": {"decoder": default},
    }.items():
        result = measure(protocol, raw, chains.megbci, setup._replace(**changes))
        print(f"{protocol}, megbci, {title}: {result}", flush=True)
    moved = raw.copy()
    moved.info["dev_head_t"]["trans"][0, 3] += 0.01
    result = measure(protocol, moved, chains.megbci, setup._replace(decoder=default))
    excess = result.median - floor.median
    print(f"{protocol}, megbci, grasp-auto, following a head 10 mm away: {result}")
    print(f"  {excess:.2f} ms above the floor (target 2, {verdict(excess <= 2)})", flush=True)


def main() -> None:
    mne.set_log_level("ERROR")
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder)
        os.environ["MEGBCI_CONSOLE_SETTINGS"] = str(study / "console.ini")
        paradigm = load_paradigm("grasp_rest", ["sss=true", "notch_harmonics=3"], demo=True)
        run = simulate_run(paradigm, study)
        recording = megbci_gui.open_recording(run)
        paper, default = (
            megbci_gui.save_decoder(megbci_gui.train([recording], recipe), study / recipe)
            for recipe in ("grasp-lda", "grasp-auto")
        )
        raw = recording.raw.load_data()
        for protocol in sys.argv[1:] or ("lsl", "fieldtrip"):
            compare(protocol, raw, chains.Setup(study, run, paper), default)


if __name__ == "__main__":
    main()
