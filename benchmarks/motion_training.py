"""From the end of a full-length simulated run to a motion or yes/no decoder with its score."""

from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.timing import median_seconds
from megbci_gui.config.files import load_paradigm
from megbci_gui.decoding.training import train
from megbci_gui.runtime.fast import simulate_run
from megbci_gui.storage.reading import open_recording

SOURCE, TARGET_SECONDS = "sim:vectorview", 15
RECIPES = {
    "pentagon": ("trajectory-auto", "trajectory-ols"),
    "center_out": ("velocity-auto",),
    "yes_no": ("yesno-auto", "yesno-ga-mld", "yesno-tree"),
}


def measure(path, recipe):
    scores = []
    seconds = median_seconds(
        lambda: scores.append(train([open_recording(path)], recipe).validation.score), 1
    )
    verdict = "met" if seconds < TARGET_SECONDS else "MISSED"
    print(f"{recipe}: {seconds:.1f} s (target {TARGET_SECONDS} s, {verdict}); {scores[0]}")


def main():
    for name, recipes in RECIPES.items():
        with TemporaryDirectory() as folder:
            path = simulate_run(load_paradigm(name), Path(folder), SOURCE, seed=11)
            for recipe in recipes:
                measure(path, recipe)


if __name__ == "__main__":
    main()
