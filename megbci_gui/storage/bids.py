"""The BIDS files that describe a run and a study."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import mne
import numpy as np
from filelock import BaseFileLock
from mne.io.constants import FIFF

from megbci_gui import __version__
from megbci_gui.core.channels import ELECTRODE_TYPES, brain_picks, type_picks
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import GAP, Event
from megbci_gui.core.text import read_text
from megbci_gui.sources.advice import ACTIVE_SHIELDING
from megbci_gui.storage.disk import file_lock, write_whole
from megbci_gui.storage.events import SIDECAR, format_events
from megbci_gui.storage.layout import DERIVATIVES, EMPTY_ROOM, RunPaths
from megbci_gui.storage.manifest import Manifest, RunFooter, RunHeader, read_manifest
from megbci_gui.storage.tables import MISSING, format_table, read_rows, with_rows

BIDS_VERSION = "1.10.0"

# MNE's channel types. It calls an axial gradiometer a magnetometer, so coils refine these.
BIDS_TYPES = {
    "mag": "MEGMAG",
    "grad": "MEGGRADPLANAR",
    "ref_meg": "MEGREFMAG",
    "stim": "TRIG",
    "chpi": "HLU",
    **{kind: kind.upper() for kind in ("eeg", "eog", "ecg", "emg", "ecog", "seeg", "dbs")},
    **{kind: kind.upper() for kind in ("resp", "gsr", "misc")},
}
_AXIAL_COILS = (
    FIFF.FIFFV_COIL_CTF_GRAD,
    FIFF.FIFFV_COIL_CTF_REF_GRAD,
    FIFF.FIFFV_COIL_KIT_GRAD,
    FIFF.FIFFV_COIL_MAGNES_GRAD,
    FIFF.FIFFV_COIL_MAGNES_REF_GRAD,
    FIFF.FIFFV_COIL_AXIAL_GRAD_5CM,
)
_UNITS = {FIFF.FIFF_UNIT_T: "T", FIFF.FIFF_UNIT_T_M: "T/m", FIFF.FIFF_UNIT_V: "V"}
# FIF numbers each maker's coils in a thousand of its own.
_MAKERS = {3: "Neuromag/Elekta/MEGIN", 4: "BTi/4D", 5: "CTF", 6: "KIT/Yokogawa"}

_LANDMARKS = {1: "LPA", 2: "NAS", 3: "RPA"}
# MNE's head frame, which BIDS names for EEG alone.
_ELECTRODE_COORDINATES = {
    "eeg": {"EEGCoordinateSystem": "CapTrak", "EEGCoordinateUnits": "m"},
    "ieeg": {
        "iEEGCoordinateSystem": "Other",
        "iEEGCoordinateUnits": "m",
        "iEEGCoordinateSystemDescription": "MNE's head frame: right, anterior and superior.",
    },
}
_SCANS_SIDECAR = {
    "status": {
        "Description": "The experimenter's verdict on the run.",
        "Levels": {"good": "Fit for training and analysis", "bad": "Left out of both"},
    }
}
_README = """\
This study was recorded with megbci, a program for MEG brain-computer-interface experiments.

Each run lies under sub-*, with its events and channels beside it: MEG as FIF, and EEG or iEEG as
BrainVision. derivatives/megbci holds decoders, reports, and what a replay needs: each run's
settings, frame log and decoder outputs, and the FIF of any run that is not MEG. Move or copy
this folder as a whole.
"""


def datatype_of(info: mne.Info) -> str:
    """The BIDS datatype of these channels. A stream that names no type is taken for MEG."""
    picks = brain_picks(info, exclude_bads=False)
    types = set(np.array(info.get_channel_types())[picks])
    if not types or not types <= set(ELECTRODE_TYPES):
        return "meg"
    return "eeg" if types == {"eeg"} else "ieeg"


def run_sidecars(
    raw: mne.io.BaseRaw, events: Sequence[Event], header: RunHeader, footer: RunFooter
) -> dict[str, str]:
    """The text of each file that goes beside the samples, by the end of its name."""
    datatype = datatype_of(raw.info)
    own = _meg_fields(raw) if datatype == "meg" else _electrode_fields(raw.info)
    files = {
        f"{datatype}.json": _json(_common_fields(raw, events, header, footer) | own),
        "channels.tsv": _channels_table(raw.info, footer.bads),
    }
    if _lists_electrodes(raw.info):
        files["electrodes.tsv"] = _electrodes_table(raw.info)
    if events:
        files["events.tsv"] = format_events(events, raw.info["sfreq"])
        files["events.json"] = _json(SIDECAR)
    return files


def describe_study(paths: RunPaths, manifest: Manifest, info: mne.Info) -> None:
    """Add the files that make a folder a BIDS data set with this run, keeping what they hold."""
    study = paths.study
    description = {
        "Name": study.name or "megbci study",
        "BIDSVersion": BIDS_VERSION,
        "Authors": list(manifest.header.rig.authors) or ["[Unspecified]"],
        "GeneratedBy": [{"Name": "megbci", "Version": __version__}],
    }
    texts = {
        study / "dataset_description.json": _json(description | {"DatasetType": "raw"}),
        study / DERIVATIVES / "dataset_description.json": _json(
            description | {"DatasetType": "derivative"}
        ),
    }
    texts[study / "scans.json"] = _json(_SCANS_SIDECAR)
    coordinates = paths.raw_folder / f"{paths.prefix}_coordsystem.json"
    if mne.pick_types(info, meg=True, exclude=()).size:
        texts[coordinates] = _json(_coordinates(info))
    elif paths.brainvision and _lists_electrodes(info):
        texts[coordinates] = _json(_ELECTRODE_COORDINATES[paths.datatype])
    with study_lock(study):
        if not any(study.glob("README*")):
            texts[study / "README"] = _README
        for path, text in texts.items():
            if not path.exists():
                write_whole(path, text)
        # A table that a spreadsheet has spoilt or holds open must not keep a run from being saved.
        # The session tells of it, and whoever is missing is added with a later run.
        with suppress(MegbciError, PermissionError):
            list_participants(study)
        with suppress(MegbciError, PermissionError):
            began = manifest.started.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
            names = paths.scan_names(manifest.parts)
            update_table(paths.scans, [{"filename": name, "acq_time": began} for name in names])


def list_participants(study: Path) -> None:
    """Give each subject's folder its row in `participants.tsv`. The caller holds the lock."""
    names = sorted(path.name for path in study.glob("sub-*") if path.is_dir())
    update_table(study / "participants.tsv", [{"participant_id": name} for name in names])


