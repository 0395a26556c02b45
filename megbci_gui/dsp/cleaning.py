"""Causal cleaning: fitted once on training data, then the same offline and live."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from megbci_gui.config.paradigm import Cleaning
from megbci_gui.core.channels import brain_picks, match_channels, require_channels, type_picks
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import FloatArray, IntArray
from megbci_gui.dsp.fields import are_placed
from megbci_gui.dsp.filters import CausalFilter, SampleHold, notches, notches_at
from megbci_gui.dsp.geometry import head_position
from megbci_gui.dsp.head_mapping import HeadMapper, TrainingHead
from megbci_gui.dsp.heartbeat import Heartbeat, HeartbeatRemover, average_beat, find_beats
from megbci_gui.dsp.hpi_frequencies import coil_frequencies
from megbci_gui.dsp.spatial import (
    SpatialMap,
    compensated,
    compensation_grades,
    field_projectors,
    is_opm,
    projector_basis,
)
from megbci_gui.dsp.sss import Sss, fit_sss, why_no_sss

Chunks = Callable[[], Iterator[FloatArray]]

_STATE_VERSION = 1
_HEARTBEAT_TRAINING_SECONDS = 120.0
_SSS_ARRAYS = ("matrix", "origin", "destination", "cross_talk", "calibration")


class Cleaner:
    """Cleans one stream. Made by `CleaningModel.start`."""

    def __init__(
        self,
        spatial: SpatialMap,
        notch_sections: FloatArray,
        heartbeat: tuple[int, HeartbeatRemover] | None,
        head: tuple[HeadMapper, IntArray, IntArray] | None = None,
    ) -> None:
        """`head` has the mapper, the channels that it reads, and the inputs that it corrects."""
        self.head_mapper = head[0] if head else None
        self._head, self._head_hold = head, SampleHold()
        self._map, self._heartbeat = spatial, heartbeat
        self._hold, self._notches = SampleHold(), CausalFilter(notch_sections)
        self._rows = _as_slice(spatial.picks)
        self._expands = not np.array_equal(spatial.expand, np.eye(len(spatial.reduce)))

    def push(self, data: FloatArray) -> FloatArray:
        """Clean the next samples of all the stream's channels; shape (n_outputs, n_samples)."""
        spatial = self._map
        inputs = self._hold.push(data[self._rows].astype(float, order="C"))
        if self._head:
            mapper, sensors, corrected = self._head
            if (change := mapper.push(self._head_hold.push(data[sensors]))) is not None:
                inputs[corrected] += change
        clean: FloatArray
        if spatial.direct is None:
            # Filtering commutes with mixing, and there are fewer components than sensors.
            components = self._notches.push(spatial.reduce @ inputs)
            clean = spatial.expand @ components if self._expands else components
        elif len(spatial.reduce):
            mixed = inputs[spatial.direct] + spatial.expand @ (spatial.reduce @ inputs)
            clean = self._notches.push(mixed)
        else:
            clean = self._notches.push(inputs)
        if self._heartbeat is not None:
            ecg_pick, remover = self._heartbeat
            remover.subtract(clean, data[ecg_pick])
        return clean

    def reset(self) -> None:
        """Forget the past, as after a gap."""
        self._hold.reset()
        self._notches.reset()
        if self.head_mapper:
            self.head_mapper.reset()
            self._head_hold.reset()
        if self._heartbeat is not None:
            self._heartbeat[1].reset()


def _as_slice(picks: IntArray) -> IntArray | slice:
    """Consecutive picks as a slice, which takes them without a copy."""
    return slice(picks[0], picks[-1] + 1) if len(picks) and (np.diff(picks) == 1).all() else picks


