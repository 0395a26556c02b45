"""A buffer that behaves like FieldTrip's own server, sharing no code with our client."""

import socket
import struct
import threading
from contextlib import suppress

import numpy as np

TYPE_CODES = {"u1": 1, "u2": 2, "u4": 3, "u8": 4, "i1": 5, "i2": 6, "i4": 7, "i8": 8}
TYPE_CODES |= {"f4": 9, "f8": 10}


def names_chunk(names):
    return (1, b"".join(name.encode() + b"\0" for name in names))


def event_bytes(sample, kind, value):
    code, count, content = 0, None, value
    if isinstance(value, str):
        content = value.encode()
    else:
        code, count, content = TYPE_CODES[value.dtype.str[1:]], value.size, value.tobytes()
    sizes = (0, len(kind), code, count or len(content))
    fields = struct.pack("<4I3iI", *sizes, sample, 0, 0, len(kind) + len(content))
    return fields + kind.encode() + content


class StockBuffer:
    """Holds `ring` samples and 100 events, and sends each reply as two writes with Nagle on."""

    def __init__(self, ring=100_000):
        self.ring = ring
        self.header = None
        self.posted = []  # the payloads of events that clients have put
        self.answering = threading.Event()
        self.answering.set()
        self._changed = threading.Condition()
        self._clients = []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(0.05)
        self._open = True
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.spec = f"fieldtrip://{self.address}"
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def start(self, n_channels, sfreq=1000.0, dtype="f4", chunks=(), data=None):
        with self._changed:
            self.header = (n_channels, sfreq, dtype, chunks)
            self.rows, self.events = [], []
            if data is not None:
                self.put(data)

    def put(self, data):
        """Add samples, shape (n_channels, n_samples)."""
        with self._changed:
            self.rows += [row.tobytes() for row in np.asarray(data).T.astype(self.header[2])]
            self._changed.notify_all()

    def put_event(self, sample, kind, value):
        with self._changed:
            self.events.append(event_bytes(sample, kind, value))

    def hang_up(self):
        while self._clients:
            with suppress(OSError):
                self._clients.pop().shutdown(socket.SHUT_RDWR)

    def close(self):
        self._open = False
        self._acceptor.join()
        self._listener.close()
        self.hang_up()
        self.answering.set()

    def _accept(self):
        while self._open:
            with suppress(TimeoutError):
                client, _ = self._listener.accept()
                client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 16384)
                self._clients.append(client)
                threading.Thread(target=self._talk, args=(client,), daemon=True).start()

    def _talk(self, client):
        with client, client.makefile("rb") as requests, suppress(OSError, struct.error):
            while True:
                _, command, size = struct.unpack("<HHI", requests.read(8))
                request = requests.read(size)
                with self._changed:
                    answer, payload = self._answer(command, request)
                self.answering.wait()
                if answer:
                    client.sendall(struct.pack("<HHI", 1, answer, len(payload)))
                    client.sendall(payload)

    def _answer(self, command, request):
        if self.header is None:
            return (command & 0xF00) + 5, b""
        if command == 0x103:
            self.posted.append(request)
            return 0x104, b""
        if command == 0x402:
            samples, _, milliseconds = struct.unpack("<III", request)
            self._changed.wait_for(lambda: len(self.rows) > samples, milliseconds / 1e3)
            return 0x404, struct.pack("<II", len(self.rows), len(self.events))
        n_channels, sfreq, dtype, chunks = self.header
        if command == 0x201:
            packed = b"".join(struct.pack("<II", kind, len(data)) + data for kind, data in chunks)
            counts = (n_channels, len(self.rows), len(self.events))
            return 0x204, struct.pack(
                "<3If2I", *counts, sfreq, TYPE_CODES[dtype], len(packed)
            ) + packed
        first, last = struct.unpack("<II", request)
        items, held = (self.rows, self.ring) if command == 0x202 else (self.events, 100)
        if not len(items) - held <= first <= last < len(items):
            return 0x205, b""
        content = b"".join(items[first : last + 1])
        if command == 0x203:
            return 0x204, content
        shape = (n_channels, last + 1 - first)
        return 0x204, struct.pack("<4I", *shape, TYPE_CODES[dtype], len(content)) + content