def study_lock(study: Path) -> BaseFileLock:
    """Held while a file that all runs share is rewritten."""
    return file_lock(study / DERIVATIVES / ".study.lock")


def update_table(path: Path, rows: Sequence[Mapping[str, str]]) -> None:
    """Set these cells, finding each row by its first. A table that has them is not touched."""
    key = next(iter(rows[0]))
    held = {cells.get(key): cells for cells in read_rows(path, key)}
    if any(
        row[key] not in held or held[row[key]].get(c, "") != row[c] for row in rows for c in row
    ):
        write_whole(path, with_rows(path, key, rows))


def link_empty_rooms(study: Path) -> None:
    """Point each run at the empty-room recording nearest in time, if one is within a week."""
    rooms = _sidecars_by_time(study, f"sub-{EMPTY_ROOM}")
    runs = _sidecars_by_time(study, "sub-*") if rooms else {}
    with study_lock(study):
        for sidecar, (time, _) in runs.items():
            nearest = min(rooms, key=lambda room: abs(rooms[room][0] - time))
            if sidecar in rooms or abs(rooms[nearest][0] - time) > timedelta(days=7):
                continue
            with suppress(MegbciError, OSError, ValueError, TypeError, RecursionError):
                content, link = json.loads(read_text(sidecar)), f"bids::{rooms[nearest][1]}"
                if content.get("AssociatedEmptyRoom") != link:
                    write_whole(sidecar, _json(content | {"AssociatedEmptyRoom": link}))


def _sidecars_by_time(study: Path, participants: str) -> dict[Path, tuple[datetime, str]]:
    """For each MEG run's JSON sidecar, when the run began and the path of its FIF in the study."""
    found = {}
    for folder in (study / DERIVATIVES).glob(f"{participants}/sub-*"):
        paths = RunPaths.of_folder(folder)
        if paths and paths.datatype == "meg" and paths.manifest.exists():
            with suppress(MegbciError):
                manifest = read_manifest(paths.manifest)
                fif = (paths.raw_folder / manifest.parts[0]).relative_to(study).as_posix()
                found[paths.raw_file("meg.json")] = manifest.started, fif
    return found


def _coordinates(info: mne.Info) -> dict[str, object]:
    """A FIF file's head frame is MEGIN's, whoever made the scanner."""
    content: dict[str, object] = {
        "MEGCoordinateSystem": "ElektaNeuromag",
        "MEGCoordinateUnits": "m",
    }
    points = [p for p in info["dig"] or () if p["coord_frame"] == FIFF.FIFFV_COORD_HEAD]
    for key, kind in (("AnatomicalLandmark", "CARDINAL"), ("HeadCoil", "HPI")):
        own = [point for point in points if point["kind"] == FIFF[f"FIFFV_POINT_{kind}"]]
        names = _LANDMARKS if kind == "CARDINAL" else {}
        places = {names.get(p["ident"], f"coil{int(p['ident'])}"): p["r"].tolist() for p in own}
        if places:
            content[f"{key}Coordinates"] = places
            content[f"{key}CoordinateSystem"] = "ElektaNeuromag"
            content[f"{key}CoordinateUnits"] = "m"
    return content


