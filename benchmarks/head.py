"""Simulated: what head movement costs each default recipe, and the coil fit beside MNE's.

A decoder is trained on a still run, and scored on others that share one seed. Name helmets to
run those alone.
"""

import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

from benchmarks.runs import simulate_run
from benchmarks.timing import compare, median_seconds, verdict
from megbci_gui import evaluate, open_recording, train
from megbci_gui.config.files import load_paradigm
from megbci_gui.config.paradigm import Cleaning
from megbci_gui.dsp.geometry import distance_mm
from megbci_gui.dsp.hpi import CoilFitter
from megbci_gui.dsp.hpi_frequencies import store_coil_frequencies
from megbci_gui.simulation.helmets import HPI_HZ
from megbci_gui.simulation.options import HELMETS
from megbci_gui.simulation.simulator import Simulator

MOVES = {
    "still": "head_shift=0",
    "10 mm": "head_shift=10",
    "15 mm": "head_shift=15",
    "nod, turn, sink": "head_nod=4,head_turn=4,head_sink=8",
}
BRISK = ["rest_seconds=[0.3, 0.5]", "baseline_seconds=[0.6, 0.8]", "hold_seconds=0.2"]
# Each paradigm's recipes, and the keys of its training run and of its test runs.
RUNS = {
    "pentagon": (["trajectory-auto"], [], []),
    "grasp_rest": (["grasp-auto"], ["blocks=16"], ["blocks=10"]),
    "center_out": (["direction-auto", "velocity-auto"], BRISK, [*BRISK, "trials_per_target=8"]),
    "yes_no": (
        ["yesno-auto"],
        ["trials_per_class=7", "rest_seconds=[1.2, 1.2]", "stop_seconds=0.3"],
        ["trials_per_class=4", "rest_seconds=[1.2, 1.2]", "stop_seconds=0.3"],
    ),
}


def table(helmet):
    # This system reports the head only at a run's start, so there it moves between runs.
    at, moves = (0, list(MOVES)[:3]) if helmet == "magnes248" else (5, MOVES)
    print(f"sim:{helmet}, moving at {at} s: {' | '.join(moves)}; in brackets, not followed")
    for name, (recipes, training, test) in RUNS.items():
        with TemporaryDirectory() as folder:

            def record(keys, options, seed, name=name, folder=folder):
                source = f"sim:{helmet},{options}"
                return open_recording(
                    simulate_run(load_paradigm(name, keys), Path(folder), source, seed)
                )

            first = record(training, MOVES["still"], 1)
            runs = [record(test, f"{MOVES[move]},head_shift_at={at}", 2) for move in moves]
            for recipe in recipes:
                decoder = train([first], recipe, cleaning=Cleaning())
                fixed = replace(decoder, cleaning=replace(decoder.cleaning, head=None))
                ours, without = (
                    [evaluate(d, [run]).score.value for run in runs] for d in (decoder, fixed)
                )
                cells = " | ".join(f"{a:.2f} ({b:.2f})" for a, b in zip(ours, without, strict=True))
                if (helmet, name) == ("ctf275", "pentagon"):
                    met = ours[0] - ours[1] <= 0.03 and ours[0] - ours[2] <= 0.05
                    cells += f"; slides may cost 0.03 and 0.05, {verdict(met)}"
                print(f"  {recipe}: {cells}", flush=True)


def coil_fit():
    simulator = Simulator(
        "sim:vectorview,hpi=true,head_nod=4,head_turn=4,head_sink=8,head_seconds=10", 0
    )
    raw = mne.io.RawArray(simulator.read(10).data, simulator.info, verbose="error")
    store_coil_frequencies(raw.info, HPI_HZ)
    data, found = raw.get_data("meg"), {}

    def theirs():
        amplitudes = mne.chpi.compute_chpi_amplitudes(raw, t_step_min=0.25, t_window=0.2)
        places = mne.chpi.compute_chpi_locs(raw.info, amplitudes, t_step_max=0.25)
        found["mne"] = mne.chpi.head_pos_to_trans_rot_t(mne.chpi.compute_head_pos(raw.info, places))

    def ours():
        fitter = CoilFitter(raw.info)
        starts = np.rint(1000 * found["mne"][2]).astype(int)
        found["ours"] = [fitter.fit(data[:, s : s + 200]) for s in starts if s + 200 <= raw.n_times]

    with mne.use_log_level("error"):
        peer = median_seconds(theirs, 3)
    compare("Head positions of 10 s", median_seconds(ours, 3), "mne.chpi", peer, 1)
    positions = (
        np.block([[r, t[:, None]], [0, 0, 0, 1]]) for t, r in zip(*found["mne"][:2], strict=True)
    )
    worst = max(distance_mm(a, b) for a, b in zip(found["ours"], positions, strict=False))
    print(
        f"  {len(found['ours'])} fits, within {worst:.2f} mm of MNE's (1 mm, {verdict(worst <= 1)})"
    )


if __name__ == "__main__":
    helmets = sys.argv[1:] or HELMETS
    if "vectorview" in helmets:
        coil_fit()
    for each in helmets:
        table(each)
