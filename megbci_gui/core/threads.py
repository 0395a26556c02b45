"""Share numerical work among the cores. NumPy lets other threads run while it computes."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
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
