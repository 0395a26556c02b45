"""Fit the head's position to the signals of MEGIN's head position indicator (HPI) coils."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, permutations
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist, pdist
from scipy.spatial.transform import Rotation

from megbci_gui.core.types import FloatArray
from megbci_gui.dsp.hpi_frequencies import (
    FEWEST_SENSORS,
    coil_frequencies,
    real_pattern,
    sound_sensors,
)
from megbci_gui.dsp.magnetic_dipoles import DipoleLocator

_WINDOW_SECONDS = 0.2
_LEAST_FIT, _LARGEST_ERROR = 0.98, 0.005  # MaxFilter's limits: explained variance, and metres
FEWEST_COILS, _MOST_COILS = 3, 6
_RUNNING_RATIO = 3.0  # of a coil's power to what noise alone would give
# No head fits into a helmet turned further, but coils that lie in a symmetric figure would.
_FURTHEST_TURN = np.radians(60)

PATIENCE_SECONDS = 1.0  # before failed fits are told of. A cough spoils a few, and is no news.
COILS_OFF = "the head coils are off"


@dataclass(frozen=True)
class CoilFit:
    """A head position, with the coils in the order of their frequencies."""

    position: FloatArray  # 4 x 4, from device to head
    places: FloatArray  # (n_coils, 3), in the device's frame
    goodness: FloatArray  # (n_coils,): the share of each field that its dipole explains
    points: dict[int, int]  # the digitised point of each coil that was used


class CoilFitter:
    """Takes windows of `n_samples` samples of the channels `picks`.

    The coils run at `frequencies`, in Hz, or at the header's. Any of them may be off.
    """

    def __init__(
        self,
        info: mne.Info,
        frequencies: FloatArray | None = None,
        locator: DipoleLocator | None = None,
    ) -> None:
        self.frequencies = coil_frequencies(info) if frequencies is None else frequencies
        self.problem: str | None = None  # why the last window gave no position
        self.last_fit: CoilFit | None = None
        self._locator = locator or DipoleLocator(info)
        self.picks = self._locator.picks
        self._waves = _waves(info, self.frequencies)
        self._amplitudes = np.linalg.pinv(self._waves)
        self.n_samples = self._waves.shape[1]
        self._on_head = _digitised(info)[:_MOST_COILS]
        self._places = np.full((len(self.frequencies), 3), np.nan)
        self._settled_points: dict[int, int] = {}

    def fit(self, window: FloatArray) -> FloatArray | None:
        """The 4 x 4 device-to-head transform; or None, with the reason in `problem`."""
        self.problem = self._fit(window)
        return None if self.problem or self.last_fit is None else self.last_fit.position

    def as_result(self) -> dict[str, Any] | None:
        """The last fit as an entry of `info["hpi_results"]`, if each coil has a digitised point."""
        fit = self.last_fit
        if fit is None or len(fit.places) > len(self._on_head):
            return None
        expected = mne.transforms.apply_trans(np.linalg.inv(fit.position), self._on_head)
        order = linear_sum_assignment(np.nan_to_num(cdist(fit.places, expected), nan=1.0))[1]
        places = np.where(np.isfinite(fit.places), fit.places, expected[order])
        frame = {"kind": FIFF.FIFFV_POINT_HPI, "coord_frame": FIFF.FIFFV_COORD_DEVICE}
        return {
            "dig_points": [frame | {"ident": n, "r": r} for n, r in enumerate(places, start=1)],
            "order": order + 1,
            "used": np.array(sorted(fit.points)) + 1,
            "goodness": fit.goodness,
            "good_limit": _LEAST_FIT,
            "dist_limit": _LARGEST_ERROR,
            "coord_trans": mne.Transform("meg", "head", fit.position),
        }

    def _fit(self, window: FloatArray) -> str | None:
        patterns = self._patterns(window)
        if patterns is None:
            return "too few sensors work to locate the head coils"
        if not patterns:
            return COILS_OFF
        if len(self._on_head) < FEWEST_COILS:
            return "the stream does not say where the head coils were digitised"
        if len(patterns) < FEWEST_COILS:
            return f"fewer than {FEWEST_COILS} head coils run"
        goodness = np.zeros(len(self.frequencies))
        for coil, pattern in patterns.items():
            self._places[coil], goodness[coil] = self._locate(pattern, self._places[coil])
        best = np.argsort(-goodness)[:_MOST_COILS]
        good = sorted(int(coil) for coil in best if goodness[coil] > _LEAST_FIT)
        if len(good) < FEWEST_COILS:
            return f"fewer than {FEWEST_COILS} head coils can be located"
        if (match := self._match(good)) is None:
            return "the head coils do not lie as they were digitised, so one may be loose"
        position, points = match
        if len(points) > FEWEST_COILS:
            self._settled_points = points
        places = np.where(goodness[:, None] > 0, self._places, np.nan)
        self.last_fit = CoilFit(position, places, goodness, points)
        return None

    def _patterns(self, window: FloatArray) -> dict[int, FloatArray] | None:
        """The whitened field of each coil that runs; None if too few sensors work."""
        with np.errstate(all="ignore"):
            centred = window - window[:, :1].astype(float)
            amplitudes = centred @ self._amplitudes
            residuals = centred - amplitudes @ self._waves
            sound = sound_sensors(residuals.std(axis=1), self._locator.types)
        if sound.sum() < FEWEST_SENSORS:
            return None
        self._locator.use_only(sound)
        amplitudes[~sound], residuals[~sound] = 0, 0
        amplitudes = self._locator.whitened(amplitudes)
        # Steps, since the brain and the room are strong far below the coils' frequencies.
        noise = 2 * self._locator.whitened(np.diff(residuals)).var(axis=1).sum() / self.n_samples
        pairs = np.split(amplitudes[:, : 2 * len(self.frequencies)], len(self.frequencies), axis=1)
        patterns = enumerate(map(real_pattern, pairs))
        return {coil: field for coil, field in patterns if field @ field > _RUNNING_RATIO * noise}

    def _locate(self, pattern: FloatArray, last_place: FloatArray) -> tuple[FloatArray, float]:
        if np.isfinite(last_place).all():
            place, explained = self._locator.locate(pattern, last_place)
            if explained > _LEAST_FIT:
                return place, explained
        return self._locator.locate(pattern, None)

    def _match(self, coils: list[int]) -> tuple[FloatArray, dict[int, int]] | None:
        """The position that brings the most coils to digitised points, and each coil's point."""
        for n_used in range(min(len(coils), len(self._on_head)), FEWEST_COILS - 1, -1):
            fits = []
            for points in self._pairings(coils, n_used):
                found, on_head = self._places[list(points)], self._on_head[list(points.values())]
                if np.abs(pdist(found) - pdist(on_head)).max() > 2 * _LARGEST_ERROR:
                    continue
                position, error = _rigid_fit(found, on_head)
                turn = Rotation.from_matrix(position[:3, :3]).magnitude()
                if error < _LARGEST_ERROR and turn < _FURTHEST_TURN:
                    fits.append((error, position, points))
            if fits:
                return min(fits, key=lambda fit: fit[0])[1:]
        return None

    def _pairings(self, coils: list[int], n_used: int) -> Iterator[dict[int, int]]:
        """The ways to pair `n_used` of the coils with digitised points, which have any order."""
        # Three places can match by chance, so they may not overrule what four have shown.
        settled = self._settled_points if n_used == FEWEST_COILS else {}
        for used in combinations(coils, n_used):
            for points in permutations(range(len(self._on_head)), n_used):
                pairing = dict(zip(used, points, strict=True))
                if all(settled.get(coil, point) == point for coil, point in pairing.items()):
                    yield pairing


