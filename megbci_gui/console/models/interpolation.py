"""From values at sensors to an image of the head, by one matrix product."""

import numpy as np

from megbci_gui.core.types import FloatArray

PIXELS = 56


def spline_matrix(positions: FloatArray, radius: float) -> FloatArray:
    """Thin-plate weights, shape (PIXELS², n_sites), for a square image with its top row first.

    `positions` has shape (n_sites, 2); the image reaches `radius` from the origin each way.
    """
    ticks = radius * (2 * (np.arange(PIXELS) + 0.5) / PIXELS - 1)
    pixels = np.stack(np.meshgrid(ticks, -ticks), axis=-1).reshape(-1, 2)
    n = len(positions)
    system = np.zeros((n + 3, n + 3))
    system[:n] = _basis(positions, positions)
    system[n:, :n] = system[:n, n:].T
    # The pseudo-inverse also copes with sensors that lie in a line.
    weights = _basis(pixels, positions) @ np.linalg.pinv(system, hermitian=True)[:, :n]
    return np.ascontiguousarray(weights, dtype=np.float32)


def _basis(points: FloatArray, centres: FloatArray) -> FloatArray:
    squared = ((points[:, None] - centres[None]) ** 2).sum(axis=-1)
    radial = squared * np.log(np.maximum(squared, 1e-30))
    return np.column_stack([radial, np.ones(len(points)), points])


def covered_outline(positions: FloatArray, margin: float) -> FloatArray:
    """The sensors' convex hull grown by `margin`, shape (n, 2). Nothing is drawn beyond it."""
    angles = np.linspace(0, 2 * np.pi, 180, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    outermost = positions[np.argmax(directions @ positions.T, axis=1)]
    outline: FloatArray = outermost + margin * directions
    return outline
