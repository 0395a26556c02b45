"""The cursor's velocity from slow fields, which Sudre (2008) named as the next step."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.families.movement import WienerMethod, WienerOptions
from megbci_gui.decoding.trials import Trial
from megbci_gui.storage.recording import Recording
from megbci_gui.tasks.center_out_settings import CenterOutSettings
from megbci_gui.tasks.directions import DIRECTIONS

# Three frames of the joystick's trace, so that its steps do not show in the slope.
_SLOPE_SECONDS = 0.05


class VelocityOptions(WienerOptions):
    # With a long memory it would learn the course of a practised reach, and not follow a turn.
    memory_seconds: float = Field(0.32, ge=0, le=5)
    """The longest time constant among the averages of the past that the decoder may weigh."""


class VelocityAuto(WienerMethod[VelocityOptions]):
    Options = VelocityOptions

    def span(self, trial: Trial) -> tuple[int, int]:
        return trial.cue, max(trial.stop, trial.offset or 0)

    def targets(self, recording: Recording, trial: Trial, samples: IntArray) -> NDArray[Any]:
        """Joystick units a second: the joystick's own, or the cursor's if the hand kept still."""
        paradigm = recording.paradigm
        if paradigm and paradigm.imagined and isinstance(paradigm.task, CenterOutSettings):
            return _imagined_velocity(paradigm.task, trial, samples)
        half = max(round(_SLOPE_SECONDS / 2 * recording.sfreq), 1)
        before = super().targets(recording, trial, samples - half)
        after = super().targets(recording, trial, samples + half)
        velocity: FloatArray = (after - before) * recording.sfreq / (2 * half)
        return velocity


def _imagined_velocity(task: CenterOutSettings, trial: Trial, samples: IntArray) -> FloatArray:
    """The cursor's glide toward the target, from its onset to its offset."""
    start = trial.stop if trial.onset is None else trial.onset
    moving = (samples >= start) & (samples < (trial.offset or trial.stop))
    speed = task.distance_degrees / task.joystick_degrees / task.glide_seconds
    return np.outer(speed * moving, DIRECTIONS[trial.label or ""])
