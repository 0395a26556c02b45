"""What the live views show, computed from the samples that arrive."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Literal

import numpy as np

from megbci_gui.console.models.averages import TrialAverages, contrast
from megbci_gui.console.models.history import History
from megbci_gui.console.models.scales import Scale, SteadyLimit
from megbci_gui.console.models.sensors import SensorGroup, sensor_groups, unit_of
from megbci_gui.console.models.spectra import RunningSpectra, Spectra, finite_mean
from megbci_gui.core.channels import plain_name
from megbci_gui.core.types import BoolArray, FloatArray, Hand, IntArray
from megbci_gui.runtime.messages import ViewData

if TYPE_CHECKING:
    import mne

MapMode = Literal["erd", "r2", "change", "power", "field"]

BANDS_HZ = {
    "8–30 Hz": (8.0, 30.0),
    "1–7 Hz": (1.0, 7.0),
    "8–13 Hz": (8.0, 13.0),
    "13–30 Hz": (13.0, 30.0),
    "30–45 Hz": (30.0, 45.0),
    "62–87 Hz": (62.0, 87.0),
    "90–140 Hz": (90.0, 140.0),
}
_MAP_WINDOWS = 6  # With their overlap, one second of signal.
_FIELD_SECONDS = 0.02
_SENSOR_LANES = 3
_MOST_LANES = 9
_FEWEST_TRIALS = 2  # on each side of a contrast
_OTHER_LANES = 2  # of each type


@dataclass(frozen=True, slots=True)
class Lane:
    """One of the traces."""

    pick: int
    name: str
    kind: str


class LiveModel:
    """The recent signal, and the experimenter's choice of sensors."""

    def __init__(
        self, info: mne.Info, hand: Hand | None = None, trigger_channel: str | None = None
    ) -> None:
        self.groups = sensor_groups(info)
        self.history = History(len(info["ch_names"]), info["sfreq"])
        self.bads = frozenset(info["bads"])
        self.output_names: tuple[str, ...] = ()
        self.hides_outputs = False  # in a blind study
        self.decoder_names: tuple[str, ...] = ()  # in replay, behind the two series of outputs
        self.cue_names: tuple[str, ...] = ()  # in the order of their colours, where known ahead
        self._picks = np.sort(np.concatenate([group.picks for group in self.groups]))
        self.spectra = RunningSpectra(self.history, self._picks)
        self.averages = TrialAverages(self.history, self.spectra)
        self.shown_class: str | None = None  # in the averages; None for all
        self.suspects: frozenset[str] = frozenset()
        self.empty_room: Spectra | None = None
        self._contrast: tuple[object, FloatArray] = None, np.empty(0)
        self._chosen = {group.kind: _first_choice(info, group, hand) for group in self.groups}
        self.other_lanes = _other_lanes(info, trigger_channel)
        self._limits: dict[tuple[str, ...], SteadyLimit] = {}
        self.group = self.groups[0]

    def push(self, view: ViewData) -> None:
        """Append a view's data, and bring the spectra and averages up to date."""
        if not self.history.continues(view):
            self.spectra.restart()
        self.history.push(view)
        self.spectra.catch_up()

        self.averages.catch_up()

    def restart(self) -> None:
        """Forget the signal, as after a seek."""
        self.history.restart(0)
        self.spectra.restart()

    @property
    def chosen(self) -> list[str]:
        """The channels behind the spectrogram and the spectrum."""
        return [name for name in self._chosen[self.group.kind] if name not in self.bads]

    def choose(self, site: int, add: bool = False) -> None:
        """Choose one site alone or, with `add`, put it in or out of the choice."""
        names, chosen = self.group.names_at(site), self._chosen[self.group.kind]
        others = [name for name in chosen if name not in names] if add else []
        self._chosen[self.group.kind] = others if add and names[0] in chosen else names + others

    def head_map(self, mode: MapMode, band_hz: tuple[float, float]) -> tuple[FloatArray, Scale]:
        """A value for each site of the group (NaN for a bad one), and the scale to draw it on."""
        group = self.group
        good = np.where(group.among(self.bads), np.nan, 1.0)
        if mode == "field":
            values = group.site_fields(good * self._field())
            limit = self._limit(values, mode)
            return values, Scale(0 if group.paired else -limit, limit, group.unit)
        rows = np.searchsorted(self._picks, group.picks)
        band = (self.spectra.freqs >= band_hz[0]) & (self.spectra.freqs <= band_hz[1])
        if mode in ("erd", "r2"):
            key = mode, band_hz, group.kind, self.bads, self.shown_class, self.averages.revision
            if key != self._contrast[0]:
                self._contrast = key, self._contrast_map(mode, rows, band, good)
            if mode == "r2":
                return self._contrast[1], Scale(-1, 1, "Signed r²")
            return self._contrast[1], Scale(-60, 60, f"% from {self.averages.reference}")
        recent = finite_mean(self.spectra.frames(rows, _MAP_WINDOWS), axis=0)
        power = group.site_means(good * finite_mean(recent[:, band], axis=1))
        if mode == "power":
            values = np.sqrt(power) * unit_of(group.kind)[1]
            limit = self._limit(values, mode, str(band_hz))
            return values, Scale(0, limit, f"{group.unit}/√Hz")
        rest = group.site_means(good * finite_mean(self.spectra.at_rest(rows)[:, band], axis=1))
        return _percent_change(power, rest), self._change_scale()

    def spectrogram(self) -> tuple[FloatArray, Scale]:
        """Percent change of the chosen channels' power, shape (n_freqs, n_windows)."""
        rows = np.searchsorted(self._picks, self._chosen_picks())
        power = finite_mean(self.spectra.frames(rows), axis=1)
        # One window's power is very noisy, so each is averaged with those on either side.
        padded = np.pad(power, ((1, 1), (0, 0)), mode="edge")
        power = finite_mean(np.stack([padded[:-2], power, padded[2:]]), axis=0)
        rest = finite_mean(self.spectra.at_rest(rows), axis=0)
        return _percent_change(power, rest).T, self._change_scale()

    def trial_average(self) -> tuple[FloatArray | None, Scale]:
        """The chosen channels' percent change around the cue, shape (n_freqs, n_times)."""
        scale = Scale(-100, 100, f"% from {self.averages.reference}")
        course = self.averages.course(self.shown_class)
        if course is None:
            return None, scale
        rows = np.searchsorted(self._picks, self._chosen_picks())
        rest = finite_mean(
            np.array([t[rows] for t in self.averages.trials(self.shown_class)[1]]), 0
        )
        return finite_mean(_percent_change(course[:, rows], rest), axis=1).T, scale

    def spectrum(self) -> FloatArray:
        """Each of the group's channels at `spectra.freqs`, in its unit per √Hz; NaN if bad."""
        power = self.spectra.recent(np.searchsorted(self._picks, self.group.picks))
        good = np.where(self.group.among(self.bads), np.nan, 1.0)[:, None]
        return np.asarray(good * np.sqrt(power) * unit_of(self.group.kind)[1])

    def empty_room_spectrum(self) -> tuple[FloatArray, FloatArray] | None:
        """Frequencies, and the median of the group's channels with nobody inside."""
        if (room := self.empty_room) is None:
            return None
        known = [room.power[n] for n in map(plain_name, self.group.names) if n in room.power]
        factor = unit_of(self.group.kind)[1]
        return (room.freqs, factor * np.sqrt(np.median(known, axis=0))) if known else None

    def lanes(self, first: int | None = None, count: int = 0) -> list[Lane]:
        """Sensors, then EMG, EOG, ECG and triggers: `count` from the `first`, or the chosen."""
        group = self.group
        names = self.chosen[: min(_SENSOR_LANES, _MOST_LANES - len(self.other_lanes))]
        names = names if first is None else list(group.names[first : first + count])
        sensors = [Lane(int(group.picks[group.names.index(n)]), n, group.kind) for n in names]
        return sensors + self.other_lanes

    def _contrast_map(
        self, mode: str, rows: IntArray, band: BoolArray, good: FloatArray
    ) -> FloatArray:
        sides = self.averages.trials(self.shown_class)
        if min(map(len, sides)) < _FEWEST_TRIALS:
            return 0 * self.group.site_means(good)
        active, reference = (
            np.array([self.group.site_means(good * finite_mean(t[rows][:, band], 1)) for t in side])
            for side in sides
        )
        change, r_squared, certainty = contrast(active, reference)
        return np.asarray(certainty * (r_squared if mode == "r2" else change))

    def _chosen_picks(self) -> IntArray:
        return self.group.picks[self.group.among(set(self.chosen))]

    def _field(self) -> FloatArray:
        """The newest field, less each sensor's offset over the last second."""
        second = self.history.latest(self.group.picks, 1.0)
        newest = second[:, -max(1, round(_FIELD_SECONDS * self.history.sfreq)) :]
        return (finite_mean(newest, 1) - finite_mean(second, 1)) * unit_of(self.group.kind)[1]

    def _limit(self, values: FloatArray, *key: str) -> float:
        return self._limits.setdefault((self.group.kind, *key), SteadyLimit()).follow(values)

    def _change_scale(self) -> Scale:
        return Scale(-100, 100, f"% from {self.spectra.reference}")


