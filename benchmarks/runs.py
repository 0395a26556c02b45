"""One simulated run, for benchmarks and tests that need no whole session."""

import time
from contextlib import closing
from pathlib import Path

from megbci_gui.config.paradigm import Paradigm, Step
from megbci_gui.config.rig import Rig
from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime.session.plan import Plan, StepState
from megbci_gui.runtime.session.session import Session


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
    with closing(Session(plan)) as session:
        session.steps[index + 1 :] = [StepState(Step(kind="open"), "")]  # No training, no report.
        session.poll()
        session.start(index)
        while session.current is not None:
            session.poll()
            if session.working:
                time.sleep(0.02)
    if session.steps[index].state != "done":
        raise MegbciError(session.failure or session.steps[index].detail)
    return session.runs[0].path
