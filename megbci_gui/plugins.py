"""What a lab's own task, recipe, source or device is built from.

These names keep working in later releases. `docs/extending.md` says how they fit together.
"""

from megbci_gui.config.rig import Joystick, Orthosis, Rig, Triggers
from megbci_gui.core.events import HIT, MISS
from megbci_gui.core.settings import Settings
from megbci_gui.decoding.pipelines.base import HopClassifier, HopRegressor, TrialClassifier
from megbci_gui.decoding.pipelines.estimator import EstimatorPerHop, EstimatorPerTrial
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.decoding.stream.windows import Extractor
from megbci_gui.decoding.training.data import TrainingData
from megbci_gui.devices.joystick import JoystickPort
from megbci_gui.devices.orthosis import OrthosisPort
from megbci_gui.devices.triggers import TriggerPort
from megbci_gui.sources.base import Block, Marker, Source
from megbci_gui.tasks.scene import Circle, Cross, Line, Polygon, Scene, Text
from megbci_gui.tasks.scripted import FIXATION, Script, ScriptedTask
from megbci_gui.tasks.settings import Seconds, TaskSettings

__all__ = [
    "FIXATION",
    "HIT",
    "MISS",
    "Block",
    "Circle",
    "Cross",
    "EstimatorPerHop",
    "EstimatorPerTrial",
    "Extractor",
    "HopClassifier",
    "HopRegressor",
    "Joystick",
    "JoystickPort",
    "Line",
    "Marker",
    "Orthosis",
    "OrthosisPort",
    "Polygon",
    "Rig",
    "Scene",
    "Script",
    "ScriptedTask",
    "Seconds",
    "Settings",
    "Source",
    "TaskSettings",
    "Text",
    "TrainingData",
    "TrialClassifier",
    "TriggerPort",
    "Triggers",
    "WindowSpec",
]
