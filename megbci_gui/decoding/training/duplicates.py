"""Find the same samples in two recordings, whatever their names, formats and lengths.

A trial that is in both training and test data is predicted from itself, even if it is noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from megbci_gui.core.channels import brain_picks, match_channels
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import BoolArray, FloatArray
from megbci_gui.storage.external.channel_events import channel_chunks
from megbci_gui.storage.recording import Recording

PROBE_LENGTH = 32
_N_PROBES = 24
_TOLERANCE = 0.02  # of a probe's size, for copies that were rounded to 16 bits
# Simulated runs with one seed begin alike, so a single match shows nothing.
_FEWEST_MATCHES = 3


@dataclass(frozen=True)
class Probes:
    """Short stretches of one channel's steps from sample to sample, shape (n_probes, 32)."""

    channel: str
    steps: FloatArray

    def are_in(self, recording: Recording) -> bool:
        """Whether a recording holds the samples that were probed."""
        return int(_found(self.steps, _steps(recording, self.channel)).sum()) >= _FEWEST_MATCHES


def take_probes(recordings: Sequence[Recording], channel: str) -> Probes:
    """Short stretches of one channel, by which copies of the recordings are known."""
    probes = [probe for recording in recordings for probe in _probes(recording, channel)]
    return Probes(channel, np.reshape(probes, (-1, PROBE_LENGTH)).astype(np.float32))


def without_copies(
    recordings: Sequence[Recording], refuse: bool = True
) -> tuple[list[Recording], list[str]]:
    """The recordings less any that another holds whole, and a notice for each of those.

    If `refuse`, raises `MegbciError` if one is named twice, or if two overlap in part.
    """
    named = [(recording.part or recording.path).resolve() for recording in recordings]
    if refuse and (twice := next((path for path in named if named.count(path) > 1), None)):
        raise MegbciError(
            f"{twice.name} is named twice, so its trials would be tested on themselves. "
            "Name each recording once."
        )
    if len(recordings) < 2 or not (picks := brain_picks(recordings[0].info)).size:
        return list(recordings), []
    channel = recordings[0].info["ch_names"][picks[len(picks) // 2]]
    kept: dict[int, FloatArray] = {}
    notices = []
    for index in sorted(range(len(recordings)), key=lambda i: -recordings[i].n_samples):
        recording, probes = recordings[index], _probes(recordings[index], channel)
        for other, steps in kept.items():
            found, names = _found(probes, steps), (recording.path.name, recordings[other].path.name)
            if len(found) and found.all():
                name = (recording.part or recording.path).name
                notices.append(f"{name} repeats samples of {names[1]}, and is left out.")
                break
            if found.sum() >= _FEWEST_MATCHES:
                overlap = f"{names[0]} and {names[1]} hold some of the same samples"
                if names[0] == names[1]:
                    overlap += f" (items {other} and {index} of the list)"
                if refuse:
                    raise MegbciError(
                        f"{overlap}, so trials would be tested on themselves. Name only one of "
                        "them, or crop the overlap."
                    )
                notices.append(f"{overlap}, whose trials count twice.")
        else:
            kept[index] = _steps(recording, channel)
    return [recordings[index] for index in sorted(kept)], notices


def _steps(recording: Recording, channel: str) -> FloatArray:
    (pick,) = match_channels([channel], recording.info["ch_names"])
    if pick is None:
        return np.empty(0)
    with np.errstate(invalid="ignore"):
        return np.diff(np.hstack(list(channel_chunks(recording.raw, [pick]))).ravel())


def _probes(recording: Recording, channel: str) -> FloatArray:
    (pick,) = match_channels([channel], recording.info["ch_names"])
    room, probes = recording.n_samples - PROBE_LENGTH - 1, []
    if pick is not None and room > 0:
        for start in np.unique(np.linspace(0, room, _N_PROBES).astype(int)).tolist():
            with np.errstate(invalid="ignore"):
                probes.append(np.diff(recording.read(start, start + PROBE_LENGTH + 1)[pick]))
    # A flat or broken stretch would match anywhere.
    lively = [p for p in probes if np.isfinite(p).all() and len(np.unique(p)) > PROBE_LENGTH / 4]
    return np.reshape(lively, (-1, PROBE_LENGTH))


def _found(probes: FloatArray, steps: FloatArray) -> BoolArray:
    found = np.zeros(len(probes), dtype=bool)
    for index, probe in enumerate(probes):
        tolerance, room = _TOLERANCE * np.abs(probe).max(), max(len(steps) - PROBE_LENGTH + 1, 0)
        starts = np.flatnonzero(np.abs(steps[:room] - probe[0]) <= tolerance)
        for offset, step in enumerate(probe):
            starts = starts[np.abs(steps[starts + offset] - step) <= tolerance]
        found[index] = len(starts) > 0
    return found
