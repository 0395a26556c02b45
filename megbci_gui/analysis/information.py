"""Decoded information (Waldert et al. 2008), and where the features lie (Sudre 2008)."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from sklearn.metrics import confusion_matrix

from megbci_gui.analysis.dataset import Dataset
from megbci_gui.analysis.decodability import (
    active_features,
    classifier_of,
    lda_evidence,
    recipe_evidence,
)
from megbci_gui.analysis.drawing import GREY, SERIES, ColourScale, legend
from megbci_gui.analysis.epochs import LEAST_POWER, band_name
from megbci_gui.analysis.result import Cell, Result, Table
from megbci_gui.analysis.sensors import Sensors
from megbci_gui.analysis.statistics import decoded_information, mutual_information
from megbci_gui.core.scores import Score
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.estimators.selected import anova
from megbci_gui.decoding.pipelines.direction_power import BANDS_HZ
from megbci_gui.tasks.scoring import bits_per_trial

_COLUMNS = ("Decoder", "Accuracy (%)", "Chance (%)", "p", "Information (bit)", "Uncorrected (bit)")
_BEST = 100
_LARGEST_SHARE = 0.1  # of all the features, where there are few


def information(dataset: Dataset) -> Result:
    """The information that is decoded, in bits per trial."""
    n_classes, points = len(dataset.classes), {}
    rows: list[list[Cell]] = []
    for name, score, true, predicted in _held_out_answers(dataset):
        counts = confusion_matrix(true, predicted, labels=np.arange(n_classes))
        accuracy, bits = points[name] = 100 * score.value, decoded_information(counts)
        uncorrected = float(mutual_information(counts))
        rows.append([name, accuracy, 100 * score.chance, score.p_value, bits, uncorrected])
    return Result(
        "Decoded information",
        "Mutual information between the true and the cross-validated classes, less its bias by "
        "the bootstrap. The curve is what an accuracy gives when errors spread evenly.",
        (Table("Decoded information", _COLUMNS, rows),),
        partial(_plot_information, points, n_classes),
        height=2.6,
    )


def _held_out_answers(dataset: Dataset) -> Iterator[tuple[str, Score, IntArray, IntArray]]:
    """Each decoder's name and score, with the true and the cross-validated class of each trial."""
    decoder = dataset.decoder
    for kind, own in active_features(dataset, dataset.layout.decoding_rows).items():
        found = lda_evidence(dataset.epochs.examples, own)
        yield f"LDA on {kind}", found.score(), found.classes, found.predicted
    # A decoder that answers at every hop has counts of overlapping windows, and not of trials.
    if decoder and decoder.per_trial and set(decoder.outputs) == set(dataset.classes):
        validation = decoder.validation
        # Beside real recordings, nothing else would say where the decoder's figure is from.
        where = "simulated" if validation.score.simulated else "in training"
        yield f"{decoder.recipe}, {where}", validation.score, validation.true, validation.predicted
    elif features := classifier_of(dataset):
        found = recipe_evidence(features.recipe, features.examples)
        yield dataset.recipe[0], found.score(), found.classes, found.predicted


def feature_places(dataset: Dataset) -> Result:
    """The sensors and bands whose power best tells the classes apart."""
    epochs, timeline, sensors = dataset.epochs, dataset.timeline, dataset.layout.sensors[0]
    bands_hz = [band for band in BANDS_HZ if band[1] < epochs.rate / 2]

    def log_power(start: FloatArray | float, seconds: float) -> FloatArray:
        return np.log(np.maximum(epochs.power(start, seconds, bands_hz, sensors.rows), LEAST_POWER))

    power = log_power(timeline.active[0], timeline.active[1] - timeline.active[0])
    # Before a cue to rest the hand is moving, so that is no baseline.
    relative = timeline.has_baseline and "rest" not in dataset.cued_classes
    if relative:
        power -= log_power(-epochs.zeros - timeline.before, timeline.before)
    f, p = anova(power, epochs.labels)
    n_best = min(_BEST, int(np.ceil(_LARGEST_SHARE * f.size)))
    best = np.column_stack(np.unravel_index(np.argsort(-f, axis=None)[:n_best], f.shape))
    chosen = np.zeros(f.shape)
    chosen[*best.T] = 1
    counts = np.array([chosen[site].sum(axis=0) for site in sensors.sites]).T
    bands = [band_name(band) for band in bands_hz]
    rows: list[list[Cell]] = [[sensors.names[i], bands[j], f[i, j], p[i, j]] for i, j in best]
    return Result(
        "Where the features lie",
        f"The best {n_best} of {f.size} pairs of sensor and band, by a one-way ANOVA of log power "
        f"{dataset.timeline.active_name}{', relative to the baseline' if relative else ''}. "
        f"{(p < 0.05).sum()} pairs have p < 0.05, where chance gives {0.05 * f.size:.0f}. "
        "All the trials are used, so this is a map and not a score.",
        (Table("Best features", ("Sensor", "Band", "F", "p"), rows),),
        partial(_plot_places, sensors, counts, bands),
        height=3.6 if len(bands) > 6 else 2.4,
    )


def _plot_information(
    points: dict[str, tuple[float, float]], n_classes: int, figure: Figure
) -> None:
    axes, accuracy = figure.subplots(), np.linspace(1 / n_classes, 1, 76)
    curve = [bits_per_trial(share, n_classes) for share in accuracy]
    axes.plot(100 * accuracy, curve, color=GREY, lw=1, label="even errors")
    for (name, point), colour, marker in zip(points.items(), SERIES, "os^", strict=False):
        axes.plot(*point, marker, color=colour, label=name, ms=7)
    axes.set(xlabel="Accuracy (%)", ylabel="Information (bit per trial)")
    legend(axes)


def _plot_places(sensors: Sensors, counts: FloatArray, bands: list[str], figure: Figure) -> None:
    sensors.draw(
        figure.subplots(), counts, bands, ColourScale("Features", 0, counts.max(), whole=True)
    )
