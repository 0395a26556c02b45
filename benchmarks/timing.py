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


def medians_in_turn(
    ours: Callable[[], object], peer: Callable[[], object], repeats: int
) -> tuple[float, float]:
    """The median time of each, over short turns, since a machine's speed wanders."""
    turns = [(median_seconds(ours, repeats), median_seconds(peer, repeats)) for _ in range(41)]
    return median(turn[0] for turn in turns), median(turn[1] for turn in turns)


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def compare(work: str, ours: float, peer_name: str, peer: float, target: float) -> None:
    """Print both times, and whether ours is at least `target` times faster."""
    print(
        f"{work}: megbci {1e3 * ours:.4g} ms, {peer_name} {1e3 * peer:.4g} ms, "
        f"{peer / ours:.3g}x (target {target:g}x, {verdict(peer / ours >= target)})",
        flush=True,
    )
