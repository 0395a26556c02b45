"""Measure and print a comparison."""

import time
from collections.abc import Callable
from statistics import median


def median_seconds(function: Callable[[], object], repeats: int) -> float:
    """The median time of a call."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return median(times)


def compare(work: str, ours: float, peer_name: str, peer: float, target: float) -> None:
    """Print both times, and whether ours is at least `target` times faster."""
    verdict = "met" if peer / ours >= target else "MISSED"
    print(
        f"{work}: megbci {1e3 * ours:.4g} ms, {peer_name} {1e3 * peer:.4g} ms, "
        f"{peer / ours:.1f}x (target {target:g}x, {verdict})",
        flush=True,
    )
