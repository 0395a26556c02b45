"""One trial of a cursor that decoded velocity steers toward a target."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from megbci_gui.core.control import FeedbackSettings
from megbci_gui.core.types import BoolArray, Point
from megbci_gui.tasks.center_out_settings import CenterOutSettings
from megbci_gui.tasks.directions import CENTRE, DIRECTIONS, clamped, nearest_direction, scaled
from megbci_gui.tasks.feedback import Feedback
from megbci_gui.tasks.scoring import Scoreboard


class SteeringFrame(NamedTuple):
    seconds: float
    velocity: complex  # x + iy from the subject's own signal, in joystick units a second
    assistance: float


class SteeringTimes(NamedTuple):
    """The settings' times in seconds. All of a run's trials have the same, to be judged alike."""

    steer: float
    scored: float
    glide: float


class Steering:
    """The score rests on a stretch of fixed length, which goes on after an early hit.

    Scoring up to the hit would flatter: noise that has wandered onto a target points toward it.
    """

    def __init__(
        self, settings: CenterOutSettings, times: SteeringTimes, feedback: Feedback, target: Point
    ) -> None:
        self.place = CENTRE
        self.frames: list[SteeringFrame] = []
        self._settings = settings
        self._times = times
        self._feedback = feedback
        self._target = target
        self._path = 0.0
        self._hit_after: float | None = None
        self._decoded: list[tuple[float, ...] | None] = []

    @property
    def hit(self) -> bool:
        return self._hit_after is not None

    def is_scoring(self, elapsed: float) -> bool:
        """Whether outputs still count toward the score, `elapsed` seconds into steering."""
        return elapsed < self._times.scored

    def is_over(self, elapsed: float) -> bool:
        """Whether the target is hit, or the time is up."""
        return self.hit or elapsed >= self._times.steer

    def advance(
        self, elapsed: float, frame_seconds: float, feedback_settings: FeedbackSettings
    ) -> None:
        """Move the cursor by one frame."""
        own, share = self._feedback.own, feedback_settings.assistance
        gain = (1 - share) * feedback_settings.gain
        own_velocity = gain * complex(own[0] + feedback_settings.bias, own[1]) if own else 0j
        self.frames.append(SteeringFrame(frame_seconds, own_velocity, share if own else 0.0))
        if self.is_scoring(elapsed):
            self._decoded.append(self._feedback.raw)
        if self.is_over(elapsed) or (velocity := self._feedback.steer(self._ideal())) is None:
            return
        limit = self._settings.joystick_degrees
        dx, dy = scaled(velocity, limit * frame_seconds)
        place = clamped((self.place[0] + dx, self.place[1] + dy), limit)
        self._path += math.dist(self.place, place)
        self.place = place
        if math.dist(place, self._target) <= self._settings.target_degrees / 2:
            self._hit_after = elapsed + frame_seconds

    def record(self, scoreboard: Scoreboard, direction: str) -> None:
        """Enter the trial's decision, time and path on the scoreboard."""
        known = [values for values in self._decoded if values is not None]
        if 2 * len(known) > len(self._decoded):
            x, y = map(sum, zip(*known, strict=True))
            scoreboard.judge(direction, nearest_direction((x, y)))
        else:
            scoreboard.judge(direction, None)
        if self._hit_after is not None:
            scoreboard.target_seconds.append(self._hit_after)
            scoreboard.efficiencies.append(min(math.hypot(*self.place) / self._path, 1.0))

    def _ideal(self) -> Point:
        """The velocity that assistance gives, in joystick units per second."""
        s = self._settings
        way = (self._target[0] - self.place[0], self._target[1] - self.place[1])
        speed = s.distance_degrees / s.joystick_degrees / self._times.glide
        return scaled(way, speed / math.hypot(*way))


def replay_steering(
    settings: CenterOutSettings,
    times: SteeringTimes,
    trials: Sequence[Sequence[SteeringFrame]],
    run_on: bool,
) -> BoolArray:
    """Whether each trial's outputs hit each target, shape (n_trials, 4), ordered as `DIRECTIONS`.

    The mean is the share of hits under shuffled outputs. A hit cuts a trial short, so with
    `run_on` the outputs of the trials after it fill the time limit.
    """
    frames = np.array([frame for trial in trials for frame in trial])
    seconds, velocity, share = frames[:, 0].real, frames[:, 1], frames[:, 2].real
    lengths = np.array([len(trial) for trial in trials])
    starts, limit = np.cumsum(lengths) - lengths, settings.joystick_degrees
    targets = settings.distance_degrees * np.array([complex(*way) for way in DIRECTIONS.values()])
    place = np.zeros((len(trials), len(targets)), complex)
    hit, elapsed = np.zeros(place.shape, bool), np.zeros(len(trials))
    n_frames = math.ceil(times.steer / max(seconds.mean(), 1e-3))
    for frame in range(max(n_frames, lengths.max())):
        rows = (starts + frame) % len(frames)
        going = (elapsed < times.steer) & (run_on | (frame < lengths))
        heading = np.exp(1j * np.angle(targets - place))
        glide = heading * settings.distance_degrees / times.glide
        help_ = share[starts + np.minimum(frame, lengths - 1), None] * glide
        place += (limit * velocity[rows, None] + help_) * (going * seconds[rows])[:, None]
        place = place.real.clip(-limit, limit) + 1j * place.imag.clip(-limit, limit)
        hit |= np.abs(place - targets) <= settings.target_degrees / 2
        elapsed += seconds[rows]
    return hit
