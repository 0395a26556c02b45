"""Trials kept and dropped."""

from collections import Counter
from collections.abc import Sequence

from megbci_gui.analysis.dataset import Dataset
from megbci_gui.analysis.reporting.runs import run_name
from megbci_gui.analysis.result import Cell, Result, Table
from megbci_gui.decoding.decoder import Decoder
from megbci_gui.storage.recording import Recording

_MOST_CLASSES = 32


def trial_counts(recordings: Sequence[Recording], decoder: Decoder | None) -> Result | None:
    """How many trials were kept, and why the others were dropped."""
    refused = {(d.run, d.trial): d.reason for d in decoder.validation.dropped} if decoder else {}
    counts: list[list[Cell]] = []
    dropped: list[list[Cell]] = []
    for recording in recordings:
        name, kept, reasons = run_name(recording), Counter[str](), Counter[str]()
        for trial in Dataset([recording], decoder).cued[0]:
            if reason := trial.dropped or refused.get((recording.path.name, trial.number)):
                dropped.append(
                    [name, trial.number, trial.cue / recording.sfreq, trial.label, reason]
                )
                reasons[reason.split(" of ")[0]] += 1
            else:
                kept[str(trial.label)] += 1
        if kept or reasons:
            counts.append([name, kept.total(), _listed(kept), reasons.total(), _listed(reasons)])
    tables = (
        Table("Trials", ("Run", "Kept", "By class", "Dropped", "By reason"), counts),
        Table("Dropped trials", ("Run", "Trial", "Time (s)", "Class", "Reason"), dropped),
    )
    limits = (recording.paradigm.cleaning for recording in recordings if recording.paradigm)
    caption = "The limits on EOG and EMG count here only in runs that a decoder was trained on."
    caption *= any(each.eog_limit_uv or each.emg_limit_uv for each in limits)
    return Result(
        "Trials kept and dropped",
        caption if counts else "There are no trials.",
        tuple(table for table in tables if table.rows),
    )


def _listed(counts: Counter[str]) -> str:
    commonest = sorted(counts.most_common(_MOST_CLASSES))
    more = ", …" if len(counts) > _MOST_CLASSES else ""
    return ", ".join(f"{name}: {count}" for name, count in commonest) + more
