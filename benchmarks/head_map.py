"""One redraw of the head map, paint included, against `mne.viz.plot_topomap`. Needs a display."""

import itertools

import mne
import numpy as np
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication

from benchmarks.timing import compare, median_seconds
from megbci_gui.console.live.head import Head
from megbci_gui.console.models.scales import Scale
from megbci_gui.console.models.sensors import sensor_groups
from megbci_gui.console.parts.theme import colour_table

SIDE_PIXELS = 300


def main() -> None:
    application = QApplication([])
    _, group = sensor_groups(mne.channels.read_meg_canonical_info("neuromag"))
    x, y = group.positions.T
    maps = [np.sin(3 * x + phase) * np.cos(2 * y - phase) for phase in np.arange(0, 6, 0.3)]
    frames = itertools.cycle(maps)

    head = Head()
    head.set_group(group)
    canvas = FigureCanvasQTAgg(Figure())
    axes = canvas.figure.add_axes((0, 0, 1, 1))
    for place, widget in enumerate((head, canvas)):
        widget.setGeometry(place * (SIDE_PIXELS + 20), 0, SIDE_PIXELS, SIDE_PIXELS)
        widget.show()
        QTest.qWaitForWindowExposed(widget)

    def ours(values: np.ndarray) -> None:
        head.show_values(values, Scale(0, 2, "fT"))
        head.repaint()

    def peer(values: np.ndarray) -> None:
        axes.clear()
        # Without contours, since ours has none.
        options = {"sphere": 1.0, "vlim": (0, 2), "contours": 0, "show": False}
        mne.viz.plot_topomap(values, group.positions, axes=axes, **options)
        canvas.draw()
        canvas.repaint()

    ours(1 + maps[0])
    peer(1 + maps[0])
    difference = largest_difference(head, axes.images[0])
    print(f"Painted colours differ from MNE's map by at most {100 * difference:.1f} % of the scale")
    assert difference < 0.05
    compare(
        "Head-map redraw",
        median_seconds(lambda: ours(1 + next(frames)), 400),
        "mne.viz.plot_topomap",
        median_seconds(lambda: peer(1 + next(frames)), 40),
        target=30,
    )
    application.quit()


def largest_difference(head: Head, image) -> float:
    """Read our painted colours back into values between sensors, and compare with MNE's."""
    painted, theirs = head.grab().toImage(), image.get_array()
    left, right, bottom, top = image.get_extent()
    table = colour_table(signed=False).astype(int)
    differences = []
    for row, column in np.ndindex(theirs.shape):
        x = left + (right - left) * column / (theirs.shape[1] - 1)
        y = bottom + (top - bottom) * row / (theirs.shape[0] - 1)
        place = head.point(x, y)
        nearest = (place - head.place_of(head.site_at(place) or 0)).manhattanLength()
        if np.hypot(x, y) < 0.6 and nearest > 5:
            colour = painted.pixelColor((place * painted.devicePixelRatio()).toPoint()).getRgb()[:3]
            level = np.abs(table - colour).sum(axis=1).argmin()
            differences.append(abs(level / 255 - theirs[row, column] / 2))
    return max(differences)


if __name__ == "__main__":
    main()
