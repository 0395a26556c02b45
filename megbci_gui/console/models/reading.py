"""Opening files without holding up the window."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from megbci_gui.core.errors import MegbciError


class Reading:
    """Like `runtime.jobs.Job`, but in a thread, for a result that cannot leave its process."""

    fraction = 0.0

    def __init__(self, read: Callable[[], object], activity: str = "Reading…") -> None:
        self.activity = activity
        self._future: Future[object] = Future()
        self.result: Any = None
        self.error: str | None = None
        threading.Thread(target=self._run, args=(read,), daemon=True).start()

    def poll(self) -> bool:
        if not self._future.done():
            return False
        failure = self._future.exception()
        if failure is None:
            self.result = self._future.result()
        elif isinstance(failure, MegbciError | OSError):
            self.error = str(failure)
        else:
            self.error = f"The file could not be read ({type(failure).__name__}: {failure})."
        return True

    def cancel(self) -> None:
        """Reading changes nothing, so it is left to end unheeded."""

    def _run(self, read: Callable[[], object]) -> None:
        try:
            self._future.set_result(read())
        except Exception as error:
            self._future.set_exception(error)
