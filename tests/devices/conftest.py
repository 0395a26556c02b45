import os
import select
import socket
from contextlib import closing

import pytest

from tests.sources.streams import until

if os.name == "nt":
    import _winapi

    from serial import win32


class PseudoTerminal:
    """The device's end of a real pseudo-terminal, at a path that survives being replugged."""

    def __init__(self, path):
        self.path = path
        self.plug()

    def plug(self):
        self.received, self.is_plugged = b"", True
        self._connect()

    def unplug(self):
        self.is_plugged = False
        self._disconnect()

    def read(self):
        while select.select([self.device], [], [], 0)[0]:
            self.received += self._receive()
        return self.received

    def expect(self, ending):
        until(lambda: self.read().endswith(ending))

    def close(self):
        if self.is_plugged:
            self.unplug()

    def write(self, message):
        os.write(self.device, message)

    def runs_at(self, baud):
        import termios

        return termios.tcgetattr(self.host)[5] == getattr(termios, f"B{baud}")

    def _receive(self):
        return os.read(self.device, 4096)

    def _connect(self):
        self.device, self.host = os.openpty()
        self.path.symlink_to(os.ttyname(self.host))

    def _disconnect(self):
        self.path.unlink()
        os.close(self.device)
        os.close(self.host)


class ComPort(PseudoTerminal):
    """The same under Wine, where `path` is a name such as COM10. See `com_ports.py`."""

    def __init__(self, path):
        if "MEGBCI_TEST_COM" not in os.environ:
            pytest.skip("Windows has no pseudo-terminals; `make test-windows` lends it Linux's")
        super().__init__("")

    def write(self, message):
        self.device.sendall(message)

    def runs_at(self, baud):
        state = win32.DCB()
        name, existing = rf"\\.\{self.path}", _winapi.OPEN_EXISTING
        port = _winapi.CreateFile(name, _winapi.GENERIC_READ, 0, 0, existing, 0, 0)
        win32.GetCommState(port, state)
        _winapi.CloseHandle(port)
        return state.BaudRate == baud

    def _receive(self):
        return self.device.recv(4096)

    def _connect(self):
        self.device = socket.socket()
        self.device.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        self.device.connect(("127.0.0.1", int(os.environ["MEGBCI_TEST_COM"])))
        self.write(f"{self.path}\n".encode())
        self.path = self._receive().decode().strip()

    def _disconnect(self):
        with self.device:
            self.device.shutdown(socket.SHUT_WR)
            while self._receive():  # The other end closes once the port is gone.
                pass


Terminal = PseudoTerminal if os.name == "posix" else ComPort


@pytest.fixture
def terminal(tmp_path):
    with closing(Terminal(tmp_path / "tty")) as opened:
        yield opened
