"""Fit the head's position to the signals of MEGIN's head position indicator (HPI) coils."""

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy import linalg
from scipy.spatial.transform import Rotation

from megbci_gui.core.channels import type_picks
from megbci_gui.core.types import FloatArray
from megbci_gui.dsp.fields import Coils, are_placed
from megbci_gui.dsp.geometry import head_position

_WINDOW_SECONDS = 0.2
_NOISE = {"mag": 20e-15, "grad": 5e-13}  # the usual ratio of the two types' noise
_LEAST_FIT, _LARGEST_ERROR = 0.98, 0.005  # MaxFilter's limits: explained variance, and metres
_STEP, _SETTLED, _LONGEST_STEP = 1e-5, 2e-5, 0.015  # metres
_MOST_STEPS = 25


def coil_frequencies(info: mne.Info) -> FloatArray:
    """The frequency of each coil in Hz, in the order of their numbers; none if it is unknown."""
    coils = (
        sorted(info["hpi_meas"][0]["hpi_coils"], key=lambda c: c["number"])
        if info["hpi_meas"]
        else []
    )
    frequencies = np.array([coil.get("coil_freq") or 0 for coil in coils], dtype=float)
    return (
        frequencies
        if ((frequencies > 0) & (frequencies < info["sfreq"] / 2)).all()
        else frequencies[:0]
    )


def can_fit_coils(info: mne.Info) -> bool:
    """Whether the header names three digitised coils or more, and places enough sensors."""
    picks = type_picks(info, "mag", "grad")
    n_coils = len(coil_frequencies(info))
    return 3 <= n_coils <= len(_digitised(info)) and len(picks) >= 60 and are_placed(info, picks)


def _digitised(info: mne.Info) -> FloatArray:
    points = [point for point in info["dig"] or () if point["kind"] == FIFF.FIFFV_POINT_HPI]
    return np.array([point["r"] for point in sorted(points, key=lambda p: p["ident"])], dtype=float)


class CoilFitter:
    """Takes windows of `n_samples` samples of the channels `picks`."""

    def __init__(self, info: mne.Info) -> None:
        self.picks = type_picks(info, "mag", "grad")
        sfreq, frequencies = info["sfreq"], coil_frequencies(info)
        # Long enough to tell the nearest two frequencies apart.
        seconds = max(_WINDOW_SECONDS, 1 / max(np.diff(np.sort(frequencies)).min(), 1))
        self.n_samples = round(seconds * sfreq)
        times = np.arange(self.n_samples) / sfreq
        harmonics = np.arange(1, 7) * (info["line_freq"] or 0)
        mains = [f for f in harmonics if 0 < f < sfreq / 2 and np.abs(f - frequencies).min() > 2]
        phases = 2 * np.pi * np.outer(times, [*frequencies, *mains])
        waves = np.stack([np.sin(phases), np.cos(phases)], axis=2).reshape(len(times), -1)
        model = np.column_stack([waves, times**0, times - times.mean()])
        self._amplitudes = np.linalg.pinv(model)[: 2 * len(frequencies)].T
        self._coils = Coils.of(info, self.picks)
        self._scale = 1 / np.array([_NOISE[kind] for kind in info.get_channel_types(self.picks)])
        self._room = linalg.orth(self._coils.room_fields() * self._scale[:, None], 1e-6)
        self._on_head = _digitised(info)
        position = head_position(info)
        self._position = mne.transforms.translation(z=0.04) if position is None else position
        self._order: list[int] | None = None  # the digitised point of each frequency

    def fit(self, window: FloatArray) -> FloatArray | None:
        """The 4 x 4 device-to-head transform, or None if the coils are off or fit badly."""
        if not np.isfinite(window).all():
            return None
        pairs = self._whitened(window @ self._amplitudes).reshape(len(window), -1, 2).swapaxes(0, 1)
        # A coil has one phase at all the sensors.
        patterns = (pairs @ np.linalg.eigh(pairs.mT @ pairs)[1][:, :, 1:])[:, :, 0]
        if not patterns.any(axis=1).all():
            return None
        expected = mne.transforms.apply_trans(np.linalg.inv(self._position), self._on_head)
        order = self._order or [self._likeliest(pattern, expected) for pattern in patterns]
        fits = [self._locate(p, expected[index]) for p, index in zip(patterns, order, strict=True)]
        good = [n for n, (_, explained) in enumerate(fits) if explained > _LEAST_FIT]
        while len({order[n] for n in good}) >= 3:
            found, on_head = np.array([fits[n][0] for n in good]), self._on_head[order][good]
            position = _rigid_fit(found, on_head)
            errors = np.linalg.norm(mne.transforms.apply_trans(position, found) - on_head, axis=1)
            if errors.max() < _LARGEST_ERROR:
                self._position, self._order = (
                    position,
                    order if len(good) == len(order) else self._order,
                )
                return position
            good.pop(int(errors.argmax()))
        return None

    def _whitened(self, fields: FloatArray) -> FloatArray:
        scaled = fields * self._scale[:, None]
        clean: FloatArray = scaled - self._room @ (self._room.T @ scaled)
        return clean

    def _misfits(self, pattern: FloatArray, places: FloatArray) -> FloatArray:
        """What the best dipole at each place leaves unexplained, shape (n_places, n_sensors)."""
        fields = self._whitened(self._coils.magnetic_dipoles(places).reshape(len(pattern), -1))
        fields = fields.reshape(len(pattern), -1, 3).swapaxes(0, 1)
        moments = np.linalg.solve(fields.mT @ fields, (pattern @ fields)[:, :, None])
        misfits: FloatArray = pattern - (fields @ moments)[:, :, 0]
        return misfits

    def _likeliest(self, pattern: FloatArray, places: FloatArray) -> int:
        return int(np.linalg.norm(self._misfits(pattern, places), axis=1).argmin())

    def _locate(self, pattern: FloatArray, place: FloatArray) -> tuple[FloatArray, float]:
        """A coil's place in the device's frame by Gauss-Newton steps, and the share explained."""
        for _ in range(_MOST_STEPS):
            here, *beside = self._misfits(pattern, place + _STEP * np.eye(4, 3, -1))
            step = np.linalg.lstsq((here - beside).T / _STEP, here)[0]
            size = float(np.linalg.norm(step))
            place = place + step * _LONGEST_STEP / max(size, _LONGEST_STEP)
            explained = 1 - float(here @ here / (pattern @ pattern))
            if size < _SETTLED or explained < 0.1:
                break
        return place, explained


def _rigid_fit(source: FloatArray, target: FloatArray) -> FloatArray:
    rotation = Rotation.align_vectors(target - target.mean(axis=0), source - source.mean(axis=0))[0]
    transform = np.eye(4)
    transform[:3, :3] = rotation.as_matrix()
    transform[:3, 3] = target.mean(axis=0) - rotation.apply(source.mean(axis=0))
    return transform
