"""One simulated run, as fast as the computer allows."""

import time
from contextlib import closing
from pathlib import Path

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime.experiment import Experiment
from megbci_gui.runtime.plan import Plan


def simulate_run(
    paradigm: Paradigm,
    study: Path,
    source: str = "sim:vectorview",
    seed: int = 0,
    decoder_file: Path | None = None,
) -> Path:
    """The FIF file of the paradigm's first training run or, with a decoder, its closed loop."""
    kind = "closed" if decoder_file else "open"
    index = next(i for i, s in enumerate(paradigm.steps) if s.kind == kind and not s.calibration)
    plan = Plan(paradigm, Rig(source=source), study, seed=seed, fast=True, decoder=decoder_file)
    with closing(Experiment(plan)) as experiment:
        experiment.poll()
        experiment.start(index)
        while experiment.current is not None:
            experiment.poll()
            if experiment.working:
                time.sleep(0.02)
    if experiment.steps[index].state != "done":
        raise MegbciError(experiment.failure or experiment.steps[index].detail)
    return experiment.runs[0].path
