"""Events as a BIDS `events.tsv` and as MNE annotations, ours and other programs'."""

import math
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import mne

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import GAP, Event, Origin
from megbci_gui.storage.tables import format_table, guarded, read_table, tidy_cell, unguarded

COLUMNS = ("onset", "duration", "trial_type", "sample", "trial", "code", "origin", "text")
ORIGINS: dict[str, Origin] = {origin: origin for origin in get_args(Origin)}
_UNLABELLED = "event"
_WORDS = ("trial_type", "text")
_NEVER_CLASSES = ("onset", "duration", "sample", "trial_type", "response_time", "hed")
_VAGUE_LABEL = re.compile(r"stim(ulus|uli)?|cue|trial|event|target|marker|trigger", re.IGNORECASE)
_MOST_CLASSES = 32

SIDECAR = {
    "trial_type": {"Description": "What happened. A trial's cue is labelled with its class."},
    "sample": {"Description": "The event's sample, counted from 0 at the first stored one."},
    "trial": {"Description": "The number that the events of one trial share."},
    "code": {"Description": "The trigger code, where the event has one."},
    "origin": {
        "Description": "Where the event's sample came from.",
        "Levels": {
            "trigger": "The scanner's trigger channel",
            "clock": "The computer's clock, fitted to the stream",
            "marker": "A marker sent with the stream",
            "file": "The annotations of a recording that served as the source",
        },
    },
    "text": {"Description": "The experimenter's note, or the cause of a gap."},
}
_SKIP = "bad_acq_skip"
# What MNE, EEGLAB and BrainVision put where a recording was paused or joined.
_BREAKS = ("bad_gap", "bad boundary", "boundary", "new segment/")
_OWN_EXTRAS = {"trial", "code", "origin", "text"}


def marks_bad_data(event: Event) -> bool:
    """Whether it is one of the annotations that MNE never takes for an event.

    They begin with `bad` or `edge` in any case. BrainVision files put `Comment/` before them.
    """
    label = event.label.lower().removeprefix("comment/")
    return event.trial is None and label.startswith(("bad", "edge"))


def storable_event(event: Event) -> Event:
    """The event as the table will give it back."""
    label = tidy_cell(event.label) or _UNLABELLED
    return replace(event, label=label, duration=max(event.duration, 0), text=tidy_cell(event.text))


def format_events(events: Iterable[Event], sfreq: float) -> str:
    """The text of `events.tsv`."""

    def seconds(samples: int) -> str:
        return f"{samples / sfreq:.7f}".rstrip("0").removesuffix(".")

    rows = (
        (
            *(seconds(event.sample), seconds(event.duration), event.label, event.sample),
            *(event.trial, event.code or None, event.origin, guarded(event.text)),
        )
        for event in events
    )
    return format_table(COLUMNS, rows)


def read_events(path: Path, sfreq: float) -> tuple[list[Event], list[str]]:
    """A table's events in order of time, and notices about rows that could not be taken as is."""
    rows = [_Row(cells, f"Line {number} of {path}") for number, cells in read_table(path, "onset")]
    timed = [row for row in rows if "onset" in row.cells]
    notices = []
    if len(timed) < len(rows):
        notices.append(f"{len(rows) - len(timed)} rows of {path.name} have no onset; left out.")
    # Other tools count `sample` from elsewhere, and mean other things by `trial` and `code`.
    if not timed or not any(row.cells.get("origin", "").lower() in ORIGINS for row in timed):
        events = _with_classes([row.external_event(sfreq) for row in timed], timed)
    else:
        events = [row.own_event(sfreq) for row in timed]
        if moved := sum(row.counted_sample(sfreq) is None for row in timed):
            notices.append(
                f"In {moved} rows of {path.name}, sample does not match onset; onset is used."
            )
    return sorted(events, key=lambda event: event.sample), notices


def _with_classes(events: list[Event], rows: list["_Row"]) -> list[Event]:
    """Let any column name an event's class. It joins the label where that alone says nothing."""
    cells = [row.categories() for row in rows]
    refining = {}
    for label in (labels := {event.label for event in events if not _is_mark(event)}):
        own = [row for row, event in zip(cells, events, strict=True) if event.label == label]
        if len(labels) == 1 or _VAGUE_LABEL.fullmatch(label):
            columns = sorted(own[0], key=lambda column: column != "value")
            counts = ((column, len({row.get(column) for row in own})) for column in columns)
            fitting = (column for column, n in counts if 1 < n <= min(len(own) / 2, _MOST_CLASSES))
            refining[label] = next(fitting, "")
    classed = []
    for event, row in zip(events, cells, strict=True):
        label, detail = event.label, row.get(refining.get(event.label, ""))
        if detail:
            label = detail if label == _UNLABELLED else f"{label}/{detail}"
        classed.append(replace(event, label=label, aliases=column_aliases(event.label, row)))
    return classed


def _is_mark(event: Event) -> bool:
    return marks_bad_data(event) or event.label.lower() in _BREAKS


def column_aliases(label: str, cells: Mapping[str, str]) -> tuple[str, ...]:
    """The names by which a class may take an event, given its row of a table."""
    aliases = [label]
    for column, cell in cells.items():
        for text in dict.fromkeys([cell, _whole(cell)]):
            aliases += [text, f"{column}/{text}", f"{label}/{text}"]
    return tuple(aliases)


