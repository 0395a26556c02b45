"""What the stored runs say of themselves: settings, timing, notes and closed-loop results."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from megbci_gui.analysis.result import Cell, Result, Table
from megbci_gui.config.paradigm import RANDOM_SHAM
from megbci_gui.core.control import FeedbackSettings
from megbci_gui.core.events import GAP, NOTE, PAUSE
from megbci_gui.storage.ratings import read_ratings
from megbci_gui.storage.recording import Recording
from megbci_gui.storage.runs import StoredRun
from megbci_gui.tasks.base import measure_titles

_TIMING = {
    "feedback_age_median_ms": "Age of the feedback, median (ms)",
    "feedback_age_p99_ms": "Age of the feedback, 99th percentile (ms)",
    "frames": "Frames shown",
    "dropped_frames": "Frames dropped",
    "triggers_sent": "Triggers sent",
    "triggers_seen": "Triggers seen in the stream",
    "echo_delay_median_ms": "Trigger to its return, median (ms)",
    "echo_delay_iqr_ms": "Trigger to its return, interquartile range (ms)",
    "gaps": "Gaps in the stream",
    "head_moved_mm": "Head from its start or the decoder's place, at the end (mm)",
}


def run_name(recording: Recording) -> str:
    """A run's task and number, or an external file's name."""
    return short_name(recording.path.name)


def short_name(name: str) -> str:
    """The task and the number in a run's file name."""
    found = re.search(r"_task-(.*)_(?:meg|i?eeg)\.fif$", name)
    return found[1].replace("_run-", " ") if found else name


def overview(recordings: Sequence[Recording], runs: Sequence[StoredRun]) -> Result:
    """A table with a row for each recording."""
    stored = {run.path: run for run in runs}
    rows: list[list[Cell]] = []
    for recording in recordings:
        run = stored.get(recording.path)
        kinds = Counter(recording.info.get_channel_types())
        rows.append(
            [
                recording.path.name,
                f"{run.header.purpose}, {run.footer.ending}" if run else "not by megbci",
                recording.n_samples / recording.sfreq,
                recording.sfreq,
                ", ".join(f"{count} {kind}" for kind, count in kinds.most_common()),
            ]
        )
    columns = ("File", "Run", "Length (s)", "Rate (Hz)", "Channels")
    notices = [f"{run_name(r)}: {text}" for r in recordings for text in r.notices]
    return Result("Recordings", tables=(Table("Recordings", columns, rows),), warnings=(*notices,))


def closed_loop(runs: Sequence[StoredRun]) -> Result | None:
    """The hits, scores and measures of the closed-loop runs."""
    results = [(run, run.footer.result) for run in runs if run.header.loop == "closed"]
    if not results:
        return None
    measures = [result.measures if result else {} for _, result in results]
    titles = measure_titles({key for own in measures for key in own})
    rows: list[list[Cell]] = [
        ["Result", *(r.headline if r else "not scored" for _, r in results)],
        ["Feedback", *(_feedback(run) for run, _ in results)],
        ["Assistance (%)", *(100 * m["assistance"] if m else None for m in measures)],
        *_figures([{k: v for k, v in m.items() if k != "assistance"} for m in measures], titles),
        ["Decoder's own output", *(str(r.score) if r else None for _, r in results)],
    ]
    warnings = []
    for (run, _), own in zip(results, measures, strict=True):
        name = run_name(run.recording)
        if run.header.sham:
            warnings.append(f"{name} gave sham feedback: the subject did not control it.")
        if share := own.get("assistance"):
            warnings.append(f"{name} was assisted by {100 * share:.3g} %; its hits include that.")
    columns = ("Measure", *(run_name(run.recording) for run, _ in results))
    result = Result(
        "Closed loop",
        "Hits and paths include gain, smoothing, bias and assistance; the decoder's own output is "
        "judged before them. In a sham run both come from the subject's own signal.",
        (
            Table("Closed-loop results", columns, rows),
            _feedback_settings([run for run, _ in results]),
        ),
        warnings=tuple(warnings),
    )
    return result.as_simulated() if any(run.header.simulated for run, _ in results) else result


def _feedback(run: StoredRun) -> str:
    if run.header.is_transfer:
        return "none (transfer run)"
    paradigm = run.header.step_paradigm
    when = ", at each trial's end" if paradigm and paradigm.task.delays_feedback else ""
    return (f"sham, {sham_name(run.header.sham)}" if run.header.sham else "real") + when


def sham_name(sham: str) -> str:
    """Where a run's sham came from, in words."""
    return sham if sham.startswith(f"{RANDOM_SHAM}:") else f"yoked to {sham}"


