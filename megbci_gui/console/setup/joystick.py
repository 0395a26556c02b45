"""The dialog that measures a joystick's centre and range."""

from collections import deque
from functools import partial

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtWidgets import QCheckBox, QDialog, QWidget

from megbci_gui.config.rig import Joystick
from megbci_gui.console.models.joystick import Calibration
from megbci_gui.console.parts import theme
from megbci_gui.console.parts.plots import Plot
from megbci_gui.console.parts.widgets import button, column, label, new_signal, row, set_tone
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import Point

_PROMPTS = {
    "rest": ("1. Let go of the joystick, so that it rests at its centre.", "Next"),
    "circle": ("2. Move it slowly around its whole rim, twice.", "Next"),
    "test": ("3. Push it up, then right. The dot should follow.", "Use this calibration"),
}


class JoystickDialog(QDialog):
    calibrated = new_signal(Joystick)

    def __init__(self, parent: QWidget, calibration: Calibration) -> None:
        super().__init__(parent)
        self.setWindowTitle("Calibrate the joystick")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.calibration = calibration
        self._trail: deque[Point] = deque(maxlen=150)
        self.prompt = label(wrap=True)
        self.problem = label(wrap=True)
        set_tone(self.problem, "error")
        plot = Plot("Left to right (joystick units)", "Down to up (joystick units)")
        plot.setRange(xRange=(-1, 1), yRange=(-1, 1), padding=0.08)
        plot.setFixedSize(380, 360)
        self._line = plot.line(theme.MUTED)
        self._dot = plot.plot(symbol="o", symbolBrush=theme.ACCENT, symbolPen=None)
        self.flips = {"x": QCheckBox("Swap left and right"), "y": QCheckBox("Swap up and down")}
        for axis, flip in self.flips.items():
            flip.setChecked(getattr(calibration.settings, f"flip_{axis}"))
            flip.toggled.connect(partial(calibration.flip, axis))
        self.next = button("", self._advance, role="primary")
        self.next.setDefault(True)
        buttons = row(button("Cancel", self.reject), None, self.next)
        flips = row(*self.flips.values())
        self.setLayout(column(self.prompt, plot, flips, self.problem, buttons, margin=12))
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._read)
        self._timer.start(20)
        self.finished.connect(self._release)
        self._show_stage()

    def _read(self) -> None:
        try:
            position = self.calibration.read()
        except MegbciError as error:
            self.problem.setText(str(error))
            return
        except EOFError:
            self.problem.setText("The source has ended. Calibrate on a live stream.")
            return
        if position is not None:
            self._trail.append(position)
            self._line.setData(*map(list, zip(*self._trail, strict=True)))
            self._dot.setData([position[0]], [position[1]])
        self._show_stage()

    def _advance(self) -> None:
        if self.calibration.stage == "test":
            self.calibrated.emit(self.calibration.settings)
            self.accept()
            return
        self.problem.clear()
        try:
            self.calibration.advance()
        except MegbciError as error:
            self.problem.setText(str(error))
            self.calibration.restart()
        self._show_stage()

    def _show_stage(self) -> None:
        prompt, action = _PROMPTS[self.calibration.stage]
        self.prompt.setText(prompt)
        self.next.setText(action)
        self.next.setEnabled(self.calibration.can_advance)

    def _release(self) -> None:
        self._timer.stop()
        self.calibration.close()
