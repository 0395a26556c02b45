"""Share numerical work among the cores. NumPy lets other threads run while it computes."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import partial
from threading import Event
from typing import TypeVar

from megbci_gui.core.types import Progress, no_progress

ResultT = TypeVar("ResultT")
_MOST_THREADS = 4  # Each may hold a copy of the training data.


def in_threads(
    tasks: Sequence[Callable[[], ResultT]],
    progress: Progress = no_progress,
    activity: str = "",
    parallel: bool = True,
) -> list[ResultT]:
    """The tasks' results, in order. If a task or `progress` raises, the rest are not started."""
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
    try:
        if parallel:
            tasks = [pool.submit(copy_context().run, task).result for task in tasks]
        results: list[ResultT] = []
        for task in tasks:
            progress(len(results) / len(tasks), activity)
            results.append(task())
        return results
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def meanwhile(
    task: Callable[[Progress], ResultT], parallel: bool = True
) -> Iterator[Callable[[], ResultT]]:
    """Run a task beside this block, which is given a function that waits for the result.

    Leaving the block makes the task's `progress` raise. Unless `parallel`, it runs when asked for.
    """
    left = Event()

    def stop_if_left(fraction: float, activity: str) -> None:
        if left.is_set():
            raise CancelledError

    with ThreadPoolExecutor(1) as pool:
        try:
            run = partial(copy_context().run, task, stop_if_left)
            yield pool.submit(run).result if parallel else run
        finally:
            left.set()
