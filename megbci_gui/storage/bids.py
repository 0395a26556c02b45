"""The BIDS files that describe a run and a study."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import mne
from mne.io.constants import FIFF

from megbci_gui import __version__
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import GAP, Event
from megbci_gui.storage import events_table
from megbci_gui.storage.disk import file_lock, write_whole
from megbci_gui.storage.fif_info import ACTIVE_SHIELDING
from megbci_gui.storage.layout import DERIVATIVES
from megbci_gui.storage.records import RunFooter, RunHeader
from megbci_gui.storage.tables import MISSING, format_table, read_table, with_rows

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

_README = """\
This study was recorded with megbci, a program for MEG brain-computer-interface experiments.

Each run is a FIF file under sub-*/meg, with its events and channels in tables beside it.
derivatives/megbci holds decoders, reports, and what a replay needs: each run's settings, frame
log and decoder outputs. Move or copy this folder as a whole.
"""


def run_sidecars(
    raw: mne.io.BaseRaw, events: Sequence[Event], header: RunHeader, footer: RunFooter
) -> dict[str, str]:
    """The text of each file that goes beside the FIF, by the end of its name."""
    files = {
        "meg.json": _json(_meg_sidecar(raw, events, header, footer)),
        "channels.tsv": _channels_table(raw.info, footer.bads),
    }
    if events:
        files["events.tsv"] = events_table.format_events(events, raw.info["sfreq"])
        files["events.json"] = _json(events_table.SIDECAR)
    return files


def describe_study(study: Path, participant: str) -> None:
    """Add the files that make a folder a BIDS data set, leaving alone those that it has."""
    description = {
        "Name": study.name or "megbci study",
        "BIDSVersion": BIDS_VERSION,
        "GeneratedBy": [{"Name": "megbci", "Version": __version__}],
    }
    texts = {
        study / "dataset_description.json": _json(description | {"DatasetType": "raw"}),
        study / DERIVATIVES / "dataset_description.json": _json(
            description | {"DatasetType": "derivative"}
        ),
    }
    with file_lock(study / DERIVATIVES / ".study.lock"):
        if not any(study.glob("README*")):
            texts[study / "README"] = _README
        for path, text in texts.items():
            if not path.exists():
                write_whole(path, text)
        # A table that a spreadsheet has spoilt or holds open must not keep a run from being saved.
        # Whoever is missing from it is added with the first run after it is mended.
        with suppress(MegbciError, PermissionError):
            folders = (path.name for path in study.glob("sub-*") if path.is_dir())
            _add_participants(study / "participants.tsv", {participant, *folders})


def _add_participants(path: Path, participants: set[str]) -> None:
    key = "participant_id"
    if not path.exists():
        write_whole(path, format_table([key], ([name] for name in sorted(participants))))
    elif missing := participants - {cells.get(key) for _, cells in read_table(path, key)}:
        write_whole(path, with_rows(path, key, sorted(missing)))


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
    rows = (
        (name, kind, _UNITS.get(channel["unit"]), "bad" if name in bads else "good")
        for name, channel, kind in zip(
            info.ch_names, info["chs"], _channel_types(info), strict=True
        )
    )
    return format_table(("name", "type", "units", "status"), rows)


def _meg_sidecar(
    raw: mne.io.BaseRaw, events: Sequence[Event], header: RunHeader, footer: RunFooter
) -> dict[str, object]:
    info = raw.info
    counts = Counter(info.get_channel_types())
    points = {point["kind"] for point in info["dig"] or ()}
    makers = {_coil(info["chs"][pick]) // 1000 for pick in mne.pick_types(info, meg=True)}
    grade = raw.compensation_grade
    what = f"{header.paradigm.title}, {header.loop} loop" if header.paradigm else "No task"
    return {
        "TaskName": header.task_name,
        "TaskDescription": f"{what}{', simulated' if header.simulated else ''}",
        "Manufacturer": _MAKERS.get(min(makers, default=0), "Other"),
        "SamplingFrequency": info["sfreq"],
        "PowerLineFrequency": info["line_freq"] or header.rig.mains_hz,
        "DewarPosition": MISSING,
        "SoftwareFilters": {"SpatialCompensation": {"GradientOrder": grade}} if grade else MISSING,
        "DigitizedLandmarks": FIFF.FIFFV_POINT_CARDINAL in points,
        "DigitizedHeadPoints": FIFF.FIFFV_POINT_EXTRA in points,
        "RecordingDuration": (raw.n_times - 1) / info["sfreq"],
        "RecordingType": "discontinuous" if any(e.label == GAP for e in events) else "continuous",
        "MEGChannelCount": counts["mag"] + counts["grad"],
        "MEGREFChannelCount": counts["ref_meg"],
        **{f"{kind.upper()}ChannelCount": counts[kind] for kind in ("eeg", "eog", "ecg", "emg")},
        "MiscChannelCount": counts["misc"],
        "TriggerChannelCount": counts["stim"],
        "InternalActiveShielding": ACTIVE_SHIELDING in (info["description"] or ""),
        "RunEnding": footer.ending,
    }
