import os
import select
from contextlib import closing

import pytest

from tests.sources.streams import until


class Terminal:
    """The device's end of a real pseudo-terminal, at a path that survives being replugged."""

    def __init__(self, path):
        self.path = path
        self.plug()

    def plug(self):
        self.received = b""
        self.device, self.host = os.openpty()
        self.path.symlink_to(os.ttyname(self.host))

    def unplug(self):
        self.path.unlink()
        os.close(self.device)
        os.close(self.host)

    def read(self):
        while select.select([self.device], [], [], 0)[0]:
            self.received += os.read(self.device, 4096)
        return self.received

    def expect(self, ending):
        until(lambda: self.read().endswith(ending))

    def close(self):
        if self.path.is_symlink():
            self.unplug()


@pytest.fixture
def terminal(tmp_path):
    if not hasattr(os, "openpty"):
        pytest.skip("this system has no pseudo-terminals")
    with closing(Terminal(tmp_path / "tty")) as opened:
        yield opened
