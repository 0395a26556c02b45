"""A trained decoder, and its stream: samples and events in, controls out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from megbci_gui.core.control import Control, OutputType
from megbci_gui.core.events import Event
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.results import SensorArray, Validation
from megbci_gui.decoding.stream.bad_channels import BadChannelModel
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.decoding.stream.windows import Window, WindowStream
from megbci_gui.decoding.training.duplicates import Probes
from megbci_gui.dsp.cleaning import CleaningModel

if TYPE_CHECKING:  # scikit-learn is slow to import, and a run with no decoder needs none.
    from megbci_gui.decoding.pipelines.base import Pipeline


@dataclass(frozen=True)
class Decoder:
    """`state` holds the estimator's fitted arrays."""

    recipe: str
    pipeline: "Pipeline[Any]"
    state: Mapping[str, Any]
    cleaning: CleaningModel
    bad_channels: BadChannelModel
    validation: Validation
    sensors: SensorArray
    trained_on: tuple[str, ...]

    probes: Probes | None = None  # by which its training data are known under another name

    @property
    def output_type(self) -> OutputType:
        return self.pipeline.output_type

    @property
    def spec(self) -> WindowSpec:
        return self.pipeline.spec

    @property
    def outputs(self) -> tuple[str, ...]:
        """The name of each of a control's values."""
        return self.spec.outputs

    @property
    def per_trial(self) -> bool:
        return self.spec.anchor is not None

    @property
    def dev_head_t(self) -> FloatArray | None:
        """Where the head was in the first training run."""
        return self.sensors.dev_head_t

    @property
    def cautions(self) -> list[str]:
        """What the experimenter must know before this decoder gives feedback."""
        cautions = [text for text in self.validation.warnings if "may not be reading" in text]
        options = self.pipeline.options.model_dump()
        if options.get("recentre_on_mean") and options["recentre_seconds"]:
            cautions.append(
                "This decoder re-centres on the recent mean, so in a long rest the hand closes by "
                "itself. Train a new one on the same runs."
            )
        return cautions

    @property
    def info(self) -> mne.Info:
        """The names, types and positions of all the training run's sensors."""
        return self.sensors.to_info(self.spec.sfreq)

    @cached_property
    def model(self) -> Any:
        """The fitted scikit-learn estimator."""
        return self.pipeline.restore(self.state)

    def start(self, info: mne.Info) -> "DecoderStream":
        """A stream for this source. Raises `MegbciError` if its channels or rate do not fit."""
        return DecoderStream(self, info)


class DecoderStream:
    """Its outputs do not depend on the sizes of the blocks, or on when events are marked.

    While most sensors are lost it is neutral (equal probabilities, or zeros) and says `no_signal`.
    """

    def __init__(self, decoder: Decoder, info: mne.Info) -> None:
        self._pipeline = pipeline = decoder.pipeline
        self._windows = WindowStream(
            pipeline.spec, pipeline.extractor(), decoder.cleaning, decoder.bad_channels, info
        )
        self._model, self._smoother = decoder.model, pipeline.smoother()
        self.head_mapper = self._windows.head_mapper
        n_outputs = len(decoder.outputs)
        self._neutral = (1 / n_outputs if pipeline.classifies else 0.0,) * n_outputs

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
            outputs = self._pipeline.predict(self._model, window.features[None])[0]
            if np.isfinite(outputs).all():
                values = tuple(self._smoother.push(outputs, window.sample).tolist())
                return Control(window.sample, values, window.trial, window.absurd)
        return Control(window.sample, self._neutral, window.trial, no_signal=True)