@dataclass(frozen=True)
class CleaningModel:
    """What cleaning learnt from the training data. Arrays follow the order of `ch_names`."""

    ch_names: tuple[str, ...]
    mains_hz: float
    notch_harmonics: int = 0
    ctf_grade: int | None = None
    projectors: FloatArray | None = None  # (n_channels, rank), orthonormal
    sss: Sss | None = None
    heartbeat: Heartbeat | None = None
    notices: tuple[str, ...] = ()
    head: TrainingHead | None = None
    notches_coils: bool = False  # at the frequencies of a stream's HPI coils

    def inputs(self, outputs: Sequence[str]) -> tuple[str, ...]:
        """The sensors that cleaning reads in order to give these."""
        return self.ch_names if self.mixes or self.head else tuple(outputs)

    @property
    def mixes(self) -> bool:
        return self.sss is not None or self.projectors is not None

    def start(self, info: mne.Info, outputs: Sequence[str] | None = None) -> Cleaner:
        """A cleaner for this stream that gives the channels `outputs`, by default all."""
        outputs = self.ch_names if outputs is None else outputs
        rows = require_channels(outputs, self.ch_names)
        heartbeat = None
        if self.heartbeat is not None:
            (ecg_pick,) = require_channels([self.heartbeat.ecg_name], info["ch_names"])
            template, threshold = self.heartbeat.template[rows], self.heartbeat.threshold
            heartbeat = int(ecg_pick), HeartbeatRemover(template, threshold, info["sfreq"])
        sections = notches(info["sfreq"], self.mains_hz, self.notch_harmonics)
        if self.notches_coils:
            sections = np.vstack([sections, notches_at(info["sfreq"], coil_frequencies(info))])
        present = [
            pick for pick in match_channels(self.ch_names, info["ch_names"]) if pick is not None
        ]
        sensors = np.intersect1d(present, type_picks(info, "mag", "grad", exclude_bads=False))
        if self.head is None or not (sensors.size and are_placed(info, sensors)):
            return Cleaner(self._spatial_map(info, rows), sections, heartbeat)
        # The rest of the cleaning meets the head where it was in training. SSS realigns a run's
        # starting position itself, which leaves only the later movement to map.
        head, still = self.head, info.copy()
        if self.sss is not None and (start := head_position(info)) is not None:
            head = replace(head, position=start)
        still["dev_head_t"] = mne.Transform("meg", "head", head.position)
        spatial = self._spatial_map(still, rows)
        corrected = np.flatnonzero(np.isin(spatial.picks, sensors))
        with threadpool_limits(1):
            mapper = HeadMapper(
                head, info, sensors, np.searchsorted(sensors, spatial.picks[corrected])
            )
        return Cleaner(spatial, sections, heartbeat, (mapper, sensors, corrected))

    def _spatial_map(self, info: mne.Info, rows: IntArray) -> SpatialMap:
        if not self.mixes:
            return self._sensors(info, [self.ch_names[row] for row in rows])
        spatial = self._sensors(info, self.ch_names)
        # Threads change the rounding, and a replay must build the very matrices that ran live.
        with threadpool_limits(1):
            if self.sss is not None:
                matrix = self.sss.matrix_for(info, spatial.picks)
                spatial = SpatialMap.factored(spatial.picks, matrix)
            if self.projectors is not None:
                spatial = spatial.projected(self.projectors)
            return spatial.restricted(rows)

    def _sensors(self, info: mne.Info, names: Sequence[str]) -> SpatialMap:
        picks = require_channels(names, info["ch_names"])
        if self.ctf_grade is None or self.ctf_grade == (info.compensation_grade or 0):
            return SpatialMap.selection(picks)
        return compensated(info, picks, self.ctf_grade)

    def to_state(self) -> tuple[dict[str, Any], dict[str, FloatArray]]:
        """The model as JSON values and named arrays."""
        values: dict[str, Any] = {
            "version": _STATE_VERSION,
            "ch_names": list(self.ch_names),
            "mains_hz": self.mains_hz,
            "notch_harmonics": self.notch_harmonics,
            "ctf_grade": self.ctf_grade,
            "notices": list(self.notices),
            "notches_coils": self.notches_coils,
        }
        arrays = {f"sss_{name}": getattr(self.sss, name, None) for name in _SSS_ARRAYS}
        arrays["projectors"] = self.projectors
        if self.head is not None:
            arrays |= {"head_position": self.head.position, "head_origin": self.head.origin}
        if self.heartbeat is not None:
            values |= {"ecg": self.heartbeat.ecg_name, "ecg_threshold": self.heartbeat.threshold}
            arrays["heartbeat"] = self.heartbeat.template
        # One memory order for all, because it too changes the rounding of a product.
        return values, {k: np.ascontiguousarray(v) for k, v in arrays.items() if v is not None}

    @classmethod
    def from_state(cls, values: dict[str, Any], arrays: dict[str, FloatArray]) -> "CleaningModel":
        """The inverse of `to_state`. Raises `MegbciError` if the parts do not fit together."""
        try:
            _check_state(values, arrays)
            sss = heartbeat = None
            if "sss_matrix" in arrays:
                optional = (arrays.get(f"sss_{name}") for name in _SSS_ARRAYS[2:])
                sss = Sss(arrays["sss_matrix"], arrays["sss_origin"], *optional)  # type: ignore[arg-type]
            if "heartbeat" in arrays:
                threshold = float(values["ecg_threshold"])
                heartbeat = Heartbeat(str(values["ecg"]), threshold, arrays["heartbeat"])
            return cls(
                tuple(map(str, values["ch_names"])),
                float(values["mains_hz"]),
                values["notch_harmonics"],
                values["ctf_grade"],
                arrays.get("projectors"),
                sss,
                heartbeat,
                tuple(map(str, values["notices"])),
                TrainingHead(arrays["head_position"], arrays["head_origin"])
                if "head_position" in arrays
                else None,
                bool(values.get("notches_coils")),
            )
        except (KeyError, TypeError, ValueError) as error:
            raise MegbciError(
                f"The decoder's cleaning is damaged or from a newer megbci ({error}). "
                "Update megbci, or train the decoder again."
            ) from error


