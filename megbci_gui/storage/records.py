"""What is stored of a run beside its samples and events."""

from dataclasses import dataclass, field
from typing import Literal

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.core.types import Loop, Point
from megbci_gui.tasks.base import Inputs, TaskResult


@dataclass(frozen=True)
class RunHeader:
    """What is known when a run starts.

    `paradigm.for_step(step)` and `seed` rebuild its task. A run with no task has no paradigm.
    """

    subject: str
    task_name: str
    loop: Loop
    rig: Rig
    source: str
    simulated: bool
    paradigm: Paradigm | None = None
    step: int = 0
    seed: int = 0
    visit: str = ""  # when the program was started; shared by the runs of one sitting
    sham: str | None = None  # the run whose decoder outputs gave the feedback
    revision: int = 1  # of the tasks' behaviour; version 1 of the format did not store it
    session: str | None = None  # its BIDS label
    decoder: str | None = None  # the name of the file that was armed
    plugins: dict[str, str] = field(default_factory=dict)  # the package of each part not ours

    @property
    def step_paradigm(self) -> Paradigm | None:
        """The paradigm with this run's step applied."""
        if self.paradigm is None or not 0 <= self.step < len(self.paradigm.steps):
            return self.paradigm
        return self.paradigm.for_step(self.step)


@dataclass(frozen=True, slots=True)
class FrameRecord:
    """One frame of the subject's screen: the task's inputs, and what came of them."""

    sample: int
    inputs: Inputs
    digest: int
    dropped: int = 0  # refreshes missed just before this frame
    closure: float | None = None  # of the hand as drawn, 0 open to 1 closed
    cursor: Point | None = None  # as drawn, in degrees


@dataclass(frozen=True)
class RunFooter:
    """What is known when a run ends. `timing` holds counts and delays, named with their units."""

    ending: Literal["complete", "stopped", "interrupted"]
    result: TaskResult | None = None
    bads: tuple[str, ...] = ()
    timing: dict[str, float] = field(default_factory=dict)
    alerts: tuple[str, ...] = ()
