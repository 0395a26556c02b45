"""A FieldTrip buffer on loopback, for rehearsing with no scanner."""

import select
import socket
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import replace

import mne
import numpy as np

from megbci_gui.core.errors import MegbciError
from megbci_gui.sources.base import Block
from megbci_gui.sources.fieldtrip import protocol
from megbci_gui.sources.fieldtrip.header import header_for
from megbci_gui.sources.fieldtrip.protocol import BufferEvent, Command
from megbci_gui.sources.head_position import to_megin

_HOST = "127.0.0.1"
_RING_BYTES = 64 * 2**20
_EVENTS_HELD = 10_000


class _Buffer:
    """The newest samples and events, and the answer to each request."""

    def __init__(self, info: mne.Info) -> None:
        self._header = header_for(info)
        self._ring = np.empty((_RING_BYTES // 4 // info["nchan"], info["nchan"]), "<f4")
        self._events: deque[BufferEvent] = deque(maxlen=_EVENTS_HELD)
        self._n_samples = self._n_events = 0
        self._put_at = time.perf_counter()
        self._closed = False
        self._changed = threading.Condition()

    def put(self, block: Block) -> None:
        events = [BufferEvent(marker.offset, "marker", marker.label) for marker in block.markers]
        if block.dev_head_t is not None:
            values = " ".join(f"{value:.8f}" for value in to_megin(block.dev_head_t))
            events.append(BufferEvent(0, protocol.HEAD_POSITION, values))
        with self._changed:
            if block.gap is not None:
                # A buffer has no way to mark a gap but to start again, as a scanner would.
                self._n_samples = self._n_events = 0
                self._events.clear()
            for event in events:
                self._add(replace(event, sample=max(0, self._n_samples + event.sample)))
            stop = self._n_samples + block.data.shape[1]
            self._ring[np.arange(self._n_samples, stop) % len(self._ring)] = block.data.T
            self._n_samples, self._put_at = stop, time.perf_counter()
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def answer(self, command: int, request: bytearray) -> bytes:
        with self._changed:
            match command:
                case Command.WAIT_DAT if len(request) == protocol.WAIT.size:
                    return protocol.pack_message(Command.WAIT_OK, self._wait(request))
                case Command.GET_HDR | Command.GET_DAT | Command.GET_EVT:
                    if reply := self._get(command, request):
                        return protocol.pack_message(Command.GET_OK, reply)
                case Command.PUT_EVT | Command.PUT_EVT_NO_REPLY:
                    for event in protocol.unpack_events(request):
                        self._add(event)
                    answered = command == Command.PUT_EVT
                    return protocol.pack_message(Command.PUT_OK) if answered else b""
        # Each group of requests has its refusal at 5. Clients may not change the data.
        return protocol.pack_message(command & 0xFF00 | 5)

    def _add(self, event: BufferEvent) -> None:
        if event.sample == protocol.NOW:
            since = (time.perf_counter() - self._put_at) * self._header.sfreq
            event = replace(event, sample=self._n_samples + int(since))
        self._events.append(event)
        self._n_events += 1

    def _wait(self, request: bytearray) -> bytes:
        n_samples, n_events, milliseconds = protocol.WAIT.unpack(request)
        self._changed.wait_for(
            lambda: self._n_samples > n_samples or self._n_events > n_events or self._closed,
            min(milliseconds / 1e3, 3600),
        )
        return protocol.PAIR.pack(self._n_samples, self._n_events)

    def _get(self, command: int, request: bytearray) -> bytes:
        if command == Command.GET_HDR:
            counted = replace(self._header, n_samples=self._n_samples, n_events=self._n_events)
            return protocol.pack_header(counted)
        if command == Command.GET_EVT:
            wanted = _selection(request, self._n_events, len(self._events))
            return protocol.pack_events(self._events[index - self._n_events] for index in wanted)
        if wanted := _selection(request, self._n_samples, len(self._ring)):
            rows = np.arange(wanted.start, wanted.stop) % len(self._ring)
            return protocol.pack_samples(self._ring[rows])
        return b""


def _selection(request: bytearray, count: int, capacity: int) -> range:
    """The items that a request asks for; none unless all of them are held."""
    oldest = max(0, count - capacity)
    first, last = protocol.unpack(protocol.PAIR, request) if request else (oldest, protocol.NEVER)
    stop = count if last == protocol.NEVER else last + 1
    return range(first, stop) if oldest <= first and stop <= count else range(0)


class FieldTripServer:
    """Offers the blocks that it is given, as neuromag2ft would. Port 0 picks a free one."""

    def __init__(self, info: mne.Info, port: int) -> None:
        self._buffer = _Buffer(info)
        try:
            self._listener = socket.create_server((_HOST, port))
        except (OSError, OverflowError) as error:
            raise MegbciError(
                f"Cannot serve on port {port} ({error}). Stop the program that uses it, or "
                "choose another from 1024 to 65535 with --port."
            ) from error
        self.spec = f"fieldtrip://{_HOST}:{self._listener.getsockname()[1]}"
        self._clients: dict[socket.socket, threading.Thread] = {}
        self._closed = threading.Event()
        self._acceptor = threading.Thread(target=self._accept, name="buffer", daemon=True)
        self._acceptor.start()

    def push(self, block: Block) -> None:
        """Offer a block to the clients."""
        self._buffer.put(block)

    def close(self) -> None:
        self._closed.set()
        self._acceptor.join()
        self._listener.close()
        self._buffer.close()
        for client, thread in self._clients.copy().items():
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
            thread.join(1.0)  # On Windows, a read may go on until the client hangs up.

    def _accept(self) -> None:
        while not self._closed.is_set():
            if select.select([self._listener], [], [], 0.1)[0]:
                with suppress(OSError):
                    client, _ = self._listener.accept()
                    thread = threading.Thread(target=self._talk, args=(client,), daemon=True)
                    self._clients[client] = thread
                    thread.start()

    def _talk(self, client: socket.socket) -> None:
        with client, suppress(OSError, MegbciError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                client.sendall(self._buffer.answer(*protocol.receive_message(client)))
        del self._clients[client]
