"""The console started as a desktop starts it, with no terminal."""

import configparser
import os
import shlex
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from megbci_gui.display.desktop import has_display
from megbci_gui.storage.runs import open_run
from megbci_gui.storage.study import list_runs
from tests.cli.commands import facts, refusal
from tests.sources.streams import until
from tests.systems import IS_WINDOWS

pytestmark = pytest.mark.skipif(sys.platform == "darwin", reason="macOS gets no shortcut")
WINDOWED_PYTHON = Path(sys.executable).with_name("pythonw.exe")


@pytest.fixture
def log(tmp_path, monkeypatch):
    for name in ("APPDATA", "XDG_CONFIG_HOME"):
        monkeypatch.setenv(name, str(tmp_path))
    return tmp_path / "megbci" / "console.log"


@pytest.fixture
def double_click(tmp_path, log):
    """Starts what a new shortcut holds."""
    folder = tmp_path / "Área de Trabalho"
    folder.mkdir()
    command, started = command_in(facts("shortcut", folder)["path"]), []

    def start():
        started.append(psutil.Popen(command, cwd=folder))
        return started[-1]

    yield start
    for process in started:
        with suppress(psutil.Error):
            for each in (*process.children(), process):
                each.kill()
        process.wait()


def command_in(shortcut):
    if IS_WINDOWS:
        import pythoncom
        from win32com.shell import shell

        link = pythoncom.CoCreateInstance(
            shell.CLSID_ShellLink, None, pythoncom.CLSCTX_INPROC_SERVER, shell.IID_IShellLink
        )
        link.QueryInterface(pythoncom.IID_IPersistFile).Load(shortcut)
        assert Path(link.GetIconLocation()[0]).read_bytes().startswith(b"\0\0\1\0")
        assert Path(link.GetPath(0)[0]) == WINDOWED_PYTHON
        return [WINDOWED_PYTHON, *link.GetArguments().split()]
    entry = configparser.ConfigParser(interpolation=None)
    entry.read(shortcut, "utf-8")
    assert Path(entry["Desktop Entry"]["Icon"]).exists()
    assert not entry.getboolean("Desktop Entry", "Terminal")
    return shlex.split(entry["Desktop Entry"]["Exec"])


def windows_of(process):
    """The handles of its visible windows that have our name."""
    if not IS_WINDOWS:
        search = ["xdotool", "search", "--all", "--onlyvisible", "--pid", str(process.pid)]
        return subprocess.run([*search, "--name", "megbci"], capture_output=True).stdout.split()
    import win32gui
    import win32process

    family, found = {p.pid for p in (process, *process.children())}, []
    win32gui.EnumWindows(lambda handle, _: found.append(handle), None)
    return [
        handle
        for handle in found
        if win32process.GetWindowThreadProcessId(handle)[1] in family
        and win32gui.IsWindowVisible(handle)
        and "megbci" in win32gui.GetWindowText(handle)
    ]


def close(process):
    if IS_WINDOWS:
        import win32con
        import win32gui

        win32gui.PostMessage(windows_of(process)[0], win32con.WM_CLOSE, 0, 0)
    else:
        process.terminate()


@pytest.mark.skipif(not has_display(), reason="needs a display; use `make test`")
def test_the_shortcut_opens_the_console(double_click, log):
    console = double_click()
    until(lambda: windows_of(console) or console.poll() is not None)
    close(console)
    assert console.wait(120) == 0
    assert log.read_text("utf-8").startswith("Started at")
    assert "Traceback" not in log.read_text("utf-8")


@pytest.mark.skipif(not has_display(), reason="needs a display; use `make test`")
def test_a_broken_installation_is_shown_in_a_window_and_logged(
    double_click, log, tmp_path, monkeypatch
):
    (tmp_path / "pyqtgraph.py").write_text("raise ImportError('DLL load failed')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    console = double_click()
    until(lambda: windows_of(console) or console.poll() is not None)
    assert console.poll() is None
    assert "ImportError: DLL load failed" in log.read_text("utf-8")


@pytest.mark.skipif(not IS_WINDOWS, reason="only Windows starts programs with no streams")
def test_a_run_is_recorded_and_saved_by_processes_that_have_no_streams(tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_LOGGING_LEVEL", "INFO")  # so that every process has something to say
    record = ["record", "--source", "sim:ctf151", "--seconds", "1", "--out", tmp_path]
    none = subprocess.STARTUPINFO(dwFlags=subprocess.STARTF_USESTDHANDLES)
    none.hStdInput = none.hStdOutput = none.hStdError = 0
    subprocess.run([WINDOWED_PYTHON, "-m", "megbci_gui", *record], startupinfo=none, check=True)
    assert [open_run(path).footer.ending for path in list_runs(tmp_path)] == ["complete"]


def test_a_missing_folder_is_refused(tmp_path):
    assert "is not a folder" in refusal("shortcut", tmp_path / "absent")
