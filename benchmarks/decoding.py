"""Our recipes against the papers' and against scikit-learn, on real brains; and a hop's cost."""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score

from benchmarks.runs import simulate_run
from benchmarks.timing import median_seconds, verdict
from megbci_gui.config.files import load_paradigm
from megbci_gui.config.paradigm import Cleaning
from megbci_gui.decoding.evaluation import evaluate
from megbci_gui.decoding.training.fit import train
from megbci_gui.storage.reading import open_recording

FISTS = {"rest": ["T0"], "grasp": ["T1", "T2"]}
LIMBS = {"rest": ["0"], "grasp": ["1", "2"]}
# The last file of each is the test.
SESSIONS = {
    "S001": (FISTS, [f"fist-eeg/S001R{run:02}.edf" for run in (3, 7, 11)]),
    "S002": (FISTS, [f"fist-eeg/S002R{run:02}.edf" for run in (3, 7, 11)]),
    "S002 imagined": (FISTS, [f"fist-eeg/S002R{run:02}.edf" for run in (4, 8, 12)]),
    "BCI2000": (LIMBS, ["bci2000/eeg1_1.dat", "bci2000/eeg1_2.dat"]),
}
GRASP = {
    "grasp-lda": ("grasp-lda", {}),
    "grasp-auto, no smoothing": ("grasp-auto", {"smoothing_seconds": 0}),
    "grasp-auto": ("grasp-auto", {}),
}
BLOCK = 29
FULL_CLEANING = Cleaning(sss=True, notch_harmonics=3)


def report(name, scores, n_averaged, target=None):
    mean = 100 * np.mean(list(scores.values())[:n_averaged])
    remark = f" (target {target} %, {verdict(mean >= target)})" if target else ""
    each = ", ".join(f"{key} {100 * value:.1f}" for key, value in scores.items())
    print(f"  {name}: {mean:.1f} %{remark}; {each}", flush=True)


def plain_rlda(path):
    """The paper's chain from SciPy and scikit-learn, which shares no code with ours."""
    epochs = mne.read_epochs(path, verbose="error")
    low = signal.sosfiltfilt(signal.butter(3, 3, fs=400, output="sos"), epochs.get_data())
    X = low[:, :, epochs.time_as_index(np.arange(7) / 12)].reshape(len(low), -1)
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    folds = RepeatedStratifiedKFold(n_splits=10, n_repeats=5, random_state=0)
    return cross_val_score(lda, X / X.std(), epochs.events[:, 2], cv=folds).mean()


def wrist(folder):
    print("wrist-meg: cross-validated accuracy, mean of S1 and S2; chance 25 %")
    paths = {name: folder / "wrist-meg" / f"{name}-train-epo.fif" for name in ("S1", "S2")}
    report("scikit-learn", {name: plain_rlda(path) for name, path in paths.items()}, 2)
    for recipe in ("direction-ole", "direction-bayes", "direction-rlda", "direction-auto"):
        scores = {
            name: train([open_recording(path)], recipe).validation.score.value
            for name, path in paths.items()
        }
        report(recipe, scores, 2, 64 if recipe == "direction-auto" else None)


def fist(folder):
    print("EEG: balanced accuracy on a later run, mean of S001 and S002; chance 50 %")
    for name, (recipe, options) in GRASP.items():
        scores = {}
        for session, (classes, files) in SESSIONS.items():
            *training, test = (open_recording(folder / file) for file in files)
            decoder = train(training, recipe, classes=classes, options=options)
            scores[session] = evaluate(decoder, [test]).score.value
        report(name, scores, 2, 78 if name == "grasp-auto" else None)


def hop_cost(decoder, recording):
    """The seconds that it takes to decode 20 s."""
    data = recording.read(0, 20_000).astype(np.float32)
    blocks = [block.copy() for block in np.split(data, range(BLOCK, 20_000, BLOCK), axis=1)]

    streams = [decoder.start(recording.info) for _ in range(5)]

    def play():
        stream = streams.pop()
        for block in blocks:
            stream.push(block)

    return median_seconds(play, len(streams))


def speed():
    print("A simulated run of 60 blocks, 306 channels at 1 kHz, in blocks of 29 samples")
    with TemporaryDirectory() as study:
        recording = open_recording(simulate_run(load_paradigm("grasp_rest"), Path(study)))
        for recipe in ("grasp-lda", "grasp-auto"):
            for words, cleaning in (("", None), (" with SSS and notches", FULL_CLEANING)):
                time_recipe(recording, recipe, cleaning, words)


def time_recipe(recording, recipe, cleaning, words):
    decoders = []
    wait = median_seconds(lambda: decoders.append(train([recording], recipe, cleaning=cleaning)), 1)
    seconds, hop = hop_cost(decoders[0], recording), decoders[0].spec.hop
    print(
        f"  {recipe}{words}: trained in {wait:.1f} s (target 15 s, "
        f"{verdict(wait < 15)}); a hop takes {1e3 * seconds * hop / 20_000:.2f} ms, "
        f"{20 / seconds:.0f}x real time",
        flush=True,
    )


def main():
    speed()
    if not (folder := os.environ.get("MEGBCI_TEST_DATA")):
        sys.exit("Set MEGBCI_TEST_DATA to the folder that holds wrist-meg, fist-eeg and bci2000.")
    wrist(Path(folder))
    fist(Path(folder))


if __name__ == "__main__":
    main()