def _whole(cell: str) -> str:
    # pandas writes 7.0 for 7 in a column that has a missing cell.
    return re.sub(r"^(\d+)[.,]00?$", r"\1", cell)


class _Row:
    def __init__(self, cells: dict[str, str], where: str) -> None:
        # MATLAB writes NaN for a number that is missing.
        self.cells = {c: v for c, v in cells.items() if c in _WORDS or v.lower() != "nan"}
        self._where = where

    def categories(self) -> dict[str, str]:
        """The cells that may hold a class."""
        return {c: _whole(cell) for c, cell in self.cells.items() if c not in _NEVER_CLASSES}

    def external_event(self, sfreq: float) -> Event:
        value = self.categories().get("value", "")
        label = self.cells.get("trial_type") or value or _UNLABELLED
        return Event(
            self._samples("onset", sfreq),
            label,
            max(self._samples("duration", sfreq), 0),
            int(value) if value.isdecimal() and len(value) <= 10 else 0,
        )

    def own_event(self, sfreq: float) -> Event:
        event = self.external_event(sfreq)
        sample = self.counted_sample(sfreq)
        return replace(
            event,
            sample=event.sample if sample is None else sample,
            code=self._whole("code") or 0,
            trial=self._whole("trial"),
            origin=ORIGINS.get(self.cells.get("origin", "").lower(), "file"),
            text=unguarded(self.cells.get("text", "")),
        )

    def counted_sample(self, sfreq: float) -> int | None:
        """The `sample` cell, if the onset is that sample's time as a spreadsheet may round it."""
        sample = self._whole("sample")
        if sample is None:
            return None
        onset, exact = self._number("onset"), sample / sfreq
        rounded = (abs(onset - exact) <= 0.501 * 10**-n for n in (2, 3) if round(onset, n) == onset)
        return sample if sample == self._samples("onset", sfreq) or any(rounded) else None

    def _samples(self, column: str, sfreq: float) -> int:
        return round(self._number(column) * sfreq) if column in self.cells else 0

    def _number(self, column: str) -> float:
        # Seconds are never grouped in thousands, so a comma is a decimal one.
        text = self.cells[column].replace(",", ".").replace("\N{MINUS SIGN}", "-")
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not abs(number) < 1e12:
            raise self._refusal(column, "a plain number such as 12.5")
        return number

    def _whole(self, column: str) -> int | None:
        if column not in self.cells:
            return None
        whole, _, decimals = self.cells[column].replace(",", ".").partition(".")
        # "12,000" may be twelve or twelve thousand.
        if decimals not in ("", "0", "00") or not whole.lstrip("+-").isdecimal():
            raise self._refusal(column, "a whole number with no separators, such as 1200")
        return round(self._number(column))

    def _refusal(self, column: str, rule: str) -> MegbciError:
        return MegbciError(f"{self._where}: {column} is {self.cells[column]!r}; it must be {rule}.")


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
    events: list[Event] = []
    n_earlier = 0  # trials, in the runs that MNE has joined before this one
    for annotation in raw.annotations:
        sample = round(annotation["onset"] * sfreq) - int(raw.first_samp)
        label, duration = str(annotation["description"]), round(annotation["duration"] * sfreq)
        extras = annotation["extras"]
        if label == "EDGE boundary":
            n_earlier = max((e.trial + 1 for e in events if e.trial is not None), default=0)
        if extras.keys() == _OWN_EXTRAS and extras["origin"] in ORIGINS:
            extras = _typed(extras)
            if extras["trial"] is not None:
                extras["trial"] += n_earlier
            events.append(Event(sample, GAP if label == "BAD_gap" else label, duration, **extras))
        else:
            events.append(Event(sample, label, duration))
    return events


def _typed(extras: Mapping[str, Any]) -> dict[str, Any]:
    """MNE-BIDS fills them from `events.tsv`, with text wherever a column has a missing cell."""
    trial, code = (str(extras[key]) for key in ("trial", "code"))
    return {
        "trial": int(trial) if trial.removeprefix("-").isdecimal() else None,
        "code": int(code) if code.isdecimal() else 0,
        "origin": extras["origin"],
        "text": tidy_cell(str(extras["text"])),
    }


def with_gaps(events: Sequence[Event]) -> list[Event]:
    """The events, with other programs' marks of a break turned into gaps, each gap once."""
    kept, gaps = [], {}
    for event in events:
        label = event.label.lower()
        # MNE's filters stop at any label that begins with either, and start again at its end.
        is_skip = event.trial is None and label.startswith(_SKIP)
        is_edge = event.trial is None and label.startswith("edge")
        if not (is_skip or is_edge or label in _BREAKS):
            kept.append(event)
        elif is_skip or (is_edge and event.duration > 1):
            end = event.sample + event.duration
            gaps[event.sample] = Event(event.sample, GAP, event.duration, text=event.label)
            gaps[end] = Event(end, GAP, text=event.label)
        elif event.sample > 0:
            gaps.setdefault(event.sample, Event(event.sample, GAP, text=event.label))
    return kept + list(gaps.values())
