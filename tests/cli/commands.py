"""Run `megbci` as a user would."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
from click.testing import CliRunner

from megbci_gui.cli.main import megbci
from tests.systems import IS_WINDOWS

_SIGNALS = {"Ctrl-C": "SIGINT", "close": "SIGHUP", "SIGTERM": "SIGTERM"}


def invoke(*arguments):
    """A command in this process, which saves the seconds of importing."""
    environment = dict(os.environ)
    try:
        return CliRunner().invoke(megbci, [str(a) for a in arguments], catch_exceptions=False)
    finally:
        os.environ.clear()
        os.environ.update(environment)


def facts(*arguments):
    result = invoke(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def refusal(*arguments):
    result = invoke(*arguments)
    assert result.exit_code != 0
    assert "Traceback" not in result.stderr
    return result.stderr


class Command:
    """A command in a terminal of its own."""

    def __init__(self, folder, *arguments, without=()):
        folder.mkdir(parents=True, exist_ok=True)
        self._out, self._err = folder / "stdout.txt", folder / "stderr.txt"
        environment = {key: value for key, value in os.environ.items() if key not in without}
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = psutil.Popen(
                [sys.executable, "-m", "megbci_gui", *map(str, arguments), "--json"],
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                cwd=folder,
                env=environment,
                start_new_session=True,
                creationflags=subprocess.CREATE_NO_WINDOW if IS_WINDOWS else 0,
            )
        self._seen = {self.process}

    @property
    def stderr(self):
        return self._err.read_text(errors="replace")

    @property
    def facts(self):
        return json.loads(self._out.read_text())

    def family(self):
        """Every process of this command that has been seen and is still running."""
        for process in list(self._seen):
            with suppress(psutil.Error):
                self._seen.update(process.children(recursive=True))
        return [process for process in self._seen if _running(process)]

    def holder(self, name):
        """The process that has open a file whose path ends in `name`."""
        for process in self.family():
            with suppress(OSError, psutil.Error):
                if any(path.endswith(name) for path in _open_paths(process)):
                    return process
        if IS_WINDOWS:
            time.sleep(1)  # Asking is so costly there that it would starve the command.
        return None

    def at_terminal(self, action):
        """Press `Ctrl-C` or `Ctrl-Break`, `close` the terminal, or send `SIGTERM` to all in it."""
        if IS_WINDOWS:
            helper = Path(__file__).with_name("at_the_terminal.py")
            subprocess.run([sys.executable, helper, action, str(self.process.pid)], check=True)
        else:
            os.killpg(self.process.pid, getattr(signal, _SIGNALS[action]))

    def stop(self):
        """Ask it to end, as a program would."""
        if IS_WINDOWS:
            self.at_terminal("Ctrl-C")
        else:
            self.process.terminate()

    def until(self, condition):
        deadline = time.monotonic() + 300
        while not (result := condition()):
            assert self.family() or condition(), self.stderr
            assert time.monotonic() < deadline, self.stderr
            time.sleep(0.1)
        return result

    def wait(self):
        """The exit code, once no process of the command is left."""
        self.until(lambda: not self.family())
        assert "Traceback" not in self.stderr
        return self.process.wait()

    def close(self):
        for process in self.family():
            with suppress(psutil.Error):
                process.kill()
        self.process.wait()


def _open_paths(process):
    if sys.platform == "linux":  # with devices, which psutil leaves out
        return [str(fd.readlink()) for fd in Path(f"/proc/{process.pid}/fd").iterdir()]
    return [file.path for file in process.open_files()]


def _running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
