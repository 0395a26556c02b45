"""Bring several recordings to one set of good channels and one cleaning."""

from collections.abc import Sequence
from pathlib import Path

import mne

from megbci_gui.config.paradigm import Cleaning
from megbci_gui.config.rig import Stream
from megbci_gui.core.channels import brain_picks, match_channels
from megbci_gui.core.errors import MegbciError, notice
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.stream.bad_channels import dead_channels
from megbci_gui.decoding.stream.windows import check_rate, chunk_size
from megbci_gui.decoding.training.artifacts import gaze_projectors
from megbci_gui.decoding.training.data import TrainingData
from megbci_gui.dsp.cleaning import CleaningModel, fit_cleaning
from megbci_gui.dsp.geometry import distance_mm, head_position
from megbci_gui.sources.advice import is_shielded
from megbci_gui.storage.recording import Recording

_USUAL_MAINS_HZ = 50.0


def pool_recordings(
    recordings: Sequence[Recording],
    cleaning: Cleaning | None = None,
    bads: Sequence[str] = (),
    calibration_file: Path | None = None,
    cross_talk_file: Path | None = None,
) -> TrainingData:
    """Fit one cleaning for all the recordings. It defaults to that of the first run's paradigm.

    An eye calibration among them serves the cleaning, and is not trained on.
    """
    looks = [
        each
        for each in recordings
        if each.paradigm and each.paradigm.task.kind == "eye_calibration"
    ]
    recordings = [
        each for each in recordings if not any(each is run for run in looks)
    ] or recordings
    _check_pool(recordings)
    first = recordings[0]
    settings = cleaning or (first.paradigm.cleaning if first.paradigm else Cleaning())
    settings = settings.model_copy(update={"bad_channels": (*settings.bad_channels, *bads)})
    info = _pooled_info(recordings, settings.bad_channels)
    if settings.notch_harmonics and not info["line_freq"]:
        notice(f"The mains frequency is unknown, so {_USUAL_MAINS_HZ:g} Hz is notched.")
    if is_shielded(info) and not settings.sss:
        notice("Internal active shielding distorts these fields. Clean them with sss = true.")
    # The longest, since a false start is too short to show the heartbeat.
    alike = (each for each in recordings if each.info["ch_names"] == info["ch_names"])
    longest = max(alike, key=lambda each: each.n_samples)
    eyes = gaze_projectors(looks[-1], info) if looks and settings.eye_projection else []
    model = fit_cleaning(
        settings,
        info,
        lambda: (data for _, data in longest.chunks(chunk_size(longest))),
        info["line_freq"] or _USUAL_MAINS_HZ,
        calibration_file,
        cross_talk_file,
        eyes,
    )
    for text in (
        *model.notices,
        *head_notices(model, head_position(info), recordings[1:], first.path.name),
    ):
        notice(text)
    return TrainingData(recordings, info, settings, model)


def head_notices(
    cleaning: CleaningModel,
    position: FloatArray | None,
    recordings: Sequence[Recording],
    where: str,
) -> list[str]:
    """A notice for each recording whose head is far from the 4 x 4 `position`."""
    found = ((each.path.name, head_position(each.info)) for each in recordings)
    remedy = "The sensors are mapped to that place." if cleaning.head else "Expect a lower score."
    return [
        f"In {name} the head is {distance:.0f} mm from its place in {where}. {remedy}"
        for name, theirs in found
        if position is not None and theirs is not None
        if (distance := distance_mm(position, theirs)) > Stream().head_limit_mm
    ]


def _check_pool(recordings: Sequence[Recording]) -> None:
    if not recordings:
        raise MegbciError("There is no recording to train on. Name at least one.")
    for recording in recordings:
        check_rate(recordings[0].sfreq, recording.sfreq, recording.path.name)
        if recording.n_samples < 0.1 * recording.sfreq + 8:
            raise MegbciError(
                f"{recording.path.name} has only {recording.n_samples} samples. Leave it out."
            )


def _pooled_info(recordings: Sequence[Recording], bads: Sequence[str]) -> mne.Info:
    info = recordings[0].info.copy()
    names = [info["ch_names"][pick] for pick in brain_picks(info, exclude_bads=False)]
    left_out = {names[pick] for pick in match_channels(bads, names) if pick is not None}
    for recording in recordings:
        theirs = recording.info["ch_names"]
        found = match_channels(names, theirs)
        if 2 * found.count(None) > len(names):
            raise MegbciError(
                f"{recording.path.name} lacks {found.count(None)} of the {len(names)} sensors of "
                f"{recordings[0].path.name}, such as {names[found.index(None)]}. "
                "Pool only recordings from one system."
            )
        dead = dead_channels(recording, brain_picks(recording.info))
        for name, pick in zip(names, found, strict=True):
            fault = "missing" if pick is None else dead.get(theirs[pick])
            if fault and name not in left_out:
                notice(f"{name} is {fault} in {recording.path.name}, and is left out.")
            if fault or theirs[pick] in recording.info["bads"]:
                left_out.add(name)
    info["bads"] = [name for name in info["ch_names"] if name in {*left_out, *info["bads"]}]
    return info
