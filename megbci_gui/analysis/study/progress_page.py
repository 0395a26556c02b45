"""A study's progress as a figure, a page, and a table for R or a spreadsheet."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from megbci_gui.analysis.drawing import GREY, SERIES, ink, legend, row_of_axes
from megbci_gui.analysis.epochs import band_name
from megbci_gui.analysis.reporting.files import check_destination
from megbci_gui.analysis.reporting.page import Section, render
from megbci_gui.analysis.result import Cell, Result, Table
from megbci_gui.analysis.rhythms import RHYTHM_BAND
from megbci_gui.analysis.study.progress import COLUMNS, MEASURES, StudyProgress
from megbci_gui.analysis.study.tidy import table_of
from megbci_gui.analysis.study.trials import Row
from megbci_gui.storage.disk import explain_os_errors, write_whole

_METHOD = (
    f"Modulation depth is the change in {band_name(RHYTHM_BAND)} power from rest, on the same "
    "sensorimotor sensors in every session and with the head mapped to its first place; negative "
    "is desynchronisation. Bars and brackets are 95 % intervals. Hits come from the subject's own "
    "signal, and include any assistance. Runs that are marked bad are left out."
)
_MOST_NAMED = len(SERIES)
_TITLES = {
    "subject": "Subject",
    "arm": "Arm",
    "measure": "Measure",
    "number": "Session",
    "date": "Date",
    **MEASURES,
    "n": "n",
    "mean": "Mean",
    "slope": "Change a session",
    "p_value": "p",
}


def progress_result(found: StudyProgress, subject: str | None = None) -> Result:
    """One subject's course, or all subjects' with the group's."""
    rows = [row for row in found.sessions if subject in (None, row["subject"])]
    trends = [row for row in found.trends if subject in (None, row["subject"])]
    several = len({row["subject"] for row in rows}) > 1
    tables = [_table("Sessions", rows), _table("Trends per session", trends)]
    if several:
        tables += [_table("Group", found.group), _table("Group trends", found.group_trends)]
    result = Result(
        "Progress" if subject is None else f"sub-{subject}",
        " ".join([_trend_text(found.group_trends if several else trends), _METHOD * (not subject)]),
        tuple(table for table in tables if table.rows),
        partial(_plot, rows, found.group if several else []),
        height=2.8,
        warnings=() if subject else tuple(found.notices),
    )
    return result.as_simulated() if any(row["simulated"] for row in rows) else result


def write_progress(found: StudyProgress, folder: Path, name: str) -> tuple[Path, Path]:
    """Write the report and the table, in place of earlier ones."""
    subjects = list(dict.fromkeys(row["subject"] for row in found.sessions))
    parts = [None, *subjects] if len(subjects) > 1 else [None]
    sections = [Section.of(progress_result(found, subject)) for subject in parts]
    simulated = any(row["simulated"] for row in found.sessions)
    about = f"Subjects: {len(subjects)}. Sessions: {len(found.sessions)}."
    report, table = folder / "progress.html", folder / "progress.tsv"
    with explain_os_errors(f"{folder} cannot be written to", "Name another folder with --out."):
        folder.mkdir(parents=True, exist_ok=True)
        check_destination(report)
        write_whole(report, render(f"Progress in {name}", about, simulated, [], sections))
    table_of("Sessions", found.sessions, COLUMNS).save(table)
    return report, table


def _table(title: str, rows: list[Row]) -> Table:
    """The columns that people read, under their titles, with each interval beside its value."""
    keys = [key for key in _TITLES if any(row.get(key) is not None for row in rows)]
    cells = [[_cell(row, key) for key in keys] for row in rows]
    return Table(title, [_TITLES[key] for key in keys], cells)


def _cell(row: Row, key: str) -> Cell:
    value: Cell = row[key]
    prefix = "" if key in ("slope", "mean") else f"{key}_"
    if key == "measure":
        return MEASURES[row[key]]
    if row.get(f"{prefix}low") is None:
        return value
    return f"{value:.3g} ({row[f'{prefix}low']:.3g} to {row[f'{prefix}high']:.3g})"


def _trend_text(trends: list[Row]) -> str:
    sentences = []
    for trend in (each for each in trends if each["measure"] == "modulation_depth"):
        who = "" if "subject" in trend else f" ({trend['arm']}, n = {trend['n']})"
        sure = "too few for an interval"
        if trend["low"] is not None:
            sure = f"95 % interval {trend['low']:+.1f} to {trend['high']:+.1f}"
        sentences.append(f"Depth{who} changes by {trend['slope']:+.1f} points a session; {sure}.")
    return " ".join(sentences)


def _plot(rows: list[Row], group: list[Row], figure: Figure) -> None:
    subjects = list(dict.fromkeys(row["subject"] for row in rows))
    shown = [name for name in MEASURES if any(row[name] is not None for row in rows)]
    for axes, name in zip(row_of_axes(figure, max(len(shown), 1)), shown, strict=False):
        for index, subject in enumerate(subjects):
            own = [row for row in rows if row["subject"] == subject and row[name] is not None]
            points = [
                (r["number"], r[name], r.get(f"{name}_low"), r.get(f"{name}_high")) for r in own
            ]
            named = len(subjects) <= _MOST_NAMED
            style = (
                {"color": SERIES[index], "label": f"sub-{subject}"} if named else {"color": GREY}
            )
            _course(axes, points, 0.04 * (index % _MOST_NAMED), lw=1, ms=3.5, **style)
        for arm in dict.fromkeys(row["arm"] for row in group):
            own = [r for r in group if (r["arm"], r["measure"]) == (arm, name) and r["n"] > 1]
            points = [(r["number"], r["mean"], None, None) for r in own]
            line = "--" if arm == "sham" else "-"
            _course(axes, points, 0, color=ink(), lw=2, ms=0, ls=line, label=f"mean, {arm}")
        axes.axhline(0, color=GREY, lw=0.8)
        axes.set(xlabel="Session", ylabel=MEASURES[name])
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        if name == shown[-1] and len(subjects) > 1:
            legend(axes)


def _course(axes: Axes, points: list[Any], shift: float, **style: Any) -> None:
    """Points are a session's number, a value, and the two ends of its interval or None."""
    if points:
        x, y, low, high = np.array(points, dtype=float).T
        axes.plot(x + shift, y, marker="o", **style)
        axes.vlines(x + shift, low, high, color=style["color"], lw=1, alpha=0.6)
