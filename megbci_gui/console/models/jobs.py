"""The functions that the console runs as jobs.

Each is imported only where it runs, so that the window never waits for those imports.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from megbci_gui.config.rig import Rig
from megbci_gui.core.types import Progress

Classes = dict[str, Sequence[str]]


def _call(name: str, *arguments: object, **keywords: object) -> Any:
    return resolve_name(f"megbci_gui.{name}")(*arguments, **keywords)


def _deferred(name: str) -> Callable[..., Any]:
    return partial(_call, name)


recover = _deferred("storage.export:recover")
enough = _deferred("analysis.enough:enough_data")
verify = _deferred("runtime.replay.verify:verify")
report = _deferred("analysis.report:write_report")
study_progress = _deferred("console.models.work:study_progress")
results = _deferred("analysis.study.report:write_results")
read_grid = _deferred("console.models.study:read_grid")
read_study = _deferred("console.models.study:read_study")
empty_room = _deferred("console.models.work:empty_room")
output_types = _deferred("console.models.work:output_types")
count_labels = _deferred("console.models.work:count_labels")
obstacles = _deferred("console.models.work:obstacles")
analyse = _deferred("console.models.work:analyse")
train = _deferred("console.models.work:train")
evaluate = _deferred("console.models.work:evaluate")
export_predictions = _deferred("console.models.work:export_predictions")


class Finding(NamedTuple):
    """A check's result in words, which the window can receive without importing the checks."""

    name: str
    outcome: str
    detail: str
    remedy: str


def load_runtime() -> None:
    """Import all that a session needs in the window's own process, which takes seconds."""
    for name in ("console.models.session", "dsp.layout", "dsp.spectra", "sources.triggers"):
        import_module(f"megbci_gui.{name}")


def check(rig: Rig, study: Path, headless: bool, progress: Progress) -> list[Finding]:
    """Run the rig check."""
    from megbci_gui.runtime.checks import check_rig

    results = check_rig(rig, study, headless, progress)
    return [Finding(one.name, one.outcome, one.detail, one.remedy) for one in results]


def serve(
    source: str,
    protocol: str,
    port: int | None,
    rig: Rig,
    progress: Progress,
    stop: threading.Event,
) -> None:
    """Its one report of progress is the address at which it can be read."""
    from megbci_gui.runtime import serve as serving

    serving.serve(source, protocol, port, rig, 0, partial(progress, 1.0), stop)
