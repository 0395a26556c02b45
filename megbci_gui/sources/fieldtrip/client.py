"""A connection to a FieldTrip buffer."""

import select
import socket

from megbci_gui.core.errors import MegbciError
from megbci_gui.sources.fieldtrip import protocol
from megbci_gui.sources.fieldtrip.protocol import (
    NEVER,
    BufferEvent,
    Command,
    Header,
    ProtocolError,
    Samples,
)


def parse_address(address: str) -> tuple[str, int]:
    """The host and port of `HOST`, `HOST:PORT` or `fieldtrip://HOST:PORT`."""
    host, _, port = address.split("://")[-1].rstrip("/").partition(":")
    port = port or str(protocol.DEFAULT_PORT)
    host_fits = all(0 < len(part) < 64 for part in host.removesuffix(".").split("."))
    if not (host_fits and host.isascii() and port.isdecimal() and 0 < int(port[:6]) < 2**16):
        raise MegbciError(
            f"{address} is not the address of a FieldTrip buffer. Write HOST:PORT, with a port "
            f"from 1 to 65535 (usually {protocol.DEFAULT_PORT})."
        )
    return host, int(port)


class Client:
    """One request at a time. A broken or silent connection raises `OSError`.

    Requests that the buffer refuses, for want of a header or of those samples, return None.
    """

    def __init__(self, host: str, port: int, timeout: float) -> None:
        self._n_unconfirmed = 0
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_STREAM)
        try:
            self._socket.settimeout(timeout)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._socket.connect((host, port))
        except OSError:
            self._socket.close()
            raise

    def header(self) -> Header | None:
        """The buffer's header, or None while it has none."""
        reply = self._get(Command.GET_HDR)
        return None if reply is None else protocol.unpack_header(reply)

    def counts(self) -> tuple[int, int] | None:
        """How many samples and events the buffer has been given."""
        self.start_waiting(0, 0.0)
        return self.finish_waiting()

    def start_waiting(self, sample: int, seconds: float) -> None:
        """Ask for the counts as soon as the buffer has `sample`, or else after `seconds`."""
        self._send(Command.WAIT_DAT, protocol.WAIT.pack(sample, NEVER, round(1e3 * seconds)))

    def has_answer(self, timeout: float) -> bool:
        """Whether a reply comes within `timeout` seconds."""
        return bool(select.select([self._socket], [], [], timeout)[0])

    def finish_waiting(self) -> tuple[int, int] | None:
        """The counts of samples and of events that answer a wait."""
        reply = self._reply(Command.WAIT_OK)
        return None if reply is None else protocol.unpack(protocol.PAIR, reply)

    def samples(self, start: int, stop: int) -> Samples | None:
        """Samples from `start` to before `stop`, shape (n_samples, n_channels); None if gone."""
        reply = self._get(Command.GET_DAT, protocol.PAIR.pack(start, stop - 1))
        return None if reply is None else protocol.unpack_samples(reply)

    def events(self, start: int, stop: int) -> list[BufferEvent] | None:
        """Events from `start` to before `stop`; None if they are gone."""
        reply = self._get(Command.GET_EVT, protocol.PAIR.pack(start, stop - 1))
        return None if reply is None else protocol.unpack_events(reply)

    def post_event(self, event: BufferEvent) -> None:
        """Add an event without waiting for the answer, which `confirm_events` reads."""
        self._send(Command.PUT_EVT, protocol.pack_events([event]))
        self._n_unconfirmed += 1

    def confirm_events(self) -> bool:
        """Whether the buffer took all the events that were posted."""
        count, self._n_unconfirmed = self._n_unconfirmed, 0
        return None not in [self._reply(Command.PUT_OK) for _ in range(count)]

    def close(self) -> None:
        self._socket.close()

    def _get(self, command: Command, payload: bytes = b"") -> bytearray | None:
        self._send(command, payload)
        return self._reply(Command.GET_OK)

    def _send(self, command: Command, payload: bytes) -> None:
        self._socket.sendall(protocol.pack_message(command, payload))

    def _reply(self, success: Command) -> bytearray | None:
        answer, reply = protocol.receive_message(self._socket)
        if answer == success:
            return reply
        if answer == success + 1:  # Each kind of refusal is numbered after its success.
            return None
        raise ProtocolError(f"the answer {answer:#x} where {success.name} was due")
