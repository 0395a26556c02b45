"""The subject's screen of a recording, worked out again frame by frame."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Protocol

from megbci_gui.core.control import Control, OutputType
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import SPOILING_LABELS, Event
from megbci_gui.core.types import Point
from megbci_gui.decoding.training.trials import is_cue
from megbci_gui.runtime.messages import ScreenView
from megbci_gui.runtime.presenter.sham import DonorTrial
from megbci_gui.storage.decoder_archive import stored_output_type
from megbci_gui.storage.runs import StoredRun, open_run
from megbci_gui.tasks.grasp import GraspSettings
from megbci_gui.tasks.hand import hand_speed
from megbci_gui.tasks.scene import HandPicture, Scene, Text
from megbci_gui.tasks.settings import usual

_OPENING = (1.0, 0.0)  # the probabilities of rest and of grasp


class ReplayedScreen(Protocol):
    def rewind(self) -> None:
        """Go back to the start."""

    def reach(self, sample: int, max_frames: int) -> ScreenView | None:
        """The screen at `sample`, or None if that takes more than `max_frames` from here."""


def donor_trials(path: Path, output_type: OutputType) -> tuple[DonorTrial, ...]:
    """The feedback of each finished trial of a closed-loop run, for a sham run to show."""
    run = open_run(path)
    if run is None or run.decoder_file is None:
        raise MegbciError(
            f"sham is {path}, which holds no decoder outputs. "
            "Name the FIF file of a closed-loop run, in its study folder."
        )
    if (theirs := stored_output_type(run.decoder_file)) != output_type:
        raise MegbciError(
            f"sham is {path}, which was driven by a {theirs} decoder; this run needs the "
            f"outputs of a {output_type} decoder. Name a closed-loop run of the same paradigm."
        )
    task, trials, spoiled = run.rebuild_task(), {}, set()
    number, cue_time = None, 0.0
    for frame in run.frames():
        inputs = frame.inputs
        for event in task.step(inputs).events:
            if is_cue(Event(0, event.label, trial=event.trial)):
                number, cue_time = event.trial, inputs.time - event.seconds_ago
                trials[number] = DonorTrial(event.label, {}, [], [])
            elif event.label in SPOILING_LABELS:
                spoiled.add(event.trial)
            elif event.trial == number and not event.seconds_ago and number in trials:
                trials[number].moments[event.label] = inputs.time - cue_time
        values = None
        if inputs.control and inputs.control.trial in (None, number):
            values = inputs.sham or inputs.control.values
        elif output_type == "grasp":
            values = _OPENING  # as the donor's hand did with no signal
        if number in trials and values:
            trials[number].times.append(inputs.time - cue_time)
            trials[number].values.append(values)
    sound = tuple(t for number, t in trials.items() if t.values and number not in spoiled)
    if not sound:
        raise MegbciError(
            f"sham is {path}, which has no finished trial. Name a longer closed-loop run."
        )
    return sound


class RecordedScreen:
    """Steps a run's task through its logged inputs."""

    def __init__(self, run: StoredRun) -> None:
        self._run = run
        self.rewind()

    def rewind(self) -> None:
        self._task = self._run.rebuild_task()
        self._frames = self._run.frames()
        self._next = next(self._frames, None)
        self._scene = Scene()
        self._joystick: Point | None = None

    def reach(self, sample: int, max_frames: int) -> ScreenView | None:
        """Step toward `sample` by at most `max_frames`, and give the screen once it is reached."""
        for _ in range(max_frames):
            if self._next is None or self._next.sample > sample:
                return ScreenView(self._scene, self._task.progress(), self._joystick)
            self._scene = self._task.step(self._next.inputs).scene
            self._joystick = self._next.inputs.joystick
            self._next = next(self._frames, None)
        return None


class DecodedHand:
    """The hand as a grasp decoder would have moved it, under the recording's latest label.

    `outputs` may still be growing.
    """

    def __init__(self, outputs: list[Control], events: Iterable[Event], sfreq: float) -> None:
        self._outputs = outputs
        self._events = tuple(events)
        self._settings = GraspSettings()
        self._samples_to_close = usual(self._settings.close_seconds) * sfreq
        self.rewind()

    def rewind(self) -> None:
        self._used = 0
        self._closure = 0.0

    def reach(self, sample: int, max_frames: int) -> ScreenView:
        """The hand as the outputs up to `sample` would have moved it."""
        for previous, output in self._outputs_until(sample):
            speed = -1.0 if output.no_signal else float(hand_speed(output.values[1]))
            step = speed * (output.sample - previous.sample) / self._samples_to_close
            self._closure = min(max(self._closure + step, 0.0), 1.0)
        height = self._settings.hand_degrees
        label = next((e.label for e in reversed(self._events) if e.sample <= sample), "")
        hand = HandPicture("hand", (0.0, -1.0), height, self._closure, "right")
        return ScreenView(Scene((hand, Text("cue", label, (0.0, height / 2 + 0.5), 1.2))))

    def _outputs_until(self, sample: int) -> Iterator[tuple[Control, Control]]:
        while self._used < len(self._outputs) and self._outputs[self._used].sample <= sample:
            yield self._outputs[max(self._used - 1, 0)], self._outputs[self._used]
            self._used += 1
