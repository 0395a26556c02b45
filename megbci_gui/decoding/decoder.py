"""A trained decoder, and its stream: samples and events in, controls out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from megbci_gui.core.control import Control, Family
from megbci_gui.core.events import Event
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.design import Design
from megbci_gui.decoding.duplicates import Probes
from megbci_gui.decoding.recipes import find_recipe
from megbci_gui.decoding.repair import RepairModel
from megbci_gui.decoding.results import Validation
from megbci_gui.decoding.sensors import Sensors
from megbci_gui.decoding.windows import Window, WindowStream
from megbci_gui.dsp.cleaning import CleaningModel

if TYPE_CHECKING:  # scikit-learn is slow to import, and a run with no decoder needs none.
    from megbci_gui.decoding.method import Method


@dataclass(frozen=True)
class Decoder:
    """`state` holds the estimator's fitted arrays."""

    recipe: str
    method: "Method[Any]"
    state: Mapping[str, Any]
    cleaning: CleaningModel
    repair: RepairModel
    validation: Validation
    sensors: Sensors
    trained_on: tuple[str, ...]

    probes: Probes | None = None  # by which its training data are known under another name

    @property
    def family(self) -> Family:
        return find_recipe(self.recipe).family

    @property
    def design(self) -> Design:
        return self.method.design

    @property
    def outputs(self) -> tuple[str, ...]:
        """The name of each of a control's values."""
        return self.design.outputs

    @property
    def per_trial(self) -> bool:
        return self.design.anchor is not None

    @property
    def dev_head_t(self) -> FloatArray | None:
        """Where the head was in the first training run."""
        return self.sensors.dev_head_t

    @property
    def cautions(self) -> list[str]:
        """What the experimenter must know before this decoder gives feedback."""
        cautions = [text for text in self.validation.warnings if "may not be reading" in text]
        options = self.method.options.model_dump()
        if options.get("recentre_on_mean") and options["recentre_seconds"]:
            cautions.append(
                "This decoder re-centres on the recent mean, so in a long rest the hand closes by "
                "itself. Train a new one on the same runs."
            )
        return cautions

    @property
    def info(self) -> mne.Info:
        """The names, types and positions of all the training run's sensors."""
        return self.sensors.to_info(self.design.sfreq)

    @property
    def model(self) -> Any:
        """The fitted scikit-learn estimator."""
        estimator = self.method.estimator()
        for name, array in self.state.items():
            setattr(estimator, name, array if array.ndim else array.item())
        return estimator

    def start(self, info: mne.Info) -> "DecoderStream":
        """A stream for this source. Raises `MegbciError` if its channels or rate do not fit."""
        return DecoderStream(self, info)


class DecoderStream:
    """Its outputs do not depend on the sizes of the blocks, or on when events are marked.

    While most sensors are lost it is neutral (equal probabilities, or zeros) and says `no_signal`.
    """

    def __init__(self, decoder: Decoder, info: mne.Info) -> None:
        self._method = method = decoder.method
        self._windows = WindowStream(
            method.design, method.extractor(), decoder.cleaning, decoder.repair, info
        )
        self._model, self._smoother = decoder.model, method.smoother()
        n_outputs = len(decoder.outputs)
        self._neutral = (1 / n_outputs if method.classifies else 0.0,) * n_outputs

    def push(self, data: FloatArray) -> list[Control]:
        """Take the next samples of all the source's channels, shape (n_channels, n_samples)."""
        with np.errstate(all="ignore"):
            return [self._control(window) for window in self._windows.push(data)]

    def mark(self, event: Event) -> list[Control]:
        """Take an event: a gap before the samples after it, and a trial's up to 10 s late."""
        with np.errstate(all="ignore"):
            return [self._control(window) for window in self._windows.mark(event)]

    def _control(self, window: Window) -> Control:
        ignored = window.absurd and self._smoother.skips_absurd_input
        if window.features is not None and not ignored and np.isfinite(window.features).all():
            outputs = self._method.predict(self._model, window.features[None])[0]
            if np.isfinite(outputs).all():
                values = tuple(self._smoother.push(outputs, window.sample).tolist())
                return Control(window.sample, values, window.trial, window.absurd)
        return Control(window.sample, self._neutral, window.trial, no_signal=True)


def fitted_state(estimator: Any) -> dict[str, Any]:
    """An estimator's fitted attributes, as arrays in the one memory order that files give."""
    state = {
        name: np.array(value, order="C")
        for name, value in vars(estimator).items()
        if name.endswith("_") and not name.startswith("_")
    }
    if unfit := [name for name, array in state.items() if array.dtype.kind not in "biufc"]:
        raise TypeError(f"{type(estimator).__name__}.{unfit[0]} is not a numeric array")
    return state
