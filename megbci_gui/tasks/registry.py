"""Every kind of task, by the name that a paradigm file gives it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from megbci_gui.tasks.base import Task
from megbci_gui.tasks.center_out import CenterOutTask
from megbci_gui.tasks.center_out_free import CenterOutFreeSettings, CenterOutFreeTask
from megbci_gui.tasks.center_out_settings import CenterOutSettings
from megbci_gui.tasks.eye_calibration import EyeCalibrationSettings, EyeCalibrationTask
from megbci_gui.tasks.grasp import GraspSettings, GraspTask
from megbci_gui.tasks.pentagon import PentagonSettings, PentagonTask
from megbci_gui.tasks.settings import Setup, TaskSettings
from megbci_gui.tasks.yes_no import YesNoSettings, YesNoTask


class TaskKind(NamedTuple):
    settings: type[TaskSettings]
    make: Callable[[Any, Setup], Task]


TASKS: dict[str, TaskKind] = {
    "grasp": TaskKind(GraspSettings, GraspTask),
    "center_out": TaskKind(CenterOutSettings, CenterOutTask),
    "center_out_free": TaskKind(CenterOutFreeSettings, CenterOutFreeTask),
    "eye_calibration": TaskKind(EyeCalibrationSettings, EyeCalibrationTask),
    "pentagon": TaskKind(PentagonSettings, PentagonTask),
    "yes_no": TaskKind(YesNoSettings, YesNoTask),
}
