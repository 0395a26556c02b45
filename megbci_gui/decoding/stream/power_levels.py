"""Measure the power that `SignalGuard` watches, in a few groups of sensors and a few bands.

Several groups are measured by each sensor's own noise, which is the part of it that the other
sensors do not predict. A grasp hardly changes that.
"""

from collections.abc import Sequence

import mne
import numpy as np

from megbci_gui.core.channels import require_channels, type_picks
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.decoding.stream.bad_channels import LAG_SECONDS, BadChannelModel, pieces
from megbci_gui.dsp.layout import sensor_positions
from megbci_gui.storage.recording import Recording

# The groups that are measured: the decoder's sensors on each side, the back of the head, all
# sensors, the strongest principal components, and each half of the head against the other half.
LEFT, RIGHT, BACK, ALL, BRAIN, LEFT_HALF, RIGHT_HALF = GROUPS = range(7)
# The bands. BROAD is the band of `BadChannelModel`, so that every decoder knows its level.
THETA, ALPHA, BETA, HIGH, BROAD = BANDS = range(5)
_BANDS_HZ = ((3.5, 6.5), (7.5, 13.5), (14.5, 30.0), (33.0, 140.0))
_MAINS_HZ, _MAINS_WIDTH_HZ = (50, 60, 100, 120), 5.0
WINDOW_SECONDS = 0.5
_FEWEST_IN_GROUP, _MOST_IN_GROUP = 3, 24
_MIDLINE = 0.05  # of the head's radius
_TRAINING_WINDOWS, _FEWEST_TRAINING_WINDOWS = 240, 30


