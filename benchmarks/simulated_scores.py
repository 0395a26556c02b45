"""Full-length simulated runs: the papers' recipes beside the published figures, and the wait
from the end of each run to its default decoder.

Simulated scores test the software, and say nothing about people. All the paradigms take some
minutes; name some to run those alone.
"""

import argparse
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import mne

from benchmarks.timing import median_seconds, verdict
from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.decoding.training.fit import train
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.runtime.session.session import Session
from megbci_gui.runtime.session.states import Phase
from megbci_gui.simulation.mind import Briefing
from megbci_gui.simulation.simulator import Simulator
from megbci_gui.storage.reading import open_recording
from megbci_gui.tasks.scene import Cross, Scene

TARGET_WAIT_SECONDS = 5
TARGET_SPEED = 30


class Published(NamedTuple):
    recipe: str
    figure: str
    space: str | None = None


PUBLISHED = {
    "grasp_rest": [Published("grasp-lda", "84 ± 6 %")],
    "center_out_free": [Published("direction-rlda", "67 % (54 to 85)")],
    "center_out": [Published("direction-ole", "48 %"), Published("direction-bayes", "48 %")],
    "center_out_imagined": [
        Published("direction-ole", "41 %"),
        Published("direction-bayes", "41 %"),
    ],
    "pentagon": [Published("trajectory-ols", "r 0.76, and 0.85 smoothed")],
    "rhythm": [],
    "yes_no": [
        Published("yesno-ga-mld", "96.5 ± 2.4 %", "sam"),
        Published("yesno-tree", "93.3 ± 5.7 %", "sam"),
        Published("yesno-ga-mld", "69.1 ± 3.6 %", "sensors"),
    ],
    "yes_no_imagined": [
        Published("yesno-ga-mld", "89.7 ± 3.3 %", "sam"),
        Published("yesno-tree", "72.3 ± 5.8 %", "sam"),
        Published("yesno-ga-mld", "48.4 ± 11.3 %", "sensors"),
    ],
}


def time_simulator(source: str) -> None:
    start = time.perf_counter()
    Simulator(source, 0)
    print(f"Starting {source}, after imports: {time.perf_counter() - start:.2f} s")
    cue, blank, seconds = Scene((Cross("cue", (0.0, 0.0), 2.0, "#00ff00"),)), Scene(), 30

    def frame_by_frame() -> None:
        simulator = Simulator(source, 0)
        simulator.hear(Briefing(kind="grasp"))
        for now in (frame / 60 for frame in range(60 * seconds)):
            simulator.joystick(now)
            simulator.show(now, cue if now % 5 < 3 else blank, False)
            simulator.read(now)

    speed = seconds / median_seconds(frame_by_frame, 3)
    print(
        f"Read frame by frame: {speed:.0f}x real time "
        f"(target {TARGET_SPEED}x, {verdict(speed >= TARGET_SPEED)})"
    )


def record_and_train(plan: Plan) -> Path:
    """Take the steps up to the first closed loop, each as soon as it can start."""
    with closing(Session(plan)) as session:
        run_ended = None
        while session.armed is None:
            if session.fault:
                raise SystemExit(session.fault)
            if session.ready and session.can_start(session.next_step):
                session.start()
            if session.activity.phase is Phase.RECORDING:
                run_ended = time.perf_counter()
            elif session.working:
                time.sleep(0.01)
            session.poll()
        wait = time.perf_counter() - run_ended
    saved, decoder = time.perf_counter() - run_ended, session.armed.decoder
    print(
        f"  to the armed decoder: {wait:.1f} s (target {TARGET_WAIT_SECONDS} s, "
        f"{verdict(wait <= TARGET_WAIT_SECONDS)}); to the saved run as well: {saved:.1f} s\n"
        f"  {decoder.recipe}: {decoder.validation.score}",
        flush=True,
    )
    return session.runs[-1].path


def score_as_published(path: Path, published: Published) -> None:
    options = {"space": published.space} if published.space else {}
    validation = train([open_recording(path)], published.recipe, options=options).validation
    title = published.recipe + (f" on {published.space}" if published.space else "")
    print(f"  {title}: {validation.score}; published {published.figure}", flush=True)
    for name, score in validation.extra_scores.items():
        print(f"    {name}: {score.format(score.value)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paradigms", nargs="*", help=", ".join(PUBLISHED))
    parser.add_argument("--source", default="sim:vectorview")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.paradigms) - set(PUBLISHED):
        parser.error(f"no figures are published for {', '.join(sorted(unknown))}")
    mne.set_log_level("ERROR")
    time_simulator(arguments.source)
    for name in arguments.paradigms or PUBLISHED:
        print(name, flush=True)
        paradigm, rig = load_paradigm(name), Rig(source=arguments.source)
        with TemporaryDirectory() as study:
            plan = Plan(paradigm, rig, Path(study), seed=arguments.seed, fast=True)
            path = record_and_train(plan)
            for published in PUBLISHED[name]:
                score_as_published(path, published)


if __name__ == "__main__":
    main()