def _json(content: Mapping[str, object]) -> str:
    return json.dumps(content, indent=2, ensure_ascii=False) + "\n"


def _channel_types(info: mne.Info) -> list[str]:
    types = []
    for channel, kind in zip(info["chs"], info.get_channel_types(), strict=True):
        name = BIDS_TYPES.get(kind, "MISC")
        types.append(name.replace("MAG", "GRADAXIAL") if _coil(channel) in _AXIAL_COILS else name)
    return types


def _coil(channel: Mapping[str, int]) -> int:
    return int(channel["coil_type"]) & 0xFFFF  # CTF keeps the compensation grade above these bits.


def _channels_table(info: mne.Info, marked_bad: Sequence[str]) -> str:
    bads = {*info["bads"], *marked_bad}
    # BIDS requires these of iEEG alone. A stream does not say how it was filtered.
    cutoffs = ("low_cutoff", "high_cutoff") if datatype_of(info) == "ieeg" else ()
    unknown = [None] * len(cutoffs)
    rows = (
        (name, kind, _UNITS.get(channel["unit"]), *unknown, "bad" if name in bads else "good")
        for name, channel, kind in zip(
            info.ch_names, info["chs"], _channel_types(info), strict=True
        )
    )
    return format_table(("name", "type", "units", *cutoffs, "status"), rows)


def _electrode_places(info: mne.Info) -> dict[str, list[float] | None]:
    """Each electrode's position in metres in the head frame, where it has one."""
    places = {}
    for pick in type_picks(info, *ELECTRODE_TYPES, exclude_bads=False):
        place = info["chs"][pick]["loc"][:3]
        is_known = np.isfinite(place).all() and place.any()
        places[info.ch_names[pick]] = place.tolist() if is_known else None
    return places


def _lists_electrodes(info: mne.Info) -> bool:
    """BIDS requires the table of iEEG, even with no positions."""
    datatype = datatype_of(info)
    return datatype == "ieeg" or (datatype == "eeg" and any(_electrode_places(info).values()))


def _electrodes_table(info: mne.Info) -> str:
    size = ("size",) if datatype_of(info) == "ieeg" else ()
    rows = (
        (name, *(place or (MISSING, MISSING, MISSING)), *[MISSING] * len(size))
        for name, place in _electrode_places(info).items()
    )
    return format_table(("name", "x", "y", "z", *size), rows)


def _common_fields(
    raw: mne.io.BaseRaw, events: Sequence[Event], header: RunHeader, footer: RunFooter
) -> dict[str, object]:
    info = raw.info
    counts = Counter(info.get_channel_types())
    what = f"{header.paradigm.title}, {header.purpose}" if header.paradigm else "No task"
    return {
        "TaskName": header.task_name,
        "TaskDescription": f"{what}{', simulated' if header.simulated else ''}",
        "SamplingFrequency": info["sfreq"],
        "PowerLineFrequency": info["line_freq"] or header.rig.mains_hz,
        "RecordingDuration": (raw.n_times - 1) / info["sfreq"],
        "RecordingType": "discontinuous" if any(e.label == GAP for e in events) else "continuous",
        **{f"{kind.upper()}ChannelCount": counts[kind] for kind in ("eeg", "eog", "ecg", "emg")},
        "MiscChannelCount": counts["misc"],
        "TriggerChannelCount": counts["stim"],
        "RunEnding": footer.ending,
    }


def _meg_fields(raw: mne.io.BaseRaw) -> dict[str, object]:
    info = raw.info
    counts = Counter(info.get_channel_types())
    points = {point["kind"] for point in info["dig"] or ()}
    makers = {_coil(info["chs"][pick]) // 1000 for pick in mne.pick_types(info, meg=True)}
    grade = raw.compensation_grade
    return {
        "Manufacturer": _MAKERS.get(min(makers, default=0), "Other"),
        "DewarPosition": MISSING,
        "SoftwareFilters": {"SpatialCompensation": {"GradientOrder": grade}} if grade else MISSING,
        "DigitizedLandmarks": FIFF.FIFFV_POINT_CARDINAL in points,
        "DigitizedHeadPoints": FIFF.FIFFV_POINT_EXTRA in points,
        "MEGChannelCount": counts["mag"] + counts["grad"],
        "MEGREFChannelCount": counts["ref_meg"],
        "InternalActiveShielding": ACTIVE_SHIELDING in (info["description"] or ""),
    }


def _electrode_fields(info: mne.Info) -> dict[str, object]:
    fields: dict[str, object] = {"Manufacturer": "Other", "SoftwareFilters": MISSING}
    if datatype_of(info) == "eeg":
        return fields | {"EEGReference": MISSING}
    counts = Counter(info.get_channel_types())
    depths = {f"{kind.upper()}ChannelCount": counts[kind] for kind in ("ecog", "seeg")}
    return fields | {"iEEGReference": MISSING} | depths
