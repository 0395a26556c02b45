"""Every kind of task, by the name that a paradigm file gives it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from megbci_gui.tasks.base import Task
from megbci_gui.tasks.grasp import GraspSettings, GraspTask
from megbci_gui.tasks.settings import Setup, TaskSettings


class TaskKind(NamedTuple):
    settings: type[TaskSettings]
    make: Callable[[Any, Setup], Task]


TASKS: dict[str, TaskKind] = {
    "grasp": TaskKind(GraspSettings, GraspTask),
}
