"""A recording at rest, with the eyes open or closed."""

from typing import Literal

from megbci_gui.tasks.scene import Scene
from megbci_gui.tasks.scripted import ABORTED, IDLE, Script, ScriptedTask, message_scene
from megbci_gui.tasks.settings import Seconds, TaskSettings, usual

Eyes = Literal["open", "closed"]


class RestingSettings(TaskSettings):
    labels = ("eyes_open", "eyes_closed", "stop", ABORTED)

    kind: Literal["resting"] = "resting"
    """Which task this is."""
    lead_seconds: Seconds = 4.0
    """Time to read what to do, before the rest and after a pause."""
    tail_seconds: Seconds = 3.0
    """Time after the rest, to open the eyes."""
    eyes: Eyes = "open"
    """Whether the subject's eyes are `open` or `closed`."""
    resting_seconds: Seconds = 60.0
    """How long the subject rests."""


class RestingTask(ScriptedTask[RestingSettings]):
    settings_class = RestingSettings

    def plan(self) -> list[str]:
        return [f"eyes_{self.settings.eyes}"]

    def trial_seconds(self) -> float:
        return usual(self.settings.resting_seconds)

    def idle_scene(self) -> Scene:
        words, is_over = self.settings.words, self.progress().trials_done > 0
        if self.settings.eyes == "closed":
            return message_scene(words.open_again if is_over else words.eyes_closed, 2.0)
        return IDLE if is_over else message_scene(words.eyes_open, 2.0)

    def trial(self, label: str) -> Script[None]:
        seconds = self.draw(self.settings.resting_seconds)
        self.begin()
        self.emit(label, seconds)
        yield from self.show(self.idle_scene() if label == "eyes_closed" else IDLE, seconds)
        self.conclude("stop")
