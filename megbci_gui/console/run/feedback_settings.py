"""Gain, smoothing, bias and assistance, changed while the subject works."""

from typing import TYPE_CHECKING

from PyQt6.QtCore import QSignalBlocker, Qt
from PyQt6.QtGui import QWheelEvent
from PyQt6.QtWidgets import QDoubleSpinBox, QGridLayout, QLabel, QWidget

from megbci_gui.console.parts.widgets import hint, label, new_signal, present, set_tip
from megbci_gui.core.control import FeedbackSettings

if TYPE_CHECKING:
    from megbci_gui.decoding.results import Forecast

# Each setting's title, unit, the factor to that unit, decimals, and the step of its arrows.
_SETTINGS = {
    "gain": ("Gain", " ×", 1, 2, 0.1),
    "bias": ("Bias", "", 1, 2, 0.05),
    "smoothing_seconds": ("Smoothing", " s", 1, 2, 0.05),
    "assistance": ("Assistance", " %", 100, 0, 5),
    "fade_trials": ("Fades in", " trials", 1, 0, 5),
}
_SENSITIVITY = ("Sensitivity", "", 1, 2, 0.1)  # the bias, in the steps of a forecast
_FORECAST_LINES = 4
_NO_FORECAST = "No forecast. A newly trained decoder has one."


class _Box(QDoubleSpinBox):
    """Takes the keyboard by a click alone, so that no stray key or wheel changes the feedback."""

    def __init__(self) -> None:
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.editingFinished.connect(self.clearFocus)

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        present(event).ignore()


class FeedbackPanel(QWidget):
    changed = new_signal(FeedbackSettings)

    def __init__(self) -> None:
        super().__init__()
        self.feedback_settings = FeedbackSettings()
        self.boxes: dict[str, QDoubleSpinBox] = {}
        self._titles: dict[str, QLabel] = {}
        self.forecast = hint()
        # A text that grew would move the buttons above it, just as the experimenter aims at one.
        self.forecast.setFixedHeight(_FORECAST_LINES * self.forecast.fontMetrics().lineSpacing())
        self.forecast.setAlignment(Qt.AlignmentFlag.AlignTop)
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(4)
        grid.setHorizontalSpacing(6)
        schema = FeedbackSettings.model_json_schema()["properties"]
        for index, (name, (title, unit, factor, decimals, step)) in enumerate(_SETTINGS.items()):
            box = self.boxes[name] = _Box()
            box.setDecimals(decimals)
            box.setRange(factor * schema[name]["minimum"], factor * schema[name]["maximum"])
            box.setSingleStep(step)
            box.setSuffix(unit)
            box.setKeyboardTracking(False)  # Typing 15 must not set 1 on the way.
            box.valueChanged.connect(lambda value, name=name: self._change(name, value))
            set_tip(box, schema[name]["description"])
            self._titles[name] = label(title)
            grid.addWidget(self._titles[name], index // 2, 2 * (index % 2))
            grid.addWidget(box, index // 2, 2 * (index % 2) + 1)
        grid.addWidget(self.forecast, grid.rowCount(), 0, 1, 4)
        self.show_feedback_settings(self.feedback_settings)
        self.show_hand(False, None)

    def show_hand(self, has_hand: bool, forecast: "Forecast | None", blind: bool = False) -> None:
        """For the hand, the bias is the sensitivity, and the forecast follows it."""
        title, *_, step = _SENSITIVITY if has_hand else _SETTINGS["bias"]
        self._titles["bias"].setText(title)
        self.boxes["bias"].setSingleStep(step)
        self.forecast.setVisible(has_hand and not blind)
        bias = self.feedback_settings.bias
        self.forecast.setText(forecast.summary(bias) if forecast else _NO_FORECAST)

    def show_feedback_settings(self, feedback_settings: FeedbackSettings) -> None:
        """Show the settings, without sending them back to the session."""
        self.feedback_settings = feedback_settings
        for name, box in self.boxes.items():
            with QSignalBlocker(box):
                box.setValue(getattr(feedback_settings, name) * _SETTINGS[name][2])

    def _change(self, name: str, value: float) -> None:
        self.feedback_settings = FeedbackSettings(
            **self.feedback_settings.model_dump() | {name: value / _SETTINGS[name][2]}
        )
        self.changed.emit(self.feedback_settings)
