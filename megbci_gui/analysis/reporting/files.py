"""Which recordings a report covers, and where it goes."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from megbci_gui.analysis.reporting.page import SIGNATURE
from megbci_gui.core.errors import MegbciError
from megbci_gui.storage.disk import explain_os_errors, write_whole
from megbci_gui.storage.layout import DERIVATIVES
from megbci_gui.storage.runs import StoredRun, open_run
from megbci_gui.storage.study import list_runs, report_path


def covered(paths: Sequence[Path]) -> tuple[list[Path], list[str]]:
    """The recordings, with each folder of runs replaced by its latest session, and notices."""
    files, notices = [], []
    for path in paths:
        runs = [run for fif in (list_runs(path) if path.is_dir() else []) if (run := open_run(fif))]
        if not runs and (path / DERIVATIVES).is_dir():
            raise MegbciError(
                f"{path} holds no finished run. If one was interrupted, run `megbci recover` on it."
            )
        latest = [run.path for run in runs if _session(run) == _session(runs[-1])]
        files += latest or [path]
        if others := len(runs) - len(latest):
            notices.append(
                f"This is the latest session in {path.resolve().name}. For the {others} other runs "
                "there, ask for a report on their files."
            )
    return list(dict.fromkeys(files)), notices


def _session(run: StoredRun) -> tuple[Path, str, str]:
    return run.paths.study, run.header.subject, run.header.session or run.header.visit


def check_destination(out: Path | None) -> None:
    """Refuse to replace any file but an earlier report."""
    if out is None or out.is_dir():
        return
    with explain_os_errors(f"{out} cannot be written", "Choose another name."):
        if not out.parent.is_dir():
            raise MegbciError(f"The folder {out.parent} does not exist. Make it, or name another.")
        if out.exists() and not (out.is_file() and _is_report(out)):
            raise MegbciError(f"{out} exists and is not a megbci report. Choose another name.")


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(SIGNATURE)) in (SIGNATURE.encode(), b"")


def save(html: str, first: Path, run: StoredRun | None, out: Path | None) -> Path:
    """Write the report to `out`, into the run's study, or else into the working folder."""
    with explain_os_errors("The report cannot be written", "Name another place for it."):
        if out is None and run is not None:
            out = report_path(run.paths.study, run.header.subject)
        elif out is None or out.is_dir():
            out = _new_file(out or Path.cwd(), first.stem)
        check_destination(out)
        write_whole(out, html)
    return out


def _new_file(folder: Path, stem: str) -> Path:
    numbers = itertools.count(1)
    while True:
        path = folder / f"{stem}_report-{next(numbers):02}.html"
        with suppress(FileExistsError):
            path.touch(exist_ok=False)
            return path
