"""Show whether an anatomy lies where the subject's head did."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull

from megbci_gui.analysis.dataset import Dataset
from megbci_gui.analysis.drawing import GREY, SERIES, ink, legend, row_of_axes
from megbci_gui.analysis.result import Result, Table
from megbci_gui.core.types import BoolArray, FloatArray
from megbci_gui.dsp.anatomy import GOOD_FIT_MM, digitised_points
from megbci_gui.dsp.geometry import head_position, sensor_places

_VIEWS = {"From the right": (1, 2), "From behind": (0, 2), "From above": (0, 1)}


def coregistration(dataset: Dataset) -> Result:
    """The digitised points, the anatomy and the sensors, seen from three sides."""
    anatomy, info = dataset.anatomy, dataset.recordings[0].info
    assert anatomy
    sensors, misfits = sensor_places(info, head_position(info)), anatomy.misfit_mm(info)
    points = digitised_points(info)[: len(misfits)]
    caption = "There are no digitised points, or no scalp, to check it by."
    if misfits.size:
        caption = (
            f"The {len(points)} digitised points lie {np.median(misfits):.1f} mm from the scalp "
            f"(median), and at most {misfits.max():.1f} mm."
        )
    surfaces = {"scalp": anatomy.scalp, "inner skull": anatomy.inner_skull}
    rows = np.column_stack([1e3 * points, misfits]).tolist()
    return Result(
        "Coregistration",
        f"{anatomy.name}, in head coordinates. {caption}",
        (Table("Digitised points", ("x (mm)", "y (mm)", "z (mm)", "From the scalp (mm)"), rows),),
        partial(_plot, surfaces, sensors, points, misfits > GOOD_FIT_MM),
        height=3.2,
        warnings=dataset.head_doubts,
    )


def _plot(
    surfaces: dict[str, FloatArray | None],
    sensors: FloatArray,
    points: FloatArray,
    far: BoolArray,
    figure: Figure,
) -> None:
    for axes, (title, plane) in zip(row_of_axes(figure, 3), _VIEWS.items(), strict=True):
        axes.plot(*1e3 * sensors[:, plane].T, ".", ms=2, color=GREY, label="sensors")
        for (name, surface), style in zip(surfaces.items(), ("-", ":"), strict=True):
            if surface is not None:
                rim = surface[ConvexHull(surface[:, plane]).vertices][:, plane]
                axes.plot(*1e3 * np.vstack([rim, rim[:1]]).T, style, color=ink(), lw=1, label=name)
        axes.plot(*1e3 * points[~far][:, plane].T, "o", ms=3, color=SERIES[0], label="points")
        label = f"over {GOOD_FIT_MM:g} mm off"
        axes.plot(*1e3 * points[far][:, plane].T, "x", ms=5, color=SERIES[4], label=label)
        x, y = (f"{'xyz'[axis]} (mm)" for axis in plane)
        axes.set(title=title, xlabel=x, ylabel=y, aspect="equal")
    legend(axes)
