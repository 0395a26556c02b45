"""A trained decoder, and its stream: samples and events in, controls out."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from megbci_gui.core.control import Control, NoSignal, OutputType
from megbci_gui.core.errors import MegbciError, check_type
from megbci_gui.core.events import THRESHOLD, Event
from megbci_gui.core.text import shortened
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.cautions import Caution, TrainedFor
from megbci_gui.decoding.hand.control import HandControl
from megbci_gui.decoding.hand.stored import UnitSpread, assumed_levels
from megbci_gui.decoding.pipelines.base import Recipe
from megbci_gui.decoding.pipelines.head_model import HeadModelOptions, earlier_cautions
from megbci_gui.decoding.prediction import trial_probabilities
from megbci_gui.decoding.results import HandModel, SensorArray, Validation
from megbci_gui.decoding.stream.bad_channels import BadChannelModel
from megbci_gui.decoding.stream.guard import GuardModel
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.decoding.stream.windows import Smoother, Window, WindowStream
from megbci_gui.decoding.training.duplicates import Probes
from megbci_gui.dsp.cleaning import CleaningModel
from megbci_gui.storage.reading import Data, open_recordings
from megbci_gui.storage.recording import Recording


@dataclass(frozen=True)
class Decoder:
    """A trained decoder, from `train` or `load_decoder`.

    Attributes
    ----------
    recipe : str
        The name of its recipe.
    outputs : tuple of str
        Its classes, or the axes that it follows.
    validation : Validation
        Its cross-validated scores, and the warnings from training.
    pattern : mne.Evoked
        How strongly each sensor goes with its output. Draw it with ``plot_topomap()``.
    model : scikit-learn estimator
        The fitted estimator, which reads the recipe's features.
    trained_on : tuple of str
        The names of the recordings that it was trained on.
    """

    recipe: str
    pipeline: Recipe[Any]
    state: Mapping[str, Any]
    cleaning: CleaningModel
    bad_channels: BadChannelModel
    validation: Validation
    sensors: SensorArray
    trained_on: tuple[str, ...]

    probes: Probes | None = None  # by which its training data are known under another name
    # Files before version 3 lack these two.
    hand: HandModel | None = None
    trained_for: TrainedFor | None = None

    def __repr__(self) -> str:
        score = self.validation.score
        return (
            f"<Decoder | {self.recipe}: {shortened(self.outputs)}; {len(self.spec.channels)} "
            f"sensors at {self.spec.sfreq:g} Hz; {score.brief}>"
        )

    def predict(self, epochs: Data) -> NDArray[np.str_]:
        """Name each epoch's class.

        Parameters
        ----------
        epochs : Epochs | Raw | path | BIDSPath | Recording, or a list of them
            In a continuous recording, each cue stands for an epoch.

        Returns
        -------
        array of str, shape (n_epochs,)
        """
        names: NDArray[np.str_] = np.array(self.outputs)[self.predict_proba(epochs).argmax(axis=1)]
        return names

    def predict_proba(self, epochs: Data) -> FloatArray:
        """Give each class's probability for each epoch.

        An epoch's answer does not depend on the others. So it leaves out what follows drift in
        a run, which `evaluate` includes.

        Parameters
        ----------
        epochs : Epochs | Raw | path | BIDSPath | Recording, or a list of them
            As in `predict`.

        Returns
        -------
        array, shape (n_epochs, n_classes)
            The columns are in the order of `outputs`.
        """
        recordings = open_recordings(epochs)
        for text in self.alignment_doubts(recordings):
            warnings.warn(text, RuntimeWarning, stacklevel=2)
        fitted = self.pipeline, self.model, self.cleaning, self.bad_channels
        return np.vstack([trial_probabilities(*fitted, each) for each in recordings])

    def alignment_doubts(self, recordings: Sequence[Recording]) -> list[str]:
        """A sentence, if epochs are given to a decoder that counts from later than the cue."""
        waits = self.spec.anchor in ("go", "onset") and self.trained_for and self.trained_for.hands
        if not (waits and any(recording.epoch_length for recording in recordings)):
            return []
        return [
            f"This decoder counts from each trial's event “{self.spec.anchor}”, and takes the "
            "epochs' time 0 for that. If they were cut around the cue, its answers are wrong: give "
            "it the Raw, or train on the epochs."
        ]

    @property
    def pattern(self) -> mne.Evoked:
        pattern = self.validation.pattern or self.validation.head_pattern
        if pattern is None:
            raise MegbciError(f"This {self.recipe} decoder has no pattern. Train it on more data.")
        return pattern.to_evoked(self.info)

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
    def cautions(self) -> list[Caution]:
        """What training found that the experimenter must know before this gives feedback."""
        model = self.head_model
        earlier = earlier_cautions(model, self.validation.notices) if model else []
        return [*self.validation.warnings, *earlier]

    @property
    def head_model(self) -> HeadModelOptions | None:
        """The head model of its training, if it works on sources."""
        options = self.pipeline.options
        has_sources = "positions_" in self.state or getattr(options, "in_source_space", False)
        return options if has_sources and isinstance(options, HeadModelOptions) else None

    @property
    def info(self) -> mne.Info:
        """The names, types and positions of all the training run's sensors."""
        return self.sensors.to_info(self.spec.sfreq)

    @cached_property
    def model(self) -> Any:
        """The fitted scikit-learn estimator."""
        return self.pipeline.restore(self.state)

    def start(self, info: mne.Info, feedback: bool = False) -> "DecoderStream":
        """A stream for this source. Raises `MegbciError` if its channels or rate do not fit.

        For `feedback`, the source's bad channels are rebuilt, and the hand gets its protections.
        """
        return DecoderStream(self, info, feedback)

    def hand_stages(self) -> tuple[Smoother, HandControl]:
        """What follows the estimator when it drives the hand, new for one stream."""
        pipeline = self.pipeline.for_hand()
        own = Smoother() if pipeline.self_paced else pipeline.smoother()
        if self.hand:
            levels = self.hand.levels
        elif self.pipeline.self_paced:
            levels = pipeline.reference["levels"]
        else:
            levels = assumed_levels(self.validation.score.value, pipeline.pacing.false_share)
            own = UnitSpread(own, self.spec, levels[0])
        return own, HandControl(levels, self.spec.sfreq, pipeline.pacing)


