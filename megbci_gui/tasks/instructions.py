"""A page of text, shown for a set time."""

from megbci_gui.tasks.base import Frame, Inputs, TaskProgress
from megbci_gui.tasks.scripted import message_scene


class Instructions:
    """Shows `text` for `seconds`. A pause keeps it up, for a subject who needs longer."""

    def __init__(self, text: str, seconds: float) -> None:
        self._scene = message_scene(text.strip())
        self._end = seconds
        self._time = 0.0

    @property
    def finished(self) -> bool:
        return self._time >= self._end

    def step(self, inputs: Inputs) -> Frame:
        """Show the text for one more frame."""
        if inputs.paused:
            self._end += inputs.time - self._time
        self._time = inputs.time
        return Frame(self._scene)

    def progress(self) -> TaskProgress:
        return TaskProgress(0, 0, max(self._end - self._time, 0.0))

    def result(self) -> None:
        return None
