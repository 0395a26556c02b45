"""What BIDS files beside a recording say about it."""

import json
import math
import re
import unicodedata
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import mne

from megbci_gui.core.channels import match_channels, plain_name
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import Event
from megbci_gui.core.text import read_text
from megbci_gui.storage.bids import BIDS_TYPES
from megbci_gui.storage.events import read_events
from megbci_gui.storage.tables import read_table

# MEG types are left out: they follow from the coils, which only the recording itself knows.
_MNE_TYPES = {bids: kind for kind, bids in BIDS_TYPES.items() if not bids.startswith("MEG")}
_MNE_TYPES |= {"HEOG": "eog", "VEOG": "eog", "ADC": "misc", "AUDIO": "misc", "PD": "misc"}
del _MNE_TYPES["HLU"]  # MNE reads CTF's head coils as misc, and cannot retype them.
_DATA_SUFFIXES = ("meg", "eeg", "ieeg")
_SPLIT = re.compile(r"_split-(\d+)_")


def find_sidecar(recording: Path, ending: str) -> Path | None:
    """The file ending in `ending`, such as `events.tsv`, that applies to a BIDS recording.

    It lies beside the recording, or higher in the data set under a part of the recording's name.
    """
    named = _bids_named(recording.absolute())
    if named is None:
        return None
    entities = set(named.name.split("_")[:-1])
    folders = named.parents[:4]
    depth = next((i for i, f in enumerate(folders) if (f / "dataset_description.json").exists()), 0)
    for folder in folders[: depth + 1]:
        fitting = [
            path
            for path in sorted(folder.glob(f"*{ending}"))
            if path.name.split("_")[-1] == ending and entities >= set(path.name.split("_")[:-1])
        ]
        if fitting:
            return max(fitting, key=lambda path: path.name.count("_"))
    return None


def listed_events(raw: mne.io.BaseRaw, recording: Path, notices: list[str]) -> list[Event] | None:
    """The events in `events.tsv`, or None if no table applies to these samples."""
    table, sfreq = find_sidecar(recording, "events.tsv"), raw.info["sfreq"]
    if table is None:
        return None
    is_for_part = _SPLIT.search(table.name) is not None
    if (split := _SPLIT.search(recording.name)) and int(split[1]) > 1 and not is_for_part:
        notices.append(
            f"{table.name} is not used: it counts from the start of split-01, and {recording.name} "
            "was not reached from there. Put all parts in one folder, under their first names."
        )
        return None
    events, doubts = read_events(table, sfreq)
    if is_for_part and len(raw.filenames) > 1:
        events += _events_of_later_parts(raw, events, doubts)
    notices += doubts
    return events


def _events_of_later_parts(
    raw: mne.io.BaseRaw, first: list[Event], notices: list[str]
) -> list[Event]:
    """Each table counts from the start of its own part, unless it repeats the first."""
    events, start = [], 0
    for part, length in zip(raw.filenames[1:], raw._raw_lengths, strict=False):
        start += int(length)
        table = find_sidecar(Path(part), "events.tsv")
        if table and _SPLIT.search(table.name):
            own, doubts = read_events(table, raw.info["sfreq"])
            notices += doubts
            if own != first:
                events += [replace(event, sample=event.sample + start) for event in own]
    return events


def apply_channels_table(raw: mne.io.BaseRaw, recording: Path) -> list[str]:
    """Take types and bad channels from `channels.tsv`, where people correct them.

    Returns notices about marks that have no effect.
    """
    table = find_sidecar(recording, "channels.tsv")
    if table is None:
        return []
    rows = [cells for _, cells in read_table(table, "name") if "name" in cells]
    current = raw.get_channel_types()
    bads, types, unclear, absent = set(raw.info["bads"]), {}, [], []
    picks = match_channels([cells["name"] for cells in rows], raw.ch_names)
    for cells, pick in zip(rows, picks, strict=True):
        status = plain_name(unicodedata.normalize("NFKC", cells.get("status", "")))
        if pick is None:
            absent += [cells["name"]] if status == "bad" else []
            continue
        name = raw.ch_names[pick]
        if status == "bad":
            bads.add(name)
        elif status == "good":
            bads.discard(name)
        elif status:
            unclear.append(name)
        kind = _MNE_TYPES.get(cells.get("type", "").upper())
        if kind and kind != current[pick] and current[pick] in _MNE_TYPES.values():
            types[name] = kind
    raw.info["bads"] = [name for name in raw.ch_names if name in bads]
    raw.set_channel_types(types, on_unit_change="ignore", verbose="error")
    return [
        f"{table.name} {fault}, which has no effect: {', '.join(names[:10])}."
        for names, fault in (
            (unclear, "gives a status other than good or bad"),
            (absent, "marks a channel bad that the recording lacks"),
        )
        if names
    ]


def listed_units(recording: Path) -> dict[str, str]:
    """Each channel's unit in `channels.tsv`, if there is one."""
    table = find_sidecar(recording, "channels.tsv")
    rows = [cells for _, cells in read_table(table, "name")] if table else []
    return {cells["name"]: cells.get("units", "") for cells in rows if "name" in cells}


def apply_line_frequency(raw: mne.io.BaseRaw, recording: Path) -> None:
    """Take the frequency of the mains from the JSON sidecar; few formats store it."""
    found = (find_sidecar(recording, f"{suffix}.json") for suffix in _DATA_SUFFIXES)
    sidecar = next(filter(None, found), None)
    if sidecar is None:
        return
    try:
        frequency = json.loads(read_text(sidecar, legacy=True)).get("PowerLineFrequency")
    except (ValueError, AttributeError, RecursionError) as error:
        raise MegbciError(
            f"{sidecar} is not a JSON object ({error}). Mend or remove it."
        ) from error
    with suppress(TypeError, ValueError, OverflowError):  # It may be "n/a", or a number in quotes.
        if 0 < float(frequency) < math.inf:
            raw.info["line_freq"] = float(frequency)


def _bids_named(recording: Path) -> Path | None:
    # A 4D recording keeps its own file names, inside a folder with the BIDS name.
    for path in (recording, recording.parent):
        suffix = path.name.partition(".")[0].rpartition("_")[2]
        if path.name.startswith("sub-") and suffix in _DATA_SUFFIXES:
            return path
    return None