def _check_state(values: dict[str, Any], arrays: dict[str, FloatArray]) -> None:
    if values["version"] != _STATE_VERSION:
        raise ValueError(f"version {values['version']!r}")
    Cleaning(notch_harmonics=values["notch_harmonics"], ctf_grade=values["ctf_grade"])
    if not 1 <= values["mains_hz"] <= 1000 or not abs(values.get("ecg_threshold", 1)) > 0:
        raise ValueError("impossible mains frequency or ECG threshold")
    n = len(values["ch_names"])
    shapes = {
        "projectors": (n, None),
        "heartbeat": (n, None),
        "sss_matrix": (n, n),
        "sss_cross_talk": (n, n),
        "sss_calibration": (n, 15),
        "sss_origin": (3,),
        "head_origin": (3,),
        "head_position": (4, 4),
        "sss_destination": (4, 4),
    }
    for name, array in arrays.items():
        sizes = zip(array.shape, shapes[name], strict=True)
        if any(wanted not in (None, size) for size, wanted in sizes):
            raise ValueError(f"{name} has shape {array.shape}")
        if not np.isfinite(array[:, :13] if name == "sss_calibration" else array).all():
            raise ValueError(f"{name} is not finite")


def fit_cleaning(
    settings: Cleaning,
    info: mne.Info,
    chunks: Chunks,
    mains_hz: float,
    calibration_file: Path | None = None,
    cross_talk_file: Path | None = None,
    eyes: Sequence[mne.Projection] = (),
) -> CleaningModel:
    """Fit the cleaning to a recording. `chunks()` yields its samples, all channels, afresh.

    One paradigm runs on every rig, so a setting that cannot apply is skipped with a notice.
    `eyes` are projectors of eye movements.
    """
    notices: list[str] = []
    info = _with_bads(info, settings.bad_channels, notices)
    picks = brain_picks(info)
    if not picks.size:
        raise MegbciError(
            "The recording has no good MEG or EEG channel. Check the channel types and the "
            "list of bad channels."
        )
    names = tuple(info["ch_names"][pick] for pick in picks)
    sss = None
    if settings.sss and (obstacle := why_no_sss(info)):
        notices.append(f"SSS is skipped: {obstacle}.")
    elif settings.sss:
        sss = fit_sss(info, picks, calibration_file, cross_talk_file)
        if sss.destination is None:
            notices.append("The head position is unknown, so SSS cannot realign later runs.")
    projectors = _projectors(settings, info, picks, sss is not None, eyes, notices)
    grade = _ctf_grade(settings.ctf_grade, info, notices)
    model = CleaningModel(names, float(mains_hz), settings.notch_harmonics, grade, projectors, sss)
    model = replace(model, notches_coils=True)
    heartbeat = _fit_heartbeat(model, info, chunks, notices) if settings.heartbeat else None
    head = TrainingHead.of(info) if settings.follow_head else None
    fitted = replace(model, heartbeat=heartbeat, notices=tuple(notices), head=head)
    # What runs straight after training must equal, bit for bit, what runs from the saved file.
    return CleaningModel.from_state(*fitted.to_state())