def _percent_change(power: FloatArray, rest: FloatArray) -> FloatArray:
    """NaN where there is nothing to compare, so that a bad sensor is not drawn as a quiet one."""
    with np.errstate(all="ignore"):
        return 100 * (power / rest - 1)


def _first_choice(info: mne.Info, group: SensorGroup, hand: Hand | None) -> list[str]:
    """The group's sensors over the motor cortex that moves the hand, or over both."""
    from megbci_gui.dsp.layout import sensorimotor_picks

    if not group.placed:
        return list(group.names[:32])
    picks, _ = sensorimotor_picks(info, "both" if hand is None else _OPPOSITE[hand])
    names = {info["ch_names"][pick] for pick in picks}
    if names.isdisjoint(group.names):  # Magnetometers share their places with gradiometers.
        places = np.array([channel["loc"][:3] for channel in info["chs"]])
        near = np.linalg.norm(places[group.picks, None] - places[picks], axis=-1) < 0.005
        names = {group.names[i] for i in np.flatnonzero(near.any(axis=1))}
    return [name for name in group.names if name in names] or list(group.names[:32])


_OPPOSITE: dict[Hand, Hand] = {"left": "right", "right": "left"}


def _other_lanes(info: mne.Info, trigger_channel: str | None) -> list[Lane]:
    from megbci_gui.sources.triggers import trigger_picks

    names, kinds = info["ch_names"], np.array(info.get_channel_types())
    lanes = [
        Lane(int(pick), names[pick], kind)
        for kind in ("emg", "eog", "ecg")
        for pick in np.flatnonzero(kinds == kind)[:_OTHER_LANES]
    ]
    trigger = next(chain(*trigger_picks(info, trigger_channel)), None)
    return lanes if trigger is None else [*lanes, Lane(trigger, names[trigger], "stim")]
