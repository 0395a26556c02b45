"""One self-contained HTML file on a run, a foreign recording or a subject's visit."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from megbci_gui.analysis.reporting import files, page, runs
from megbci_gui.analysis.result import Result
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import Progress, no_progress
from megbci_gui.storage.reading import open_recording
from megbci_gui.storage.recording import Recording
from megbci_gui.storage.runs import StoredRun, open_run

_Part = tuple[str, Callable[[], Result | None]]


def write_report(
    paths: Sequence[Path] | Path | str,
    decoder_file: Path | None = None,
    progress: Progress = no_progress,
    out: Path | None = None,
) -> Path:
    """Write a report on recordings, or on the latest visit in a study's or subject's folder.

    It gets a new name in the study or, for foreign recordings, in the working folder. `out`
    names another folder, or a file, which may replace an earlier report and nothing else.
    """
    files.check_destination(out)
    covered, notices = files.covered([Path(paths)] if isinstance(paths, Path | str) else paths)
    recordings = [open_recording(path) for path in covered]
    stored = [run for recording in recordings if (run := open_run(recording.path))]
    parts: list[_Part] = [
        ("Recordings", partial(runs.overview, recordings, stored)),
        ("Closed loop", partial(runs.closed_loop, stored)),
        ("Timing", partial(runs.timing, stored)),
        ("Notes", partial(runs.notes, recordings)),
        ("Settings", partial(runs.settings, stored)),
    ]
    sections = []
    for index, (title, make) in enumerate(parts):
        progress(index / len(parts), f"Report: {title}")
        if section := _section(title, make):
            sections.append(section)
    title, subtitle = _heading(recordings, stored)
    simulated = any(recording.simulated for recording in recordings)
    html = page.render(title, " ".join([subtitle, *notices]), simulated, sections)
    return files.save(html, recordings[0].path, stored[-1] if stored else None, out)


def _section(title: str, make: Callable[[], Result | None]) -> page.Section | None:
    try:
        result = make()
        return page.Section.of(result) if result else None
    except Exception as error:  # One part's failure must not cost the others.
        reason = str(error) if isinstance(error, MegbciError) else repr(error)
        return page.Section(Result(title, warnings=(f"This part failed. {reason}",)), None)


def _heading(recordings: Sequence[Recording], stored: Sequence[StoredRun]) -> tuple[str, str]:
    if not stored:
        return ", ".join(recording.path.name for recording in recordings), "Not recorded by megbci."
    subjects = dict.fromkeys(run.paths.participant for run in stored)
    paradigms = (run.header.paradigm for run in stored)
    tasks = dict.fromkeys(p.title or p.name if p else "No task" for p in paradigms)
    when = f"{stored[0].started.astimezone():%Y-%m-%d %H:%M %Z}"
    return (
        f"{', '.join(tasks)}: {', '.join(subjects)}",
        f"{when}, rig: {stored[0].header.rig.name}.",
    )
