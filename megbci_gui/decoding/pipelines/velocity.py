"""The cursor's velocity from slow fields, which Sudre (2008) named as the next step."""

import math
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from megbci_gui.config.paradigm import Paradigm
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.estimators.wiener import SpatialWiener
from megbci_gui.decoding.pipelines.movement import WienerOptions, WienerRecipe
from megbci_gui.decoding.stream.windows import Smoother
from megbci_gui.decoding.training.data import TrainingData
from megbci_gui.decoding.training.examples import Examples
from megbci_gui.decoding.training.trials import Trial
from megbci_gui.storage.recording import Recording
from megbci_gui.tasks.center_out_settings import CenterOutSettings
from megbci_gui.tasks.directions import DIRECTIONS
from megbci_gui.tasks.settings import usual

# Three frames of the joystick's trace, so that its steps do not show in the slope.
_SLOPE_SECONDS = 0.05
# Regression shrinks its output the more, the less it knows. The gain undoes that, within bounds
# that keep a decoder of noise from sweeping the screen.
_LARGEST_GAIN = 6.0
_REACTION_SECONDS = 0.3


class VelocityOptions(WienerOptions):
    # With a long memory it would learn the course of a practised reach, and not follow a turn.
    memory_seconds: float = Field(0.32, ge=0, le=5)
    """The longest time constant among the averages of the past that the decoder may weigh."""
    learn_intent: bool = True
    """In center-out runs, learn the direction from the cursor to the target, and calibrate the
    cursor's speed. Otherwise learn the joystick's own velocity."""


class VelocityAuto(WienerRecipe[VelocityOptions]):
    output_type = "velocity"
    summary = "Velocity from slow fields, 50 times a second"
    Options = VelocityOptions

    version1_options: ClassVar[dict[str, Any]] = {"learn_intent": False}
    _paradigm: Paradigm | None = None

    def for_training(self, data: TrainingData) -> Self:
        return self.but(_paradigm=data.paradigm)

    def span(self, trial: Trial) -> tuple[int, int]:
        if self.options.learn_intent and trial.outcome is not None:
            return trial.cue, trial.outcome
        return trial.cue, max(trial.stop, trial.offset or 0)

    def targets(self, recording: Recording, trial: Trial, samples: IntArray) -> NDArray[Any]:
        """Joystick units a second, shape (n_samples, 2)."""
        paradigm = recording.paradigm
        if paradigm and isinstance(task := paradigm.task, CenterOutSettings):
            if self.options.learn_intent:
                return _intended_velocity(task, recording, trial, samples)
            if paradigm.imagined:
                return _imagined_velocity(task, trial, samples)
        half = max(round(_SLOPE_SECONDS / 2 * recording.sfreq), 1)
        before = super().targets(recording, trial, samples - half)
        after = super().targets(recording, trial, samples + half)
        velocity: FloatArray = (after - before) * recording.sfreq / (2 * half)
        return velocity

    def calibrate(self, examples: Examples, outputs: FloatArray) -> dict[str, FloatArray]:
        """The gain at which held-out outputs head for the target at the intended speed.

        `outputs` has shape (n, n_axes).
        """
        paradigm = self._paradigm
        if not (self.options.learn_intent and paradigm and paradigm.task.kind == "center_out"):
            return {}
        rows = examples.scored & ~np.isnan(outputs[:, 0])
        intended = examples.y[rows]
        slope = np.vdot(outputs[rows], intended) / max(np.vdot(intended, intended), 1e-12)
        gain, speed = 1 / np.clip(slope, 1 / _LARGEST_GAIN, 1), np.hypot(*intended.T).max()
        return {"gain": np.array(gain), "top_speed": np.array(speed)}

    def smoother(self) -> Smoother:
        known = self.reference
        return CalibratedSpeed(float(known.get("gain", 1.0)), float(known.get("top_speed", np.inf)))

    def fit(self, examples: Examples) -> SpatialWiener:
        model = super().fit(examples)
        if self.options.learn_intent and self._paradigm:
            # Directions that happened to come more often must not make the cursor drift.
            model.intercept_ = model.intercept_ - examples.y.mean(axis=0)
        return model


class CalibratedSpeed(Smoother):
    """Nobody intends more than the speed that was trained, so what lies beyond it is noise."""

    def __init__(self, gain: float, top_speed: float) -> None:
        self._gain, self._top_speed = gain, top_speed

    def push(self, values: FloatArray, sample: int) -> FloatArray:
        return min(self._gain, self._top_speed / max(math.hypot(*values), 1e-12)) * values


def _intended_velocity(
    task: CenterOutSettings, recording: Recording, trial: Trial, samples: IntArray
) -> FloatArray:
    """From movement onset, toward the target: from the cursor if a decoder moved it (ReFIT)."""
    way = np.tile(
        np.multiply(DIRECTIONS[trial.label or ""], task.distance_degrees), (len(samples), 1)
    )
    if (cursor := recording.cursor) is not None:
        way -= np.column_stack([np.interp(samples, cursor.samples, a) for a in cursor.positions.T])
    usual_onset = (trial.go or trial.cue) + _REACTION_SECONDS * recording.sfreq
    moving = samples >= (trial.onset or usual_onset)
    speed = task.distance_degrees / task.joystick_degrees / usual(task.glide_seconds)
    # On the target itself, the intent fades to a standstill.
    distance = np.maximum(np.linalg.norm(way, axis=1), task.target_degrees / 2)
    velocity: FloatArray = way * (speed * moving / distance)[:, None]
    return velocity


def _imagined_velocity(task: CenterOutSettings, trial: Trial, samples: IntArray) -> FloatArray:
    """The cursor's glide toward the target, from its onset to its offset."""
    start = trial.stop if trial.onset is None else trial.onset
    moving = (samples >= start) & (samples < (trial.offset or trial.stop))
    speed = task.distance_degrees / task.joystick_degrees / usual(task.glide_seconds)
    return np.outer(speed * moving, DIRECTIONS[trial.label or ""])
