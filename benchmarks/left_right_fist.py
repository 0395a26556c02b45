"""The yes/no recipes on real EEG: left against right fist, cross-validated over three runs.

The files have no sensor positions, so the recipes work on electrodes and not on SAM.
"""

import os
import sys
from pathlib import Path

from megbci_gui.decoding.training.fit import train
from megbci_gui.storage.reading import open_recording

CLASSES = {"left": ["T1"], "right": ["T2"]}
SESSIONS = [
    ("S001", "moved", (3, 7, 11)),
    ("S002", "moved", (3, 7, 11)),
    ("S002", "imagined", (4, 8, 12)),
]


def main():
    if not (folder := os.environ.get("MEGBCI_TEST_DATA")):
        sys.exit("Set MEGBCI_TEST_DATA to the folder that holds fist-eeg.")
    for subject, kind, runs in SESSIONS:
        paths = [Path(folder, "fist-eeg", f"{subject}R{run:02}.edf") for run in runs]
        recordings = [open_recording(path) for path in paths]
        for recipe in ("yesno-ga-mld", "yesno-tree", "yesno-auto"):
            score = train(recordings, recipe, classes=CLASSES).validation.score
            print(f"{subject}, {kind}, {score.n} trials, {recipe}: {score}", flush=True)


if __name__ == "__main__":
    main()
