"""A scanner's stream that outlives its connections."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Generic, TypeVar

import mne
import numpy as np

from megbci_gui.core.channels import match_channels
from megbci_gui.core.errors import MegbciError
from megbci_gui.sources.base import Block, Source

_RETRY_SECONDS = 0.1


ConnectionT = TypeVar("ConnectionT", bound=Source)


class NotReadyError(MegbciError):
    """The stream is not there, but may be soon."""


class LiveSource(Generic[ConnectionT]):
    """Reconnects in the background, marks the gap, and keeps the first connection's channels.

    `dial` makes a connection, given the one that broke. A connection is a source whose `read`
    raises `OSError` or `MegbciError` once it has broken.
    """

    def __init__(self, dial: Callable[[ConnectionT | None], ConnectionT], timeout: float) -> None:
        self._dial = dial
        first = _dial_until(dial, time.perf_counter() + timeout)
        self.info: mne.Info = first.info
        self._connection: ConnectionT | None = first
        self._rows: list[int] | None = None  # the connection's row for each of ours; -1 if none
        self._gap: str | None = None
        self._newest_info = first.info
        self._header: mne.Info | None = None  # to be sent with the next block
        self._fresh: ConnectionT | None = None
        self._redialled = threading.Event()
        self._closed = threading.Event()
        self._handover = threading.Lock()

    def read(self, timeout: float) -> Block | None:
        """The next block, or None after `timeout` seconds. A lost stream is dialled again."""
        if self._connection is None:
            deadline = time.perf_counter() + timeout
            if not self._redialled.wait(timeout):
                return None
            self._connection = self._adopt()
            timeout = max(0.0, deadline - time.perf_counter())
        try:
            block = self._connection.read(timeout)
        except (OSError, MegbciError) as error:
            self._gap = self._gap or _as_reason(error)
            broken, self._connection = self._connection, None
            threading.Thread(target=self._redial, args=(broken,), daemon=True).start()
            return None
        return block if block is None else self._conform(block)

    def close(self) -> None:
        with self._handover:
            self._closed.set()
            for connection in (self._connection, self._fresh):
                if connection is not None:
                    connection.close()
            self._connection = self._fresh = None

    def _redial(self, broken: ConnectionT) -> None:
        broken.close()
        while not self._closed.is_set():
            try:
                fresh = self._dial(broken)
            except MegbciError:
                self._closed.wait(_RETRY_SECONDS)
                continue
            with self._handover:
                if self._closed.is_set():
                    fresh.close()
                else:
                    self._fresh = fresh
                    self._redialled.set()
            return

    def _adopt(self) -> ConnectionT:
        fresh = self._fresh
        assert fresh is not None
        if not np.isclose(fresh.info["sfreq"], self.info["sfreq"], rtol=1e-6):
            raise MegbciError(
                f"The stream came back at {fresh.info['sfreq']:g} Hz, not {self.info['sfreq']:g} "
                "Hz. Set the scanner's rate as it was, and start again."
            )
        self._fresh = None
        self._redialled.clear()
        self._rows = None
        if fresh.info.ch_names != self.info.ch_names:
            rows = match_channels(self.info.ch_names, fresh.info.ch_names)
            self._rows = [-1 if row is None else row for row in rows]
            self._gap = f"{self._gap}; its channels changed, and {rows.count(None)} are missing"
        if fresh.info is not self._newest_info:
            self._header = self._newest_info = fresh.info
        return fresh

    def _conform(self, block: Block) -> Block:
        if self._rows is not None:
            missing = np.full((1, block.data.shape[1]), np.nan)
            block = replace(block, data=np.vstack([block.data, missing])[self._rows])
        if self._gap is not None:
            gap = "; ".join(filter(None, (self._gap, block.gap)))
            block = replace(block, gap=gap, header=self._header)
            self._gap = self._header = None
        return block


def _dial_until(dial: Callable[[None], ConnectionT], deadline: float) -> ConnectionT:
    while True:
        try:
            return dial(None)
        except NotReadyError:
            if time.perf_counter() >= deadline:
                raise
            time.sleep(_RETRY_SECONDS)


def _as_reason(error: Exception) -> str:
    if isinstance(error, MegbciError):
        return "the stream sent a damaged message"
    # The connections give their own reasons as plain text; the system's come with a number.
    ours = isinstance(error, ConnectionError) and error.errno is None
    return str(error) if ours else "the connection was lost"
