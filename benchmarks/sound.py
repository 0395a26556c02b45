"""What sounds do to a simulated decoder and its controls, and to the frames of a run.

Simulated scores test the software, and say nothing about people.
"""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile

from benchmarks.runs import simulate_run
from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.decoding.training.controls import NON_MOTOR, TEMPORAL
from megbci_gui.decoding.training.fit import train
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.runtime.session.unattended import run_unattended
from megbci_gui.storage.runs import open_run

# The temporal sensors were chosen on persons 0 and 3.
PEOPLE = [("vectorview", 1), ("ctf151", 2), ("ctf275", 4), ("magnes248", 5), ("vectorview", 6)]


def controls(folder: Path) -> None:
    tone = folder / "tone.wav"
    soundfile.write(tone, np.sin(np.arange(24_000) / 2) / 2, 8000)
    cases = {"Hearing alone": "effect=0,hearing=1", "The motor cortex alone": "effect=1,hearing=0"}
    for title, options in cases.items():
        overrides = ["blocks=30", "rest_seconds=3", f"cues.grasp.sound='{tone}'"]
        paradigm = load_paradigm("grasp_rest", [*overrides, "cues.rest.sound=beep"])
        scores, warned = [], 0
        for helmet, person in PEOPLE:
            source = f"sim:{helmet},person={person},{options}"
            with TemporaryDirectory() as study:
                decoder = train(simulate_run(paradigm, Path(study), source), "grasp-auto")
            found = decoder.validation
            scores.append(
                [found.score.value, *(found.controls[k].value for k in (NON_MOTOR, TEMPORAL))]
            )
            warned += any(TEMPORAL in caution for caution in decoder.cautions)
        means = 100 * np.mean(scores, axis=0)
        print(
            "{}, simulated: decoder {:.0f} %, non-motor {:.0f} %, temporal {:.0f} %".format(
                title, *means
            )
        )
        print(f"  warned of hearing in {warned} of {len(PEOPLE)} people")


def frames(folder: Path) -> None:
    """In PsychoPy's window, with ALSA's null device."""
    (folder / "alsa.conf").write_text("pcm.!default { type null }")
    os.environ["ALSA_CONFIG_PATH"] = str(folder / "alsa.conf")
    quick = ["blocks=30", "grasp_seconds=0.5", "rest_seconds=0.5"]
    for title, sounds in (("Silent", ()), ("A chime at each cue", ("grasp", "rest"))):
        paradigm = load_paradigm("grasp_rest", [*quick, *(f"cues.{c}.sound=chime" for c in sounds)])
        paradigm = paradigm.model_copy(update={"steps": paradigm.steps[1:2]})
        summary = run_unattended(Plan(paradigm, Rig(source="sim:ctf151"), folder / "study"))
        timing = open_run(summary.runs[0].path).footer.timing
        print(f"{title}: {timing['dropped_frames']:.0f} of {timing['frames']:.0f} frames dropped")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        controls(Path(scratch))
        if sys.platform == "linux":
            frames(Path(scratch))
