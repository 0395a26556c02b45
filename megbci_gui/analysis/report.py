"""One self-contained HTML file on a run, an external recording or a subject's session."""

from collections.abc import Sequence
from pathlib import Path

from megbci_gui.core.types import Progress, no_progress


def write_report(
    paths: Sequence[Path] | Path | str,
    decoder_file: Path | None = None,
    progress: Progress = no_progress,
    out: Path | None = None,
) -> Path:
    """Write a report on recordings, or on the latest session in a study's or subject's folder.

    It gets a new name in the study or, for external recordings, in the working folder. `out`
    names another folder, or a file, which may replace an earlier report and nothing else.
    """
    # The runtime imports this module at every start, and the analyses are slow to import.
    from megbci_gui.analysis.reporting import files
    from megbci_gui.analysis.reporting.contents import Report

    out = out and out.expanduser()  # No shell does this on Windows.
    files.check_destination(out)
    covered, notices = files.covered([Path(paths)] if isinstance(paths, Path | str) else paths)
    report = Report(covered, decoder_file, progress)
    html = report.html(notices)
    return files.save(html, covered[0], report.stored[-1] if report.stored else None, out)
