"""Play, step, seek and speed."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtWidgets import QWidget

from megbci_gui.console.models.playback import SPEEDS, STEP_SECONDS, Playback
from megbci_gui.console.models.scales import clock_text
from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.widgets import button, combo, label, row
from megbci_gui.console.review.timeline import TimelineBar

_BUTTONS: tuple[tuple[str, str, str, Callable[[Playback], None]], ...] = (
    ("|◀", "Previous trial", "PgUp", Playback.previous_trial),
    ("◁", "Step back", "Left", lambda playback: playback.step(-STEP_SECONDS)),
    ("Play", "Play or pause", "Space", Playback.toggle),
    ("▷", "Step forward", "Right", lambda playback: playback.step(STEP_SECONDS)),
    ("▶|", "Next trial", "PgDown", Playback.next_trial),
)


class Transport(QWidget):
    def __init__(self, page: Page) -> None:
        super().__init__()
        self._playback: Playback | None = None
        self.buttons = {}
        for text, tip, keys, action in _BUTTONS:
            role = "primary" if text == "Play" else ""
            self.buttons[keys] = button(text, partial(self._act, action), role=role)
            self.buttons[keys].setFixedWidth(70 if role else 38)
            self.buttons[keys].setAccessibleName(tip)
            page.shortcut(self.buttons[keys], keys, tip)
        self.speed = combo((f"{speed:g}×" for speed in SPEEDS), "Speed")
        self.speed.setCurrentIndex(SPEEDS.index(1))
        self.speed.setFixedWidth(68)
        self.clock = label()
        # With a free size, each new time would lay out and paint the whole window again.
        self.clock.setFixedSize(self.fontMetrics().horizontalAdvance("000:00.00 / 000:00"), 24)
        self.timeline = TimelineBar()
        self.timeline.sought.connect(lambda at: self._act(lambda playback: playback.seek(at)))
        self.setLayout(row(*self.buttons.values(), self.speed, (self.timeline, 1), self.clock))
        self.setEnabled(False)

    def set_playback(self, playback: Playback) -> None:
        """Control another playback."""
        self._playback = playback
        self.timeline.set_recording(playback.recording)
        self.setEnabled(True)

    def refresh(self) -> None:
        """Bring the buttons and the position up to date."""
        playback = self._playback
        if playback is None:
            return
        playback.speed = SPEEDS[self.speed.currentIndex()]
        length = playback.recording.n_samples / playback.recording.sfreq
        hundredths = int(100 * playback.seconds) % 100
        self.clock.setText(
            f"{clock_text(playback.seconds)}.{hundredths:02d} / {clock_text(length)}"
        )
        self.buttons["Space"].setText("Pause" if playback.playing else "Play")
        self.timeline.set_position(playback.position)

    def _act(self, action: Callable[[Playback], None]) -> None:
        if self._playback is not None:
            action(self._playback)
            self.refresh()
