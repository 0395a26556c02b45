"""The frequencies of MEGIN's head position indicator (HPI) coils, in a header or in the signal.

A recording's header names them. A live one does not, since it is closed before the coils start.
"""

import mne
import numpy as np
from scipy import fft, signal

from megbci_gui.core.channels import is_maxwell_filtered, type_picks
from megbci_gui.core.types import BoolArray, FloatArray
from megbci_gui.dsp.fields import are_placed
from megbci_gui.dsp.magnetic_dipoles import DipoleLocator

SEARCH_SECONDS = 1.0  # Coils are at least 4 Hz apart, which this resolves.
LOWEST_HZ = 70.0  # Above the mains, and below any site's coils.
FEWEST_SENSORS = 60
_WILD_RATIO = 30.0  # of a sensor's noise to the median of its type
_LINE_RATIO = 30.0  # of a line's power to the spectrum's median
_WEAKEST_LINE = 1e-3  # of the strongest line's power
_MOST_LINES = 12
_LEAST_EXPLAINED = 0.7
_LEAST_EXPLAINED_AFTER_SSS = 0.4  # It leaves a dipole only 50 to 90 % of a real coil's field.
_FEWEST_WITH_LINE = 12  # sensors; one that whistles is no coil
_SAME_PLACE = 0.01  # metres
_SAME_HZ = 0.2
_CREATOR = "megbci"
_WHOLE_HZ = 0.1  # Sites choose whole frequencies, so an estimate this near to one is rounded.


def coil_frequencies(info: mne.Info) -> FloatArray:
    """The frequency of each coil in Hz, in the order of their numbers; none if it is unknown."""
    coils = info["hpi_meas"][0]["hpi_coils"] if info["hpi_meas"] else []
    coils = sorted(coils, key=lambda coil: coil["number"])
    frequencies = np.array([coil.get("coil_freq") or 0 for coil in coils], dtype=float)
    are_possible = ((frequencies > 0) & (frequencies < info["sfreq"] / 2)).all()
    return frequencies if are_possible else frequencies[:0]


def store_coil_frequencies(info: mne.Info, frequencies: FloatArray) -> None:
    """Put these frequencies, in Hz, where MNE and MaxFilter look for them."""
    coils = [{"number": n, "coil_freq": float(hz)} for n, hz in enumerate(frequencies, start=1)]
    with info._unlock():
        info["hpi_meas"] = [{"creator": _CREATOR, "ncoil": len(coils), "hpi_coils": coils}]


def are_ours(info: mne.Info) -> bool:
    """Whether the frequencies were stored by megbci, and not by the scanner with its own fit."""
    return bool(info["hpi_meas"]) and info["hpi_meas"][0].get("creator") == _CREATOR


def unknown_frequencies(
    frequencies: FloatArray, known: FloatArray, within_hz: float = _SAME_HZ
) -> FloatArray:
    """Those of `frequencies` that are near to none of the `known` ones."""
    nearest = np.abs(frequencies[:, None] - known).min(axis=1, initial=np.inf)
    unknown: FloatArray = frequencies[nearest > within_hz]
    return unknown


def may_have_coils(info: mne.Info) -> bool:
    """Whether this is a MEGIN helmet, with signals in which its coils could be located."""
    return may_show_coils(info) and not is_maxwell_filtered(info)


def may_show_coils(info: mne.Info) -> bool:
    """Whether their lines could be in the signal, as they are after Maxwell filtering too."""
    picks = type_picks(info, "mag", "grad")
    return (
        (type_picks(info, "grad").size > 0 or coil_frequencies(info).size > 0)
        and len(picks) >= FEWEST_SENSORS
        and info["sfreq"] > 2 * LOWEST_HZ
        and are_placed(info, picks)
    )


def sound_sensors(noise: FloatArray, types: np.ndarray) -> BoolArray:
    """Which sensors are neither NaN, flat nor wild, by their noise; shapes are (n_sensors,)."""
    sound: BoolArray = np.isfinite(noise) & (noise > 0)
    for kind in np.unique(types[sound]):
        own = sound & (types == kind)
        sound[own] = noise[own] < _WILD_RATIO * np.median(noise[own])
    return sound


def find_coil_frequencies(
    locator: DipoleLocator, window: FloatArray, sfreq: float, after_sss: bool = False
) -> FloatArray:
    """The rising frequencies of the coils that run in a window of the locator's sensors.

    `window` has the shape (n_sensors, n_samples), and lasts `SEARCH_SECONDS`. A coil is a steady
    line in the spectrum with the field of a dipole in the helmet, which the mains do not have.
    """
    n_samples = window.shape[1]
    with np.errstate(all="ignore"):
        centred = window - window[:, :1].astype(float)
        spectra = fft.rfft(centred * signal.get_window("hann", n_samples))
        sizes = np.abs(spectra)
        floors = np.median(sizes, axis=1)
        sound = sound_sensors(floors, locator.types)
        n_with_line = (sizes > np.sqrt(_LINE_RATIO) * floors[:, None]).sum(axis=0)
    if sound.sum() < FEWEST_SENSORS:
        return np.empty(0)
    locator.use_only(sound)
    spectra = locator.whitened(np.where(sound[:, None], spectra, 0))
    least_explained = _LEAST_EXPLAINED_AFTER_SSS if after_sss else _LEAST_EXPLAINED
    places: list[FloatArray] = []
    found: list[float] = []
    for line in _lines(spectra, lowest=int(np.ceil(LOWEST_HZ * n_samples / sfreq))):
        pattern = real_pattern(np.column_stack([spectra[:, line].real, spectra[:, line].imag]))
        near = pattern @ spectra[:, line - 1 : line + 2]
        below, peak, above = np.abs(near)
        if n_with_line[line] < _FEWEST_WITH_LINE or not _is_steady(near):
            continue
        place, explained = locator.locate(pattern, None)
        # A weaker line from the same place is a harmonic, as an implanted stimulator has.
        is_new = all(np.linalg.norm(place - other) > _SAME_PLACE for other in places)
        if explained > least_explained and is_new:
            offset = 2 * (above - below) / (below + 2 * peak + above)  # exact for a Hann window
            hz = (line + offset) * sfreq / n_samples
            places.append(place)
            found.append(round(hz) if abs(hz - round(hz)) < _WHOLE_HZ else round(hz, 2))
    return np.sort(found).astype(float) if len(found) > 1 else np.empty(0)


def real_pattern(amplitudes: FloatArray) -> FloatArray:
    """A coil's field, (n_sensors,), from its sine and cosine amplitudes, (n_sensors, 2)."""
    # A coil has one phase at all the sensors.
    pattern: FloatArray = amplitudes @ np.linalg.eigh(amplitudes.T @ amplitudes)[1][:, -1]
    return pattern


def _lines(spectra: FloatArray, lowest: int) -> list[int]:
    """The bins from `lowest` on that stand out in spectra, (n_sensors, n_bins); strongest first."""
    power = (np.abs(spectra[:, lowest:]) ** 2).sum(axis=0)
    least = max(_LINE_RATIO * np.median(power), _WEAKEST_LINE * power.max())
    peaks = signal.find_peaks(power, height=least)[0]
    return [lowest + int(peak) for peak in peaks[np.argsort(-power[peaks])][:_MOST_LINES]]


def _is_steady(near: np.ndarray) -> bool:
    """Whether a line lasted the whole window, by its complex value and its two neighbours'.

    A steady line's neighbours are opposite to it in phase. One that starts or stops in the window
    turns them, and would give a wrong frequency.
    """
    below, peak, above = near
    return bool(abs(((below - above) / peak).imag) < 0.1)
