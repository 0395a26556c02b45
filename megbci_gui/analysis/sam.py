"""SAM images of each class, and the virtual channels at their peaks (Battapady et al. 2009)."""

from typing import Any

import numpy as np
from scipy import fft, signal

from megbci_gui.analysis.dataset import Dataset
from megbci_gui.analysis.result import Result
from megbci_gui.analysis.sam_images import SamImages
from megbci_gui.analysis.statistics import percent_change
from megbci_gui.analysis.trial_features import band_name
from megbci_gui.config.paradigm import Cleaning
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.pipelines.head_model import lead_fields
from megbci_gui.decoding.training.data import TrainingData
from megbci_gui.dsp.anatomy import Anatomy
from megbci_gui.dsp.beamformer import peaks_in_turn, sam_weights, source_power

_BAND = (15, 30)
_N_CHANNELS = 24
# With much less, a strong source that lies between the grid's points cancels itself.
_REGULARISATION = 1.0
_EDITING = "In the console, a click adds or removes one."


def sam_slices(dataset: Dataset) -> Result:
    """The decoder's own images if it made them from these recordings, and otherwise new ones."""
    decoder = dataset.decoder if dataset.trained_the_decoder else None
    decoder = None if dataset.options.anatomy else decoder
    state = decoder.state if decoder else {}
    # A decoder keeps the beta band last. Given its virtual channels, it images only those.
    channels = 1e3 * state["positions_"][-1] if "positions_" in state else None
    if decoder and channels is not None and len(state.get("grid_", ())) > len(channels):
        caption = (
            "The decoder's own images and virtual channels (circles): the change in beta power "
            f"from before the cue to its last window. {_EDITING}"
        )
        grid, change = 1e3 * state["grid_"], 100 * state["images_"][-1].astype(float)
        return SamImages(grid, change, decoder.outputs, caption, channels, *_head(dataset)).result()
    return _new_images(dataset, channels).result()


def _new_images(dataset: Dataset, channels: FloatArray | None) -> SamImages:
    active, control = _covariances(dataset)
    dataset.progress(0.95, "Computing the beamformer")
    data = TrainingData(dataset.recordings, dataset.info, Cleaning(), dataset.cleaning)
    fields = lead_fields(dataset.head_model, data, dataset.names)
    head = dataset.anatomy.name if dataset.anatomy else "a spherical head"
    # One set of weights serves every class, so that their images can be compared.
    weights = sam_weights(fields, (active.mean(axis=0) + control) / 2, _REGULARISATION)
    power = np.array([source_power(weights, covariance) for covariance in active])
    change = percent_change(power, source_power(weights, control))
    reference = "rest" if dataset.rest is not None else f"just before {dataset.timeline.cue_name}"
    caption = (
        f"Change in {band_name(_BAND)} power {dataset.timeline.active_name}, from "
        f"{reference}, in {head}. Circles are virtual channels, at first "
        f"{'the peaks' if channels is None else 'those of the decoder'}. {_EDITING}"
    )
    if channels is None:
        peaks = peaks_in_turn(fields.positions, np.abs(np.log1p(change / 100)), _N_CHANNELS)
        channels = 1e3 * fields.positions[peaks]
    classes = tuple(name for index, name in enumerate(dataset.classes) if index != dataset.rest)
    return SamImages(1e3 * fields.positions, change, classes, caption, channels, *_head(dataset))


def _covariances(dataset: Dataset) -> tuple[FloatArray, FloatArray]:
    """In the band: of each moving class, shape (n_classes, n, n), and of their reference."""
    timeline, n = dataset.timeline, len(dataset.names)
    active, control = np.zeros((len(dataset.classes), n, n)), np.zeros((n, n))
    for index, ((run, trial), label) in enumerate(zip(dataset.trials, dataset.labels, strict=True)):
        dataset.progress(0.9 * index / len(dataset.trials), "Reading the trials")
        start, stop = (timeline.zero(trial) + timeline.samples(time) for time in timeline.active)
        active[label] += _band_covariance(dataset.read(run, start, stop), timeline.sfreq)
        if dataset.rest is None:
            # Of one length, or the weights would fit the noise of one window more than the other's.
            first = max(trial.cue - (stop - start), timeline.span(trial)[0])
            baseline = dataset.read(run, first, trial.cue)
            control += _band_covariance(baseline, timeline.sfreq) / len(dataset.trials)
    active /= np.bincount(dataset.labels)[:, None, None]
    if dataset.rest is None:
        return active, control
    return np.delete(active, dataset.rest, axis=0), active[dataset.rest]


def _band_covariance(window: FloatArray, sfreq: float) -> FloatArray:
    """The mean cross-spectral density in the band, which does not depend on the window's length."""
    taper = signal.get_window(("tukey", 0.5), window.shape[1])
    freqs = fft.rfftfreq(len(taper), 1 / sfreq)
    spectrum = fft.rfft((window - window.mean(axis=1, keepdims=True)) * taper)
    terms = np.ascontiguousarray(spectrum[:, (freqs >= _BAND[0]) & (freqs <= _BAND[1])])
    parts = terms.view(float)
    covariance: FloatArray = parts @ parts.T * (2 / (sfreq * (taper @ taper) * terms.shape[1]))
    return covariance


def _head(dataset: Dataset) -> tuple[Anatomy | None, dict[str, Any]]:
    return dataset.anatomy, dataset.head_model.model_dump(mode="json", exclude_defaults=True)
