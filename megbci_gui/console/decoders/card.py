"""What training found out about one decoder."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QResizeEvent
from PyQt6.QtWidgets import QFrame, QStackedWidget, QWidget

from megbci_gui.console.decoders.pattern import PatternMap
from megbci_gui.console.decoders.pictures import Confusion, IntervalBar, score_tone
from megbci_gui.console.parts import theme
from megbci_gui.console.parts.library import short_name
from megbci_gui.console.parts.plots import Plot
from megbci_gui.console.parts.widgets import boxed, column, hint, label, row, scrolling, set_tone

if TYPE_CHECKING:
    from megbci_gui.core.scores import Score
    from megbci_gui.core.types import FloatArray
    from megbci_gui.decoding.decoder import Decoder

_NOTHING = "Once a decoder is trained or chosen, its score and its pattern on the head show here."
_HIDDEN = "The study is blind, so the decoder's scores are hidden."
_NO_FORECAST = "It holds no forecast. Train it again, on continuous runs, to get one."
_TRAJECTORY_SECONDS = 20.0
_WIDTH_FOR_ALL = 760


class Trajectory(QWidget):
    """The start of the decoded movement over the true one, for x and for y."""

    def __init__(self) -> None:
        super().__init__()
        self.plot = Plot("Time in the scored trials (s)")
        self.plot.setMinimumHeight(80)
        self.true = [self.plot.line(theme.MUTED) for _ in "xy"]
        self.decoded = [self.plot.line(theme.ACCENT) for _ in "xy"]
        self.caption = hint()
        self.setLayout(column(self.caption, (self.plot, 1), spacing=0))

    def set_movement(self, true: FloatArray, decoded: FloatArray, step: float, unit: str) -> None:
        """Both have shape (n, 2), with `step` seconds between rows."""
        n = min(len(true), round(_TRAJECTORY_SECONDS / step))
        reach = float(np.abs(true[:n]).max(initial=0)) or 1.0
        for axis, middle in enumerate((1.3, -1.3)):
            for curves, values in ((self.true, true), (self.decoded, decoded)):
                heights = middle + (values[:n, axis] / reach).clip(-1.3, 1.3)
                curves[axis].setData(step * np.arange(n), heights)
        self.plot.setRange(xRange=(0, step * n), yRange=(-2.6, 2.6), padding=0)
        self.plot.getAxis("left").setTicks([[(1.3, "x"), (-1.3, "y")]])
        self.caption.setText(f"Grey: true, ±{reach:.2g} {unit}. Blue: decoded.")


class DecoderCard(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.setProperty("role", "panel")
        self.decoder: Decoder | None = None
        self.figure = label(role="figure")
        self.measure = hint()
        self.interval = IntervalBar(labelled=True)
        self.forecast = label(wrap=True)
        self.warnings = label(wrap=True)
        set_tone(self.warnings, "warning")
        self.details = hint()
        self.confusion = Confusion()
        self.trajectory = Trajectory()
        self.pattern = PatternMap()
        head = row(self.figure, (self.measure, 1), spacing=10)
        words = column(
            head, self.interval, self.forecast, self.warnings, self.details, None, spacing=4
        )
        pictures = ((self.confusion, 3), (self.trajectory, 4), (self.pattern, 7))
        self.nothing = hint(_NOTHING)
        self.nothing.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._stack = QStackedWidget()
        self._stack.addWidget(self.nothing)
        self._stack.addWidget(boxed(row((scrolling(boxed(words)), 6), *pictures, spacing=12)))
        self.setLayout(row(self._stack, margin=8))
        self.trajectory.hide()

    def show_decoder(self, decoder: Decoder | None, is_hidden: bool = False) -> None:
        """Show a decoder's score and pattern; if hidden, only its warnings; with None, nothing."""
        if decoder is self.decoder:
            return
        self.decoder = decoder
        self._stack.setCurrentIndex(int(decoder is not None and not is_hidden))
        self.nothing.setText(_NOTHING)
        if decoder is not None and is_hidden:
            warnings = (f"▲ {text}" for text in decoder.cautions)
            self.nothing.setText("\n".join([_HIDDEN, *warnings]))
        elif decoder is not None:
            self._show_words(decoder)
            self._show_pictures(decoder)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self._choose_pictures()

    def _choose_pictures(self) -> None:
        """A narrow card leaves out its middle picture, so that the words can still be read."""
        if self.decoder is None:
            return
        validation = self.decoder.validation
        room = validation.pattern is None or self.width() >= _WIDTH_FOR_ALL
        self.confusion.setVisible(room and validation.confusion is not None)
        self.trajectory.setVisible(room and validation.confusion is None)
        self.pattern.setVisible(validation.pattern is not None)

    def _show_words(self, decoder: Decoder) -> None:
        validation, score = decoder.validation, decoder.validation.score
        self.figure.setText(score.format(score.value))
        set_tone(self.figure, score_tone(score))
        metric = "correlation r" if score.metric == "r" else score.metric.replace("_", " ")
        self.measure.setText(f"{metric}\n{decoder.recipe}{', simulated' * score.simulated}")
        self.interval.set_score(score)
        forecast = validation.forecast
        self.forecast.setText(
            f"{forecast.summary()} {forecast.basis}" if forecast else _NO_FORECAST
        )
        self.forecast.setVisible(decoder.pipeline.drives_hand)
        self.warnings.setText("\n".join(f"▲ {text}" for text in decoder.cautions))
        self.warnings.setVisible(bool(decoder.cautions))
        self.details.setText("\n".join(_details(decoder)))

    def _show_pictures(self, decoder: Decoder) -> None:
        validation = decoder.validation
        self._choose_pictures()
        if validation.confusion is not None:
            self.confusion.set_counts(validation.confusion, decoder.outputs)
        else:
            unit = "joystick units" + "/s" * (decoder.output_type == "velocity")
            step = decoder.spec.hop / decoder.spec.sfreq
            self.trajectory.set_movement(validation.true, validation.predicted, step, unit)
        if validation.pattern is not None:
            self.pattern.show_pattern(validation.pattern, validation.head_pattern, decoder.info)


def _details(decoder: Decoder) -> list[str]:
    validation, score = decoder.validation, decoder.validation.score
    reasons = Counter(trial.reason.partition(" of ")[0] for trial in validation.dropped)
    left_out = ", ".join(f"{n} for {reason}" for reason, n in reasons.most_common())
    others = {f"{kind} alone": s for kind, s in validation.controls.items()}
    return [
        f"95 % interval {score.format(score.low)} to {score.format(score.high)}",
        f"Chance {score.format(score.chance)}, {_p_value(score)}",
        f"Cross-validated on {validation.n_trials} trial{'s' * (validation.n_trials != 1)}",
        *([f"Left out: {left_out}"] if left_out else []),
        *(
            f"{name[:1].upper()}{name[1:].replace('_', ' ')}: {s.format(s.value)}, {_p_value(s)}"
            for name, s in (others | validation.extra_scores).items()
        ),
        *validation.notices,
        f"Trained on {', '.join(short_name(Path(name)) for name in decoder.trained_on)}",
    ]


def _p_value(score: Score) -> str:
    return score.p_text.replace(" ", "\u00a0")
