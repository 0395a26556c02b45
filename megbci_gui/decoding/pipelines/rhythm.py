"""The power of one rhythm in one place, for neurofeedback with no classifier."""

from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from megbci_gui.core.channels import brain_picks, match_channels
from megbci_gui.core.errors import MegbciError, notice, suggest
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.estimators.base import ScoringClassifier, class_means
from megbci_gui.decoding.estimators.power import mean_power
from megbci_gui.decoding.estimators.spatial_filters import mean_covariance
from megbci_gui.decoding.pipelines.base import correlations
from megbci_gui.decoding.pipelines.grasp import GraspOptions, GraspRecipe, Hemisphere, hemisphere
from megbci_gui.decoding.pipelines.head_model import HeadModelOptions, lead_fields
from megbci_gui.decoding.results import Pattern
from megbci_gui.decoding.stream.bands import BandCoefficients
from megbci_gui.decoding.stream.spec import WindowSpec
from megbci_gui.decoding.stream.windows import Extractor
from megbci_gui.decoding.training.data import TrainingData
from megbci_gui.decoding.training.examples import Examples
from megbci_gui.dsp.beamformer import LeadFields, sam_weights
from megbci_gui.dsp.layout import Side

_BANDS_HZ = ((8.0, 13.0), (10.0, 15.0), (15.0, 22.0), (20.0, 28.0), (15.0, 28.0))
_REGION_RADIUS, _REGULARISATION = 0.01, 1.0


class RhythmOptions(GraspOptions, HeadModelOptions):
    window_seconds: float = Field(0.5, ge=0.1, le=4)
    """The length of the window over which power is measured."""
    band_hz: tuple[float, float] | None = None
    """The rhythm's band. By default, the mu or beta band with the highest r²."""
    space: Literal["sensors", "source"] = "sensors"
    """Measure the rhythm at sensors, or at a source through a beamformer."""
    side: Hemisphere = "opposite"
    """The hemisphere in which the place is chosen: left, right, both, or opposite the hand."""
    erd_only: bool = False
    """Choose only a rhythm that falls with movement."""
    channels: tuple[str, ...] = ()
    """The sensors to use. By default, those over the hand area with the highest r²."""
    n_channels: int = Field(3, ge=1, le=64)
    """How many sensors to pick by their r²."""
    source_mm: tuple[float, float, float] | None = None
    """The centre of a source region of radius 10 mm, in head coordinates. By default, the source
    with the highest r²."""

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.band_hz and not 0 < self.band_hz[0] < self.band_hz[1]:
            raise ValueError("band_hz must be two rising frequencies above 0")
        if self.channels and self.in_source_space:
            raise ValueError("give channels or a source, and not both")
        return self

    @property
    def in_source_space(self) -> bool:
        return self.space == "source" or self.source_mm is not None


class RhythmPower(ScoringClassifier):
    """The mean log power of a few spatial filters in one band: -1 at rest and 1 when moving.

    X has shape (n, n_bands, 1, n_channels, n_coefficients). The filters are single sensors, or
    beamformers for `fields`. `n_best` of them are picked by r², or with None all are used.
    Sources are sought on one `side`, and with `erd_only` a fall of power is all that counts.
    """

    def __init__(
        self,
        n_best: int | None = 3,
        fields: LeadFields | None = None,
        side: Side = "both",
        erd_only: bool = False,
    ) -> None:
        self.n_best = n_best
        self.fields = fields
        self.side = side
        self.erd_only = erd_only

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Pick the band and the filters by their r² with y, shape (n,)."""
        windows, codes = np.asarray(X)[:, :, 0], self._learn_classes(y)
        best = -np.inf
        for band, rows in enumerate(windows.swapaxes(0, 1)):
            filters, places = self._candidates(rows, codes)
            logs = _log_power(filters @ rows)
            r = correlations(logs, 1.0 * codes[:, None])[:, 0]
            # Those that change the same way, or their changes would cancel.
            sign = -1 if self.erd_only else np.sign(r[np.abs(r).argmax()])
            chosen = np.argsort(-r * sign)[: self.n_best]
            level = logs[:, chosen].mean(axis=1)
            change = correlations(level[:, None], 1.0 * codes[:, None]).item()
            if (strength := -change if self.erd_only else abs(change)) > best:
                best, (rest, move) = strength, class_means(level, codes)[:2]
                self.band_, self.filters_, self.chosen_ = band, filters[chosen], places[chosen]
                self.middle_ = (rest + move) / 2
                # A rhythm that hardly changes must not have its noise magnified.
                half = max(abs(move - rest) / 2, level.std() / 3, 1e-9)
                self.half_ = np.copysign(half, -1.0 if self.erd_only else move - rest)
        return self

    def decision_function(self, X: FloatArray) -> FloatArray:
        level = _log_power(self.filters_ @ X[:, self.band_, 0]).mean(axis=1)
        return np.outer((level - self.middle_) / self.half_, [-0.5, 0.5])

    def _candidates(self, rows: FloatArray, codes: Any) -> tuple[FloatArray, FloatArray]:
        """Filters, shape (n, n_channels), and each one's channel or place."""
        if self.fields is None:
            return np.eye(rows.shape[1], dtype=np.float32), np.arange(rows.shape[1], dtype=float)
        rest, move = (mean_covariance(rows[codes == code]) for code in (0, 1))
        weights = sam_weights(self.fields, (rest + move) / 2, _REGULARISATION)
        rise = np.log(np.vecdot(weights @ move, weights) / np.vecdot(weights @ rest, weights))
        kept = np.argsort(rise if self.erd_only else -np.abs(rise))
        if self.n_best is not None:
            to_the_right = self.fields.positions[kept, 0] > 0
            kept = kept if self.side == "both" else kept[to_the_right == (self.side == "right")]
            kept = kept[:32]
        return weights[kept].astype(np.float32), self.fields.positions[kept]


