"""What the experimenter should know about a scanner's stream."""

import mne

from megbci_gui.config.rig import source_scheme
from megbci_gui.core.channels import is_maxwell_filtered

ACTIVE_SHIELDING = "Recorded with internal active shielding."
UNCHECKED_HEAD = "The head position was read before this measurement's coils were fitted."
CTF_HEAD_FRAME = "The head position is in CTF's head frame, turned to MNE's axes."
# Notes in a header's description on the position that it gives, and the warning for each.
_HEAD_NOTES = {
    UNCHECKED_HEAD: (
        "The head position may be the last measurement's, since neuromag2ft reads it at GO. "
        "Turn on continuous HPI; or fit the coils, stop, and press GO again."
    ),
    CTF_HEAD_FRAME: (
        "The head position comes from CTF's header alone, whose head frame can lie 6 mm or more "
        "from MNE's. Sources and anatomies are off by as much. Turn on continuous head "
        "localisation, and stream the HLC channels."
    ),
}

LONGEST_BLOCK_SECONDS = 0.1

_CURES = {
    "fieldtrip": (
        "Start neuromag2ft with --chunksize 29. On a CTF system, raise the sampling rate or "
        "acquire more channels: Acq's blocks have a fixed size in bytes."
    ),
    "lsl": "Lower the chunk size in the program that sends the stream.",
}


def block_advice(spec: str, block_seconds: float) -> str | None:
    """A warning that names the cure, or None if blocks of this length are short enough."""
    if block_seconds <= LONGEST_BLOCK_SECONDS:
        return None
    cure = _CURES.get(source_scheme(spec), "Ask the source for shorter blocks.")
    return (
        f"Data arrive in blocks of {1e3 * block_seconds:.0f} ms, which delays the feedback by as "
        f"much; they should be under {1e3 * LONGEST_BLOCK_SECONDS:.0f} ms. {cure}"
    )


def is_shielded(info: mne.Info) -> bool:
    """Whether active shielding has distorted the fields, and no SSS has undone that."""
    if is_maxwell_filtered(info):
        return False
    return bool(info.get("maxshield")) or ACTIVE_SHIELDING in (info["description"] or "")


def stream_cautions(info: mne.Info) -> list[str]:
    """A warning for each thing in a stream's header that would mislead."""
    cautions = []
    if is_shielded(info):
        cautions.append(
            "Internal active shielding is on, which distorts the fields. Keep sss = true under "
            "[cleaning], and run MaxFilter before any analysis of sources."
        )
    return cautions + head_cautions(info)


def head_cautions(info: mne.Info) -> list[str]:
    """A warning for each doubt that a stream's header left on the head's position."""
    return [text for note, text in _HEAD_NOTES.items() if note in (info["description"] or "")]


def is_head_unchecked(info: mne.Info) -> bool:
    """Whether the head's position is a header's that may belong to an earlier measurement."""
    return UNCHECKED_HEAD in (info["description"] or "")


def copy_head_notes(header: mne.Info, info: mne.Info) -> None:
    """Give `info`, which has taken the header's position, the header's doubts on it."""
    forget_head_notes(info)
    for note in _HEAD_NOTES:
        if note in (header["description"] or ""):
            info["description"] = f"{info['description'] or ''} {note}".strip()


def forget_head_notes(info: mne.Info) -> None:
    """Take those doubts out of `info`, whose position has now been measured."""
    for note in _HEAD_NOTES:
        if note in (info["description"] or ""):
            info["description"] = info["description"].replace(note, "").strip()
