"""The top of a report: whether the session worked, what went wrong, and what drove each run."""

from collections.abc import Iterator, Sequence

from megbci_gui.analysis.dataset import Dataset
from megbci_gui.analysis.reporting.head import head_doubts
from megbci_gui.analysis.reporting.runs import run_name
from megbci_gui.analysis.result import Cell, Result, Table
from megbci_gui.core.events import GAP
from megbci_gui.core.folders import files_in
from megbci_gui.decoding.decoder import Decoder
from megbci_gui.storage.history import read_mark
from megbci_gui.storage.manifest import file_checksum
from megbci_gui.storage.recording import Recording
from megbci_gui.storage.runs import StoredRun

_MOST_DROPPED = 0.01  # of the frames
_MOST_FALSE_CLOSURES = 2.0  # a minute
_MOST_NAMED, _MOST_ALERTS = 4, 3


def verdict(
    recordings: Sequence[Recording],
    runs: Sequence[StoredRun],
    decoder: Decoder | None,
    datasets: Sequence[Dataset] = (),
) -> Result:
    """One answer, the runs with their decoders, and a warning for each fault.

    `datasets` are those that the report analyses, whose head models are judged too.
    """
    head = head_doubts(recordings, datasets, decoder)
    doubts = [*head.position, *head.model]
    doubts += [each for each in (decoder.cautions if decoder else ()) if each.kind != "head"]
    stored = {run.path: run for run in runs}
    faults = [
        f"{run_name(recording)}: {'; '.join(found)}."
        for recording in recordings
        if (found := list(_faults(recording, stored.get(recording.path), doubts)))
    ]
    rows: list[list[Cell]] = [
        [
            run_name(run.recording),
            run.header.purpose + ", sham" * bool(run.header.sham),
            decoder_name(run),
            run.footer.result.headline if run.footer.result else None,
        ]
        for run in runs
    ]
    columns = ("Run", "Kind", "Decoder", "Result")[: 3 if any(r.is_hidden for r in runs) else 4]
    table = Table("Runs and their decoders", columns, [row[: len(columns)] for row in rows])
    answer = _answer(runs, decoder, head.summary)
    if head.summary and head.summary not in answer:
        answer += f" Also, {head.summary}."
    if not (faults or doubts):
        answer += " No gap, bad channel, head movement or loss of frames was found."
    return Result("Verdict", answer, (table,) * bool(rows), warnings=(*doubts, *faults))


def decoder_name(run: StoredRun) -> str | None:
    """The name of the file that drove a run. Version 1 kept only a copy, so its twin is sought."""
    if run.header.decoder or run.decoder_file is None or not run.decoder_file.exists():
        return run.header.decoder
    checksum, files = (
        file_checksum(run.decoder_file),
        files_in(run.paths.folder.parent, "*.decoder"),
    )
    return next((f.name for f in files if file_checksum(f) == checksum), "the run's own copy")


def _answer(runs: Sequence[StoredRun], decoder: Decoder | None, head_doubt: str | None) -> str:
    if any(run.is_hidden for run in runs):
        return "The study is blind, so this report judges only the quality of the recordings."
    results = [(run, run.footer.result) for run in runs if read_mark(run.path) != "bad"]
    scored = [(run, result) for run, result in results if result and result.score.n]
    if not scored:
        if decoder is None:
            return "No decoder was trained and no feedback was scored, so there is no result."
        score = decoder.validation.score
        beats = "beats" if score.beats_chance else "does not beat"
        return f"No feedback was scored. The decoder {beats} chance: {score}."
    # A transfer run asks another question, whether the skill holds without the loop.
    run, result = ([each for each in scored if each[0].header.gave_feedback] or scored)[-1]
    kind = "transfer run" if run.header.is_transfer else "closed-loop run"
    last = f"In the last {kind}: {result.headline}."
    false_closures = result.measures.get("false_closures_per_minute")
    if false_closures is not None:
        last += f" False closures a minute: {false_closures:.1f}."
    if run.header.sham:
        return f"This was a sham session, so the subject had no control. {last}"
    if not (result.hits or result.score).beats_chance:
        return f"The session did not show control: its result could be chance. {last}"
    if decoder and any(caution.kind == "control" for caution in decoder.cautions):
        return f"The loop beat chance, but a control explains the decoder's score. {last}"
    if (false_closures or 0) > _MOST_FALSE_CLOSURES or "forced_openings" in result.measures:
        return f"The loop beat chance, but the hand often closed at rest. {last}"
    if head_doubt:
        return f"The loop beat chance, but {head_doubt}. {last}"
    return f"The session worked: the loop beat chance. {last}"


def _faults(recording: Recording, run: StoredRun | None, told: Sequence[str]) -> Iterator[str]:
    """What went wrong in one recording, less the alerts that are already `told`."""
    if gaps := sum(event.label == GAP for event in recording.events):
        yield f"{gaps} gap{'s' * (gaps > 1)} in the signal"
    if bads := sorted({*recording.info["bads"], *(run.footer.bads if run else ())}):
        yield f"{len(bads)} bad channels" if len(bads) > _MOST_NAMED else f"bad: {', '.join(bads)}"
    if run is None:
        return
    timing = run.footer.timing
    if run.footer.ending != "complete":
        yield run.footer.ending
    if read_mark(run.path) == "bad":
        yield "marked bad"
    if (moved := timing.get("head_moved_mm", 0)) > run.header.rig.stream.head_limit_mm:
        where = "the decoder's position" if run.decoder_file else "where it began"
        yield f"the head ended {moved:.0f} mm from {where}"
    if (dropped := timing.get("dropped_frames", 0)) > _MOST_DROPPED * timing.get("frames", 0):
        yield f"{dropped:.0f} frames dropped"
    if (lost := timing.get("triggers_sent", 0) - timing.get("triggers_seen", float("inf"))) > 0:
        yield f"{lost:.0f} triggers did not come back"
    untold = (alert for alert in run.footer.alerts if not any(alert in text for text in told))
    alerts = list(dict.fromkeys(alert.partition(". ")[0].rstrip(".") for alert in untold))
    yield from (f"alert “{alert}”" for alert in alerts[:_MOST_ALERTS])
    if len(alerts) > _MOST_ALERTS:
        yield "more alerts under Timing"
