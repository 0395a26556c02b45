"""Simulated: `trajectory-auto` and `yesno-auto` against their papers' recipes, and SAM against
sensors, over several seeds. This tests the software, and says nothing about people.
"""

from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.runs import simulate_run
from benchmarks.timing import verdict
from megbci_gui.config.files import load_paradigm
from megbci_gui.decoding.training.fit import train
from megbci_gui.simulation.anatomy import position
from megbci_gui.storage.reading import open_recording

SOURCE, SEEDS = "sim:ctf151", (11, 12, 13)
# Two thirds of the paper's trials, with shorter rests.
SHORTER = ["task.trials_per_class=20", "task.stop_seconds=0.5", "task.rest_seconds=[2.5,3.0]"]
YES_NO = {
    "yesno-auto": ("yesno-auto", "sam"),
    "yesno-ga-mld": ("yesno-ga-mld", "sam"),
    "yesno-tree": ("yesno-tree", "sam"),
    "yesno-ga-mld on sensors": ("yesno-ga-mld", "sensors"),
    "yesno-tree on sensors": ("yesno-tree", "sensors"),
}
SPLINES = "smoothed by splines, offline"
CLAIMS = [
    ("trajectory-auto", "trajectory-ols"),
    ("trajectory-auto, splines", "trajectory-ols, splines"),
    ("trajectory-auto", "trajectory-ols, splines"),
    ("yesno-auto", "yesno-ga-mld"),
    ("yesno-auto", "yesno-tree"),
    ("yesno-ga-mld", "yesno-ga-mld on sensors"),
    ("yesno-tree", "yesno-tree on sensors"),
]


def pentagon_scores(study, seed):
    run = open_recording(simulate_run(load_paradigm("pentagon"), study, SOURCE, seed))
    paper = train([run], "trajectory-ols").validation
    ours = train([run], "trajectory-auto").validation
    return {
        "trajectory-auto": ours.score.value,
        "trajectory-auto, splines": ours.extra_scores[SPLINES].value,
        "trajectory-ols": paper.score.value,
        "trajectory-ols, splines": paper.extra_scores[SPLINES].value,
    }


def yes_no_scores(study, seed):
    run = open_recording(simulate_run(load_paradigm("yes_no", SHORTER), study, SOURCE, seed))
    decoders = {
        name: train([run], recipe, options={"space": space})
        for name, (recipe, space) in YES_NO.items()
    }
    scores = {name: decoder.validation.score.value for name, decoder in decoders.items()}
    first_peaks = decoders["yesno-ga-mld"].state["positions_"][0, :4]
    sources = [position("motor", side) for side in ("left", "right")]
    misses = [np.linalg.norm(first_peaks - source, axis=1).min() for source in sources]
    return scores | {"SAM's miss in mm (target 10)": 1e3 * max(misses)}


def main():
    results = defaultdict(list)
    for seed in SEEDS:
        with TemporaryDirectory() as folder:
            scores = pentagon_scores(Path(folder), seed) | yes_no_scores(Path(folder), seed)
        for name, value in scores.items():
            results[name].append(value)
    print(f"Simulated scores on {SOURCE}, seeds {SEEDS}: r, or accuracy as a fraction")
    for name, values in results.items():
        print(f"{name}: mean {np.mean(values):.3f} ({', '.join(f'{v:.2f}' for v in values)})")
    for better, other in CLAIMS:
        lead = np.mean(results[better]) - np.mean(results[other])
        print(f"{better} - {other}: {lead:+.3f} ({verdict(lead >= 0)})")


if __name__ == "__main__":
    main()