class PowerLevels:
    """Measures a window of the model's sensors: the median log power in each group and band."""

    def __init__(
        self, model: BadChannelModel, sensors: mne.Info, own: Sequence[str], sfreq: float
    ) -> None:
        filters = _group_filters(model, sensors, own)
        edges = np.cumsum([0, *map(len, filters)])
        self._groups = [slice(*edges[group : group + 2]) for group in GROUPS]
        self.filters: FloatArray = np.vstack(filters)  # (n_rows, n_sensors)
        self.n_times = max(round(WINDOW_SECONDS * sfreq), 8)
        self._lag = max(round(LAG_SECONDS * sfreq), 1)
        self._waves, self._bands = _band_waves(self.n_times - 1, sfreq)

    def of(self, rows: FloatArray) -> FloatArray:
        """From `filters @ window` to shape (n_groups, n_bands); NaN for those that do not exist."""
        # Steps hold no offset or drift, which would leak into the bands.
        in_bands = (np.diff(rows) @ self._waves) ** 2 @ self._bands
        changes = rows[:, self._lag :] - rows[:, : -self._lag]
        broad = np.vecdot(changes, changes) / changes.shape[1]
        logs = np.log(np.column_stack([in_bands, broad]) + 1e-30)
        levels = np.full((len(GROUPS), len(BANDS)), np.nan)
        for group, members in enumerate(self._groups):
            if n := members.stop - members.start:
                ordered = np.sort(logs[members], axis=0)
                levels[group] = (ordered[n // 2] + ordered[(n - 1) // 2]) / 2
        levels[LEFT_HALF] -= levels[RIGHT_HALF]
        levels[RIGHT_HALF] = -levels[LEFT_HALF]
        return levels


def _group_filters(
    model: BadChannelModel, sensors: mne.Info, own: Sequence[str]
) -> list[FloatArray]:
    """Each group's spatial filters, shape (n, n_sensors), with a BROAD power of 1 in training."""
    n_sensors, covariance = len(model.channels), model.covariance
    places = sensor_positions(sensors, require_channels(model.channels, sensors["ch_names"]))
    x, y = np.full((2, n_sensors), np.nan) if places is None else places.T
    is_own = np.isin(model.channels, own)
    placed = np.flatnonzero(np.isfinite(y))
    is_meg = bool(type_picks(sensors, "mag", "grad").size)
    # A MEG decoder of one side is watched on the other too, since the head may slip toward it.
    sides = [
        side if is_meg and not (side & is_own).any() else side & is_own for side in (x < 0, x > 0)
    ]
    back = placed[np.argsort(y[placed], kind="stable")][: len(placed) // 5]
    # A row of the precision matrix takes from its sensor all that the others predict of it.
    filters = [model.precision[_group(np.flatnonzero(side))] for side in sides]
    # In MEG that part rises when the head moves, which would pass for alpha.
    filters.append((np.eye(n_sensors) if is_meg else model.precision)[_group(back)])
    filters.append(model.precision[_group(np.arange(n_sensors), fewest=1)])
    # A few components would be those of the hand areas, and would fall with every grasp.
    n_components = min(n_sensors // 3, _MOST_IN_GROUP) if n_sensors > 40 else 0
    filters.append(np.linalg.eigh(covariance)[1].T[::-1][:n_components])
    filters += [np.eye(n_sensors)[_group(np.flatnonzero(sign * x > _MIDLINE))] for sign in (-1, 1)]
    powers = [np.maximum(np.vecdot(rows @ covariance, rows), 1e-12) for rows in filters]
    return [
        rows / np.sqrt(power)[:, None] / model.usual_step
        for rows, power in zip(filters, powers, strict=True)
    ]


def _group(rows: IntArray, fewest: int = _FEWEST_IN_GROUP) -> IntArray:
    """No more of the rows than a median needs, and none if they are too few."""
    n_kept = min(len(rows), _MOST_IN_GROUP) if len(rows) >= fewest else 0
    return rows.take(np.linspace(0, len(rows) - 1, n_kept).round().astype(int))


def _band_waves(n_times: int, sfreq: float) -> tuple[FloatArray, FloatArray]:
    """Tapered cosines and sines, (n_times, n_waves), and each band's weights, (n_waves, n_bands).

    They give the few bins that are needed faster than an FFT, whose length is often a prime.
    """
    hz = np.fft.rfftfreq(n_times, 1 / sfreq)
    weights = _band_bins(hz, sfreq)
    is_needed = (weights > 0).any(axis=1) | (hz == 0)  # One bin at least, to carry the NaN.
    phases = 2 * np.pi * np.outer(np.arange(n_times) / sfreq, hz[is_needed])
    waves = np.hanning(n_times)[:, None] * np.hstack([np.cos(phases), np.sin(phases)])
    return waves, np.tile(weights[is_needed], (2, 1))


def _band_bins(hz: FloatArray, sfreq: float) -> FloatArray:
    """Weights that average each band's bins, shape (n_bins, n_bands); NaN for a band with none."""
    is_clear = np.abs(hz[:, None] - _MAINS_HZ).min(axis=1) > _MAINS_WIDTH_HZ
    is_clear &= hz < 0.47 * sfreq
    inside = np.array([(hz > low) & (hz < high) & is_clear for low, high in _BANDS_HZ]).T
    counts = inside.sum(axis=0)
    weights: FloatArray = inside / np.where(counts, counts, np.nan)
    return weights


def fit_usual_levels(
    recordings: Sequence[Recording], model: BadChannelModel, sensors: mne.Info, own: Sequence[str]
) -> FloatArray | None:
    """The levels in training, and how far they fall and rise within a run. No label is used.

    The shape is (3, n_groups, n_bands), with 0 for what does not exist. It is None if the
    recordings hold too few windows.
    """
    levels, seen, changes = PowerLevels(model, sensors, own, recordings[0].sfreq), [], []
    for recording in recordings:
        picks = require_channels(model.channels, recording.info["ch_names"])
        count = _TRAINING_WINDOWS // len(recordings) + 1
        windows = pieces(recording, count, levels.n_times, without_coils=model.without_coils)
        in_run = [
            np.nan_to_num(levels.of(levels.filters @ window[picks]))
            for window in windows
            if window.shape[1] == levels.n_times and _is_live(window[picks])
        ]
        if in_run:
            seen += in_run
            changes += list(in_run - np.median(in_run, axis=0))
    if len(seen) < _FEWEST_TRAINING_WINDOWS:
        return None
    # Each is measured from the far quartile, since a run's baseline may lie in either class.
    lowest, low, high, highest = np.quantile(changes, [0.02, 0.25, 0.75, 0.98], axis=0)
    return np.array([np.median(seen, axis=0), high - lowest, highest - low])


def _is_live(window: FloatArray) -> bool:
    return bool(np.isfinite(window).all() and np.ptp(window, axis=1).any())