def _projectors(
    settings: Cleaning,
    info: mne.Info,
    picks: IntArray,
    has_sss: bool,
    eyes: Sequence[mne.Projection],
    notices: list[str],
) -> FloatArray | None:
    names, projectors = [info["ch_names"][pick] for pick in picks], []
    if settings.ssp and has_sss:
        notices.append("SSP is skipped: the recording's projectors do not hold after SSS.")
    elif settings.ssp and not projector_basis(info["projs"], names).size:
        notices.append("SSP is skipped: the recording has no projectors for these channels.")
    elif settings.ssp:
        projectors += info["projs"]
    order = int(is_opm(info)) if settings.hfc_order is None else settings.hfc_order
    if order and not has_sss:
        projectors += (fields := field_projectors(info, picks, order))
        notices.append(
            f"Homogeneous field correction of order {order} is applied."
            if fields
            else "Homogeneous field correction is skipped: too few magnetometers have a known "
            "position and orientation."
        )
    if eyes:
        projectors += eyes
        notices.append("The fields of the eye calibration's movements are projected out.")
    return projector_basis(projectors, names) if projectors else None


def _with_bads(info: mne.Info, bads: Sequence[str], notices: list[str]) -> mne.Info:
    info = info.copy()
    for name, pick in zip(bads, match_channels(bads, info["ch_names"]), strict=True):
        if pick is None:
            notices.append(f"{name} is listed as bad, but the recording has no such channel.")
        elif info["ch_names"][pick] not in info["bads"]:
            info["bads"] += [info["ch_names"][pick]]
    return info


def _ctf_grade(wanted: int | None, info: mne.Info, notices: list[str]) -> int | None:
    """The grade to keep to, so that a stream at another grade is brought to it."""
    grades, recorded = compensation_grades(info), info.compensation_grade or 0
    if wanted in grades:
        return wanted
    if wanted not in (None, recorded):
        notices.append(
            f"CTF compensation is skipped: the recording has no coefficients for grade {wanted}."
        )
    return int(recorded) if grades or recorded else None


def _fit_heartbeat(
    model: CleaningModel, info: mne.Info, chunks: Chunks, notices: list[str]
) -> Heartbeat | None:
    if not (ecg_picks := type_picks(info, "ecg")).size:
        notices.append("Heartbeat subtraction is skipped: the recording has no ECG channel.")
        return None
    pick, sfreq = ecg_picks[0], info["sfreq"]
    n_samples = round(_HEARTBEAT_TRAINING_SECONDS * sfreq)
    pieces = [chunk[pick].copy() for chunk in _first(chunks(), n_samples)]
    if (found := find_beats(np.concatenate([np.empty(0), *pieces]), sfreq)) is None:
        notices.append("Heartbeat subtraction is skipped: the ECG shows too few clear beats.")
        return None
    threshold, beats = found
    cleaned = map(model.start(info).push, _first(chunks(), n_samples))
    return Heartbeat(info["ch_names"][pick], threshold, average_beat(cleaned, beats, sfreq))


def _first(chunks: Iterator[FloatArray], n_samples: int) -> Iterator[FloatArray]:
    for chunk in chunks:
        yield chunk[:, :n_samples]
        if (n_samples := n_samples - chunk.shape[1]) <= 0:
            return