def check_is_decoder(decoder: object) -> None:
    """Raises `MegbciError` for anything else that a user may have passed in its place."""
    check_type("The decoder", decoder, Decoder, "one from train or load_decoder")


class DecoderStream:
    """Its outputs do not depend on the sizes of the blocks, or on when events are marked.

    With no signal it is neutral (equal probabilities, or zeros), and gives the cause.
    """

    def __init__(self, decoder: Decoder, info: mne.Info, feedback: bool = False) -> None:
        pipeline, guard = decoder.pipeline, None
        self._hand: HandControl | None = None
        if feedback and pipeline.drives_hand:
            pipeline = pipeline.for_hand()
            self._smoother, self._hand = decoder.hand_stages()
            usual = decoder.hand.usual_signal if decoder.hand else None
            guard = GuardModel(decoder.info, pipeline.spec.channels, usual)
        else:
            self._smoother = pipeline.smoother()
        self._windows = WindowStream(
            pipeline.spec,
            pipeline.extractor(),
            decoder.cleaning,
            decoder.bad_channels,
            info,
            rebuilt=info["bads"] if feedback else (),
            guard=guard,
        )
        self._pipeline, self._model = pipeline, decoder.model
        self._n_changes = 0
        self.head_mapper = self._windows.head_mapper
        n_outputs = len(decoder.outputs)
        self._neutral = (1 / n_outputs if pipeline.classifies else 0.0,) * n_outputs

    def push(self, data: FloatArray) -> list[Control]:
        """Take the next samples of all the source's channels, shape (n_channels, n_samples)."""
        with np.errstate(all="ignore"):
            return [self._control(window) for window in self._windows.push(data)]

    def mark(self, event: Event) -> list[Control]:
        """Take an event: a trial's up to 10 s late, and any other before the samples after it."""
        if event.label == THRESHOLD:
            if self._hand:
                self._hand.mark(event)
            return []
        with np.errstate(all="ignore"):
            return [self._control(window) for window in self._windows.mark(event)]

    def _control(self, window: Window) -> Control:
        cause = window.absurd or window.finding.cause
        must_not_adapt = self._hand or self._smoother.skips_absurd_input
        outputs = None if cause and must_not_adapt else self._predict(window.features)
        if outputs is None:
            if self._hand:
                self._hand.skip(window.sample)
            cause = NoSignal.DEAD if window.features is None else cause or NoSignal.DEAD
            return Control(window.sample, self._neutral, window.trial, cause)
        outputs = self._smoother.push(outputs, window.sample)
        if self._hand:
            if window.finding.n_changes != self._n_changes:
                self._n_changes = window.finding.n_changes
                self._hand.doubt()
            outputs = self._hand.push(outputs, window.sample)
        return Control(window.sample, tuple(outputs.tolist()), window.trial, cause)

    def _predict(self, features: FloatArray | None) -> FloatArray | None:
        if features is None or not np.isfinite(features).all():
            return None
        outputs: FloatArray = self._pipeline.predict(self._model, features[None])[0]
        return outputs if np.isfinite(outputs).all() else None