def _log_power(coefficients: FloatArray) -> FloatArray:
    return np.log(np.maximum(mean_power(coefficients), np.finfo(float).tiny))


class RhythmFeedback(GraspRecipe[RhythmOptions]):
    output_type = "rhythm"
    summary = "Mellinger 2007: one band's power at a few sensors or a source, with no classifier"
    Options = RhythmOptions
    control_options: ClassVar[dict[str, Any]] = {
        "channels": (),
        "space": "sensors",
        "source_mm": None,
        "side": "both",
    }
    n_folds = 5
    most_windows = 1500
    _fields: LeadFields | None = None
    _side: Side = "both"

    @classmethod
    def plan(cls, options: RhythmOptions, data: TrainingData) -> WindowSpec:
        if len(data.outputs) != 2:
            raise MegbciError(f"A rhythm is trained on two classes, not {', '.join(data.outputs)}.")
        good = brain_picks(data.info)
        names = [data.info["ch_names"][pick] for pick in good]
        found = match_channels(options.channels, names)
        if None in found:
            name = options.channels[found.index(None)]
            raise MegbciError(f"{name} is not among the good sensors. {suggest(name, names)}")
        picks = good[[row for row in found if row is not None]]
        if not options.channels:
            side = hemisphere(options.side, data)
            picks = good if options.in_source_space else data.sensorimotor(side)
        return data.per_hop(picks, options.window_seconds, options.hop_seconds)

    @property
    def bands(self) -> list[tuple[float, float]]:
        usual = [band for band in _BANDS_HZ if band[1] < self.spec.rate / 2]
        return [self.options.band_hz] if self.options.band_hz else usual or [_BANDS_HZ[0]]

    def extractor(self) -> Extractor:
        return BandCoefficients(self.spec, self.bands, [(-self.spec.before / self.spec.sfreq, 0)])

    def estimator(self) -> RhythmPower:
        options = self.options
        n_best = 1 if options.in_source_space else options.n_channels
        is_given = options.channels or options.source_mm
        return RhythmPower(None if is_given else n_best, self._fields, self._side, options.erd_only)

    def for_training(self, data: TrainingData) -> Self:
        options, places, fields = self.options, None, None
        if options.source_mm:
            centre_and_around = np.vstack([np.eye(4, 3, -1), -np.eye(3)])
            places = np.divide(options.source_mm, 1e3) + _REGION_RADIUS * centre_and_around
        if options.in_source_space:
            fields = lead_fields(options, data, self.spec.channels, places)
        return self.but(_fields=fields, _side=hemisphere(options.side, data))

    def pattern(self, model: Any, examples: Examples) -> Pattern:
        """The r² map in the chosen band, signed as the change from rest."""
        low, high = self.bands[model.band_]
        if self.options.in_source_space:
            where = f"{np.round(1e3 * model.chosen_.mean(axis=0)).astype(int).tolist()} mm"
        else:
            where = ", ".join(self.spec.channels[int(row)] for row in model.chosen_)
        notice(
            f"The feedback is the {'fall' if model.half_ < 0 else 'rise'} of "
            f"{low:g} to {high:g} Hz power at {where}."
        )
        r = correlations(_log_power(examples.X[:, model.band_, 0]), examples.y[:, None])[:, 0]
        return Pattern(self.spec.channels, r * np.abs(r), f"Signed r², {low:g} to {high:g} Hz")
