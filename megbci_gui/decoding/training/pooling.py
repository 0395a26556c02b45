"""Bring several recordings to one set of good channels and one cleaning."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from megbci_gui.config.paradigm import Cleaning, Paradigm
from megbci_gui.config.problems import validated
from megbci_gui.config.rig import Stream
from megbci_gui.core.channels import brain_picks, match_channels
from megbci_gui.core.errors import MegbciError, notice
from megbci_gui.core.types import FloatArray
from megbci_gui.decoding.stream.bad_channels import dead_channels
from megbci_gui.decoding.stream.windows import check_rate, chunk_size
from megbci_gui.decoding.training.artifacts import gaze_projectors
from megbci_gui.dsp.cleaning import CleaningModel, fit_cleaning
from megbci_gui.dsp.geometry import distance_mm, head_position
from megbci_gui.sources.advice import is_shielded
from megbci_gui.storage.disk import as_path
from megbci_gui.storage.history import read_mark, session_of, stored_runs
from megbci_gui.storage.reading import open_recording
from megbci_gui.storage.recording import Recording
from megbci_gui.storage.runs import open_run

_USUAL_MAINS_HZ = 50.0


@dataclass(frozen=True)
class Pool:
    """Recordings with one cleaning. `info` is the first one's, with the bad channels of all."""

    recordings: Sequence[Recording]
    info: mne.Info
    settings: Cleaning
    cleaning: CleaningModel


def pool_recordings(
    recordings: Sequence[Recording],
    cleaning: Cleaning | Mapping[str, Any] | None = None,
    bads: Sequence[str] = (),
    calibration_file: Path | str | None = None,
    cross_talk_file: Path | str | None = None,
    fitted: CleaningModel | None = None,
) -> Pool:
    """Fit one cleaning for all the recordings, as the first run's paradigm and rig set it.

    `cleaning` replaces those settings or, as a mapping, changes some. An eye calibration among
    the recordings serves the cleaning, and is not trained on; nor is a resting run. A cleaning
    that is `fitted` is kept.
    """
    looks = [each for each in recordings if is_eye_calibration(each.paradigm)]
    recordings = with_classes(recordings)
    _check_pool(recordings)
    first = recordings[0]
    settings = _settings(first, cleaning, bads)
    stream = first.rig.stream if settings.sss and first.rig else Stream()
    info = _pooled_info(recordings, settings.bad_channels)
    if fitted:
        return Pool(recordings, info, settings, fitted)
    if settings.notch_harmonics and not info["line_freq"]:
        notice(f"The mains frequency is unknown, so {_USUAL_MAINS_HZ:g} Hz is notched.")
    if is_shielded(info) and not settings.sss:
        notice("Internal active shielding distorts these fields. Clean them with sss = true.")
    # The longest, since a false start is too short to show the heartbeat.
    alike = (each for each in recordings if each.info["ch_names"] == info["ch_names"])
    longest = max(alike, key=lambda each: each.n_samples)
    eyes = []
    if settings.eye_projection:
        for calibration in looks[-1:] or _eye_calibration_before(first):
            eyes = gaze_projectors(calibration, info)
    model = fit_cleaning(
        settings,
        info,
        lambda: (data for _, data in longest.chunks(chunk_size(longest))),
        info["line_freq"] or _USUAL_MAINS_HZ,
        _sss_file(calibration_file, stream.calibration_file),
        _sss_file(cross_talk_file, stream.cross_talk_file),
        eyes,
    )
    for text in (
        *model.notices,
        *head_notices(model, head_position(info), recordings[1:], first.path.name),
    ):
        notice(text)
    return Pool(recordings, info, settings, model)


def with_classes(recordings: Sequence[Recording]) -> list[Recording]:
    """The recordings less eye calibrations and resting runs, unless there are no others."""
    kept = [each for each in recordings if not (each.paradigm and each.paradigm.has_no_classes)]
    return kept or list(recordings)


def is_eye_calibration(paradigm: Paradigm | None) -> bool:
    """Whether a run's paradigm is that of an eye calibration."""
    return paradigm is not None and paradigm.task.kind == "eye_calibration"


def _settings(
    first: Recording, cleaning: Cleaning | Mapping[str, Any] | None, bads: Sequence[str]
) -> Cleaning:
    if not isinstance(cleaning, Cleaning):
        usual = first.paradigm.cleaning if first.paradigm else Cleaning()
        cleaning = validated(Cleaning, usual.model_dump() | dict(cleaning or {}), "The cleaning")
    return cleaning.model_copy(update={"bad_channels": (*cleaning.bad_channels, *bads)})


def _sss_file(given: Path | str | None, of_rig: str | None) -> Path | None:
    """The given file, or else the rig's, which may have stayed behind on another computer."""
    if not given and of_rig and not Path(of_rig).expanduser().exists():
        notice(f"The run's rig names {of_rig}, which is not here, so SSS goes without it.")
        return None
    chosen = given or of_rig
    return as_path(chosen, "The file for SSS") if chosen else None


def _eye_calibration_before(recording: Recording) -> list[Recording]:
    """The one that was recorded before a stored run, with no restart between them, if any."""
    run = open_run(recording.run_file or recording.path)
    if run is None:
        return []
    earlier = [
        other
        for other in stored_runs(run.paths.study, run.header.subject)
        if (other.header.visit, session_of(other)) == (run.header.visit, session_of(run))
        if other.started < run.started
        if is_eye_calibration(other.header.step_paradigm) and read_mark(other.path) != "bad"
    ]
    return [open_recording(other.path) for other in earlier[-1:]]


def head_notices(
    cleaning: CleaningModel,
    position: FloatArray | None,
    recordings: Sequence[Recording],
    where: str,
) -> list[str]:
    """A notice for each recording whose head is far from the 4 x 4 `position`, or may be."""
    found = [(each.path.name, head_position(each.info)) for each in recordings]
    unknown = [
        f"The head's position in {name if theirs is None else where} is unknown, so the head may "
        f"have moved between {where} and {name}."
        for name, theirs in found
        if (position is None) != (theirs is None)
    ]
    remedy = "The sensors are mapped to that place." if cleaning.head else "Expect a lower score."
    distances = [
        (name, distance_mm(position, theirs))
        for name, theirs in found
        if position is not None and theirs is not None
    ]
    return unknown + [
        f"In {name} the head is {distance:.0f} mm from its place in {where}. {remedy}"
        for name, distance in distances
        if distance > Stream().head_limit_mm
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
