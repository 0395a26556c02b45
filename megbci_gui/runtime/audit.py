"""The half of a verification that needs no decoder: checksums, scenes and the score."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from megbci_gui.core.control import Control
from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime.screens import rebuild_task
from megbci_gui.storage.runs import StoredRun, open_run


@dataclass(frozen=True)
class Audit:
    """A sentence for each difference, and the control value of each frame that took one."""

    tampering: list[str]
    differences: list[str] = field(default_factory=list)
    controls: dict[int, Control] = field(default_factory=dict)
    n_frames: int = 0


def audit(path: Path) -> Audit:
    """Of the run of ours at `path`. Damage that the checksums do not explain is an error."""
    run = open_run(path)
    assert run is not None
    tampering = run.tampering()
    try:
        return _redraw(run, tampering) if run.header.paradigm else Audit(tampering)
    except MegbciError as error:
        if not tampering:
            raise
        return Audit(tampering, [str(error)])


def in_frames(frames: list[int], what: str) -> list[str]:
    return [f"{len(frames)} {what}, the first in frame {frames[0]}."] if frames else []


def _redraw(run: StoredRun, tampering: list[str]) -> Audit:
    task, n_frames, wrong, controls = rebuild_task(run), 0, [], {}
    for n_frames, frame in enumerate(run.frames(), start=1):
        if task.step(frame.inputs).scene.digest() != frame.digest:
            wrong.append(n_frames)
        if frame.inputs.control:
            controls[n_frames] = frame.inputs.control
    differences = in_frames(wrong, "scenes differ")
    if (result := task.result()) and run.footer.result:
        score = replace(result.score, simulated=run.header.simulated)
        if score != run.footer.result.score:
            differences.append(f"The score is {score}, but {run.footer.result.score} was stored.")
    return Audit(tampering, differences, controls, n_frames)
