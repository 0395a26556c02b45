"""The data dictionary: every column of the tidy tables, with its unit and its meaning."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from megbci_gui.analysis.epochs import band_name

BANDS = {"mu": (8, 13), "beta": (14, 30)}
RATING = "rating_"
_SIDES = {
    "left": "the left hand area",
    "right": "the right hand area",
    "ipsilesional": "the lesioned hemisphere's hand area; with no protocol, that opposite the hand",
    "contralesional": "the other hemisphere's hand area",
}
_BLIND = " Missing while the study is blind."


class Column(NamedTuple):
    title: str
    unit: str
    meaning: str


Columns = dict[str, Column]

_WHO: Columns = {
    "participant_id": Column("Subject", "", "As in participants.tsv."),
    "session": Column("Session", "", "Its BIDS label, or else its date."),
    "visit": Column("Visit", "", "Its number in the protocol, or else among the subject's."),
    "phase": Column("Phase", "", "baseline, training or follow-up."),
    "period": Column("Period", "", "1, or 2 in the second part of a crossover."),
    "arm": Column("Arm", "", f"real or sham, as allocated for this period.{_BLIND}"),
    "simulated": Column("Simulated", "", "TRUE if the signal came from the simulator."),
}
_FEEDBACK = Column("Feedback", "", f"What was really given: real, sham, mixed or none.{_BLIND}")
_RUN: Columns = {
    "run": Column("Run", "", "Its task and number, as in its file's name."),
    "step": Column("Step", "", "The title of its step."),
    "kind": Column("Kind", "", "open loop, closed loop, transfer, calibration or resting."),
    "feedback": _FEEDBACK,
    "counted": Column(
        "Counted",
        "",
        "Whether the run counts toward its session. One that is marked bad does not. Of a visit's "
        "repeated step, only the first complete run does.",
    ),
}
ERD: Columns = {
    f"{band}_erd_{side}": Column(
        f"{band.capitalize()} ERD, {side}",
        "%",
        f"The change in {band_name(limits)} power from the run's rest, over {where}. Negative is "
        "desynchronisation. For a run or a session, the mean over the trials that ask to move.",
    )
    for band, limits in BANDS.items()
    for side, where in _SIDES.items()
}
_LATERALITY: Columns = {
    f"{band}_laterality": Column(
        f"{band.capitalize()} laterality",
        "",
        "Contralesional less ipsilesional ERD, over the sum of their sizes. It lies from -1 to 1, "
        "and is positive when the lesioned side desynchronises more.",
    )
    for band in BANDS
}
_SIZES = {
    "emg": ("EMG", "root mean square of the largest EMG channel"),
    "eog": ("EOG", "peak-to-peak size of the largest EOG channel"),
}
_HEAD = "The head's distance from its place in the subject's first run"
_MOVED = "The head's distance from its place at the run's first cue"
_TOTALS: Columns = {
    "trials": Column("Trials", "", "Those that ended in a hit or a miss."),
    "own_hits": Column("Own hits", "", f"What the subject's own signal achieved.{_BLIND}"),
    "own_hit_rate": Column("Own hits", "%", f"The same, as a share of the trials.{_BLIND}"),
    "shown_hits": Column("Shown hits", "", "What the subject saw, in runs with feedback."),
    "assistance": Column("Assistance", "%", f"The mean help, which hits include.{_BLIND}"),
    **ERD,
    **_LATERALITY,
    **{
        f"{prefix}{kind}_uv": Column(f"{name} {when}", "µV", f"The mean {what}, {when}.")
        for kind, (name, what) in _SIZES.items()
        for prefix, when in (("", "while moving"), ("rest_", "at rest"))
    },
    "head_offset_mm": Column("Head offset", "mm", f"{_HEAD}, as a mean over the trials."),
    "head_moved_mm": Column("Head movement", "mm", f"{_MOVED}: the greatest at any cue."),
}
TABLES: dict[str, Columns] = {
    "trials": {
        **_WHO,
        **_RUN,
        "trial": Column("Trial", "", "Its number, as in events.tsv."),
        "onset": Column("Onset", "s", "Its cue, from the start of the run."),
        "trial_type": Column("Class", "", "What it asked for."),
        "dropped": Column("Dropped", "", "Why it is unfit for analysis, if it is."),
        "own_hit": Column("Own hit", "", f"1 if the subject's own signal made a hit.{_BLIND}"),
        "shown_hit": Column("Shown hit", "", f"1 if the subject saw a hit.{_BLIND}"),
        **ERD,
        **{
            f"{kind}_uv": Column(name, "µV", f"The {what}, in the trial's second half.")
            for kind, (name, what) in _SIZES.items()
        },
        "head_offset_mm": Column("Head offset", "mm", f"{_HEAD}, at the cue."),
        "head_moved_mm": Column("Head movement", "mm", f"{_MOVED}, at the cue."),
    },
    "runs": {
        **_WHO,
        **_RUN,
        "ending": Column("Ending", "", "complete, stopped or interrupted."),
        "mark": Column("Mark", "", "good or bad, if the experimenter marked it."),
        "protocol_version": Column("Protocol", "", "The version that it followed."),
        **_TOTALS,
    },
    "sessions": {
        **_WHO,
        "date": Column("Date", "", "The day on which it began."),
        "feedback": _FEEDBACK,
        "n_runs": Column("Runs", "", "How many count. The figures come from these."),
        "primary_outcome": Column("Primary outcome", "", "The protocol's measure, in its step."),
        **_TOTALS,
    },
    "ratings": {
        **_WHO,
        "step": _RUN["step"],
        "after_run": Column("After", "", "The latest run at that time."),
        "question": Column("Question", "", "Its name in the paradigm."),
        "value": Column("Value", "", "The number on its scale, or of its choice from 1."),
        "answer": Column("Answer", "", "The same in words."),
        "entered_by": Column("Entered by", "", "subject or experimenter."),
    },
}


def rating_columns(questions: Iterable[str]) -> Columns:
    """The columns that the table of sessions gains for these questions."""
    return {
        f"{RATING}{name}": Column(f"Rating of {name}", "", "The session's last answer to it.")
        for name in questions
    }


def outcome_columns(questions: Iterable[str]) -> Mapping[str, Column]:
    """The columns that can be a primary outcome."""
    signals = {name: _TOTALS[name] for name in ("own_hit_rate", "emg_uv", "rest_emg_uv")}
    return ERD | _LATERALITY | signals | rating_columns(questions)
