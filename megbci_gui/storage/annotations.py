"""Events as MNE annotations, and back."""

import re
import sys
from collections.abc import Sequence

import mne

from megbci_gui.core.events import GAP, Event
from megbci_gui.storage.events_table import ORIGINS

_SKIP = "bad_acq_skip"
# What MNE, EEGLAB and BrainVision put where a recording was paused or joined.
_BREAKS = (_SKIP, "bad_gap", "bad boundary", "edge boundary", "boundary", "new segment/")


def to_annotations(events: Sequence[Event], sfreq: float) -> mne.Annotations:
    """Annotations that keep all of each event. MNE drops the epochs that cross a gap."""
    return mne.Annotations(
        onset=[event.sample / sfreq for event in events],
        duration=[event.duration / sfreq for event in events],
        description=[_description(event.label) for event in events],
        extras=[
            {"trial": event.trial, "code": event.code, "origin": event.origin, "text": event.text}
            for event in events
        ],
    )


def _description(label: str) -> str:
    # Under MNE's own name for a skip, it would save zeros in place of the samples.
    if label == GAP or label.lower().startswith(_SKIP):
        return "BAD_gap"
    # FIF is Latin-1. MNE writes other letters as `&#1087;`, but reads back only six digits.
    return re.sub(r"&|[^\0-\xff]", lambda letter: f"&#{ord(letter[0]):06};", label)


def restore_letters(annotations: mne.Annotations) -> None:
    """Spell out, in place, the letters that MNE left as codes on reading a FIF file."""

    def letter(code: re.Match[str]) -> str:
        number = int(code[1])
        return (
            chr(number) if 0xFF < number < 0xD800 or 0xDFFF < number <= sys.maxunicode else code[0]
        )

    coded = {str(text) for text in annotations.description if "&#" in text}
    annotations.rename({text: re.sub(r"&#(\d{3,7});", letter, text) for text in coded})


def annotated_events(raw: mne.io.BaseRaw) -> list[Event]:
    """The events among a recording's annotations, counted from its first stored sample."""
    sfreq = raw.info["sfreq"]
    events = []
    for annotation in raw.annotations:
        sample = round(annotation["onset"] * sfreq) - int(raw.first_samp)
        label, duration = str(annotation["description"]), round(annotation["duration"] * sfreq)
        extras = annotation["extras"]
        if extras.keys() == {"trial", "code", "origin", "text"} and extras["origin"] in ORIGINS:
            events.append(Event(sample, GAP if label == "BAD_gap" else label, duration, **extras))
        else:
            events.append(Event(sample, label, duration))
    return events


def with_gaps(events: Sequence[Event]) -> list[Event]:
    """The events, with other programs' marks of a break turned into gaps, each gap once."""
    kept, gaps = [], {}
    for event in events:
        if event.label.lower() not in _BREAKS:
            kept.append(event)
            continue
        if event.label.lower() == _SKIP:
            end = event.sample + event.duration
            gaps[event.sample] = Event(event.sample, GAP, event.duration, text=event.label)
            gaps[end] = Event(end, GAP, text=event.label)
        elif event.sample > 0:
            gaps.setdefault(event.sample, Event(event.sample, GAP, text=event.label))
    return kept + list(gaps.values())