def _digitised(info: mne.Info) -> FloatArray:
    points = [point for point in info["dig"] or () if point["kind"] == FIFF.FIFFV_POINT_HPI]
    return np.array([point["r"] for point in sorted(points, key=lambda p: p["ident"])], dtype=float)


def _waves(info: mne.Info, frequencies: FloatArray) -> FloatArray:
    """A sine and a cosine for each coil, then the mains and a trend; shape (n, n_samples)."""
    sfreq = info["sfreq"]
    # Long enough to tell the nearest two frequencies apart.
    nearest_hz = np.diff(np.sort(frequencies)).min(initial=np.inf)
    times = np.arange(round(max(_WINDOW_SECONDS, 1 / max(nearest_hz, 1)) * sfreq)) / sfreq
    harmonics = np.arange(1, 7) * (info["line_freq"] or 0)
    mains = [f for f in harmonics if 0 < f < sfreq / 2 and np.abs(f - frequencies).min() > 2]
    phases = 2 * np.pi * np.outer([*frequencies, *mains], times)
    waves = np.stack([np.sin(phases), np.cos(phases)], axis=1).reshape(-1, len(times))
    return np.vstack([waves, times**0, times - times.mean()])


def _rigid_fit(source: FloatArray, target: FloatArray) -> tuple[FloatArray, float]:
    """The 4 x 4 transform between points of shape (n, 3), and the largest error that it leaves."""
    rotation = Rotation.align_vectors(target - target.mean(axis=0), source - source.mean(axis=0))[0]
    transform = np.eye(4)
    transform[:3, :3] = rotation.as_matrix()
    transform[:3, 3] = target.mean(axis=0) - rotation.apply(source.mean(axis=0))
    errors = np.linalg.norm(mne.transforms.apply_trans(transform, source) - target, axis=1)
    return transform, float(errors.max())
