"""The paths of the joystick and, in closed loop, of the cursor that the subject saw."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from megbci_gui.analysis.dataset import Dataset
from megbci_gui.analysis.drawing import SERIES, legend, row_of_axes
from megbci_gui.analysis.result import Cell, Result, Table
from megbci_gui.config.paradigm import make_task
from megbci_gui.core.control import OUTPUT_NAMES
from megbci_gui.core.events import GAP
from megbci_gui.core.types import FloatArray
from megbci_gui.storage.decoder_archive import stored_output_type
from megbci_gui.storage.recording import JoystickTrace, Recording
from megbci_gui.storage.runs import open_run
from megbci_gui.tasks.center_out_settings import CenterOutSettings
from megbci_gui.tasks.directions import DIRECTIONS
from megbci_gui.tasks.scene import Circle

_RATE = 30
_TURN = np.linspace(0, 2 * np.pi, 48)
_UNITS = {"Joystick": "share of its range", "Cursor": "degrees"}


class _Path(NamedTuple):
    run: str
    trial: int
    label: str
    times: FloatArray
    points: FloatArray  # (n, 2)


def has_paths(dataset: Dataset) -> bool:
    """Whether the recordings hold any movement to draw."""
    if dataset.output_type not in ("direction", "velocity", "trajectory"):
        return False
    return any(_moved(each.joystick) or _was_steered(each) for each in dataset.recordings)


def trajectories(dataset: Dataset) -> Result:
    """The joystick's and the cursor's paths, with their targets."""
    traces = {
        "Joystick": [r.joystick if _moved(r.joystick) else None for r in dataset.recordings],
        "Cursor": [_cursor(recording) for recording in dataset.recordings],
    }
    paths = {name: own for name in traces if (own := _paths(dataset, traces[name]))}
    tables = []
    for name, own in paths.items():
        rows: list[list[Cell]] = [
            [path.run, path.trial, path.label, *row]
            for path in own
            for row in np.column_stack([path.times, path.points]).round(4).tolist()
        ]
        axes = (f"{axis} ({_UNITS[name]})" for axis in "xy")
        tables.append(Table(f"{name} paths", ("Run", "Trial", "Class", "Time (s)", *axes), rows))
    cursor = " The cursor is the one that the subject saw, with any assistance or sham feedback."
    return Result(
        "Trajectories",
        "Each unspoilt trial from its cue to its end." + cursor * ("Cursor" in paths),
        tuple(tables),
        partial(_plot, paths, _targets(dataset)) if paths else None,
        height=3.6,
    )


def _moved(trace: JoystickTrace | None) -> bool:
    return trace is not None and bool(np.ptp(trace.positions, axis=0).max() > 0.1)


def _was_steered(recording: Recording) -> bool:
    return (run := open_run(recording.path)) is not None and run.decoder_file is not None


def _cursor(recording: Recording) -> JoystickTrace | None:
    """Where the cursor was. Version 1 did not log that, so its task is stepped through again."""
    if recording.cursor is not None:
        return recording.cursor
    run = open_run(recording.path)
    if run is None or run.decoder_file is None or (paradigm := run.header.paradigm) is None:
        return None
    header, output_type = run.header, stored_output_type(run.decoder_file)
    task = make_task(paradigm, header.step, header.seed, output_type, header.revision)
    places = {}
    for frame in run.frames():
        if isinstance(cursor := task.step(frame.inputs).scene.find("cursor"), Circle):
            places[frame.sample] = cursor.centre
    return JoystickTrace(np.array([*places]), np.array([*places.values()])) if places else None


def _paths(dataset: Dataset, traces: list[JoystickTrace | None]) -> list[_Path]:
    paths = []
    trials = ((run, trial) for run, own in enumerate(dataset.cued) for trial in own)
    for run, trial in trials:
        if trial.dropped not in (None, GAP) or (trace := traces[run]) is None:
            continue
        recording = dataset.recordings[run]
        stop = trial.stop - 1 if trial.outcome is None else trial.outcome
        inside = np.flatnonzero((trace.samples >= trial.cue) & (trace.samples <= stop))
        times = (trace.samples[inside] - trial.cue) / recording.sfreq
        kept = np.unique((times * _RATE).astype(int), return_index=True)[1]
        if kept.size:
            name, points = recording.path.name, trace.positions[inside[kept]]
            paths.append(_Path(name, trial.number, str(trial.label), times[kept], points))
    return paths


def _targets(dataset: Dataset) -> dict[str, list[tuple[str, FloatArray, float]]]:
    """For each kind of path, the label, centre and radius of each target in that path's unit."""
    paradigm = dataset.recordings[0].paradigm
    if paradigm is None or not isinstance(task := paradigm.task, CenterOutSettings):
        return {}
    return {
        name: [
            (label, np.multiply(way, task.distance_degrees / unit), task.target_degrees / 2 / unit)
            for label, way in DIRECTIONS.items()
        ]
        for name, unit in (("Joystick", task.joystick_degrees), ("Cursor", 1.0))
    }


def _plot(
    paths: dict[str, list[_Path]],
    targets: dict[str, list[tuple[str, FloatArray, float]]],
    figure: Figure,
) -> None:
    found = {path.label for own in paths.values() for path in own}
    labels = [name for name in OUTPUT_NAMES["direction"] if name in found] or sorted(found)
    for axes, (name, own) in zip(row_of_axes(figure, len(paths)), paths.items(), strict=True):
        for label, colour in zip(labels, SERIES, strict=False):
            pieces = [np.vstack([p.points, [np.nan, np.nan]]) for p in own if p.label == label]
            axes.plot(*np.vstack([np.empty((0, 2)), *pieces]).T, color=colour, lw=0.9, alpha=0.8)
        reach = max(max(np.abs(path.points).max() for path in own), 0.1)
        for label, centre, radius in targets.get(name, ()):
            colour = SERIES[labels.index(label)] if label in labels else "0.6"
            ring = centre + radius * np.column_stack([np.cos(_TURN), np.sin(_TURN)])
            axes.fill(*ring.T, color=colour, alpha=0.25, lw=0)
            reach = max(reach, np.abs(ring).max())
        reach *= 1.08
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", title=name)
        axes.set(xlabel=f"x ({_UNITS[name]})", ylabel=f"y ({_UNITS[name]})")
    if len(labels) > 1:
        legend(axes, labels)