def ratings(runs: Sequence[StoredRun]) -> Result | None:
    """What the subject answered in the sessions of these runs."""
    sittings = {
        (
            run.paths.study,
            run.header.subject,
            run.header.session,
            "" if run.header.session else run.header.visit,
        ): None
        for run in runs
    }
    found = [read_ratings(*sitting) for sitting in sittings]
    answers = [answer for own, _ in found for answer in own]
    problems = tuple(problem for _, own in found for problem in own)
    if not (answers or problems):
        return None
    rows: list[list[Cell]] = [
        [
            a.step,
            a.after_run and short_name(a.after_run),
            a.question,
            a.answer or "No answer",
            a.by,
        ]
        for a in answers
    ]
    table = Table("Ratings", ("Step", "After", "Question", "Answer", "Entered by"), rows)
    result = Result("Ratings", tables=(table,), warnings=problems)
    return result.as_simulated() if any(answer.simulated for answer in answers) else result


def _feedback_settings(runs: Sequence[StoredRun]) -> Table:
    rows: list[list[Cell]] = []
    for run in runs:
        last: FeedbackSettings | None = None
        for frame in run.frames():
            if (used := frame.inputs.feedback_settings) is not last and used != last:
                values = used.gain, used.smoothing_seconds, used.bias, 100 * used.assistance
                rows.append([run_name(run.recording), frame.inputs.time, *values])
            last = used
    columns = ("Run", "From (s)", "Gain", "Smoothing and its delay (s)", "Bias", "Assistance (%)")
    return Table("Feedback settings", columns, rows)


def timing(runs: Sequence[StoredRun]) -> Result | None:
    """Each run's trigger delays, dropped frames and alerts."""
    if not runs:
        return None
    rows = _figures([{k: round(v, 2) for k, v in r.footer.timing.items()} for r in runs], _TIMING)
    origins = [Counter(e.origin for e in run.recording.events if e.code) for run in runs]
    rows.append(["Coded events placed by the fitted clock", *(n["clock"] for n in origins)])
    names = [run_name(run.recording) for run in runs]
    alerts = (
        f"{name}: {alert}"
        for name, run in zip(names, runs, strict=True)
        for alert in dict.fromkeys(run.footer.alerts)
    )
    return Result(
        "Timing", tables=(Table("Timing", ("Measure", *names), rows),), warnings=(*alerts,)
    )


def _figures(columns: Sequence[dict[str, float]], names: dict[str, str]) -> list[list[Cell]]:
    """A row for each figure that any run has, the known ones first."""
    present = dict.fromkeys(key for column in columns for key in column)
    keys = [key for key in names | present if key in present]
    return [
        [names.get(key, key.replace("_", " ").capitalize()), *(c.get(key) for c in columns)]
        for key in keys
    ]


def notes(recordings: Sequence[Recording]) -> Result | None:
    """The experimenter's notes, with their times in seconds."""
    rows: list[list[Cell]] = [
        [run_name(recording), event.sample / recording.sfreq, event.label, event.text]
        for recording in recordings
        for event in recording.events
        if event.label in (NOTE, GAP, PAUSE)
    ]
    table = Table("Notes, pauses and gaps", ("Run", "Time (s)", "Kind", "Text"), rows)
    return Result(table.title, tables=(table,)) if rows else None


def settings(runs: Sequence[StoredRun]) -> Result | None:
    """Every setting that each run used."""
    if not runs:
        return None
    columns = [dict(_run_settings(run)) for run in runs]
    rows: list[list[Cell]] = []
    for key in dict.fromkeys(key for column in columns for key in column):
        values = [column.get(key) for column in columns]
        same = all(value == values[0] for value in values)
        rows.append([key, values[0], *(None for _ in runs)] if same else [key, None, *values])
    names = ("Setting", "All runs", *(run_name(run.recording) for run in runs))
    if len(runs) == 1:
        names, rows = ("Setting", "Value"), [row[:2] for row in rows]
    return Result("Settings", tables=(Table("Settings", names, rows),))


def _run_settings(run: StoredRun) -> Iterator[tuple[str, str]]:
    header = run.header
    yield "started", run.started.isoformat(sep=" ", timespec="seconds")
    yield "source", header.source
    yield "seed", str(header.seed)
    if paradigm := header.step_paradigm:
        yield from _flat(
            "", paradigm.model_dump(exclude={"version", "steps", "demo", "page_words"})
        )
    yield from _flat("rig.", header.rig.model_dump(exclude={"version", "source"}))


def _flat(prefix: str, table: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flat(f"{prefix}{key}.", value)
        elif isinstance(value, tuple | list):
            yield prefix + key, ", ".join(map(str, value))
        elif value is not None:
            yield prefix + key, str(value).lower() if isinstance(value, bool) else str(value)
