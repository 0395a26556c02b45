"""Faults injected into the real processes of a command."""

import os
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress

import mne
import numpy as np
import psutil
import pytest

from megbci_gui import open_recording, verify
from megbci_gui.sources.base import Block
from megbci_gui.sources.fieldtrip.server import FieldTripServer
from megbci_gui.storage.runs import open_run
from megbci_gui.storage.study import list_runs
from tests.cli.commands import facts
from tests.devices.conftest import Terminal
from tests.systems import IS_WINDOWS, IS_WINE

pytestmark = pytest.mark.skipif(sys.platform == "darwin", reason="macOS has no /proc")
SFREQ = 1000


class Counter:
    """A scanner whose samples are their own numbers."""

    def __init__(self, names=("A", "B"), port=0, first=0):
        self.sent = first
        self._names = names
        self._server = FieldTripServer(mne.create_info(list(names), SFREQ, "misc"), port)
        self.spec = self._server.spec
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def _run(self):
        while not self._stop.wait(0.02):
            numbers = np.arange(self.sent, self.sent + 20, dtype=float)
            self._server.push(Block(np.tile(numbers, (len(self._names), 1)), time.perf_counter()))
            self.sent += 20

    def close(self):
        if not self._stop.is_set():
            self._stop.set()
            self._thread.join()
            self._server.close()


@pytest.fixture
def scanner():
    with closing(Counter()) as counter:
        yield counter


@pytest.fixture
def study(tmp_path):
    return tmp_path / "study"


def record(start, scanner, study, seconds=600):
    return start("record", "--source", scanner.spec, "--seconds", seconds, "--out", study)


def await_samples(command, scanner, seconds):
    command.until(lambda: command.holder("run.journal"))
    wanted = scanner.sent + seconds * SFREQ
    command.until(lambda: scanner.sent >= wanted)


def is_spawned(process):
    with suppress(psutil.Error):
        return "--multiprocessing-fork" in process.cmdline()


def presenter_of(command, box):
    if not IS_WINDOWS:
        return command.holder(os.ttyname(box.host))
    urgent = {p for p in command.family() if p.nice() == psutil.HIGH_PRIORITY_CLASS}
    [presenter] = urgent - {command.holder("run.journal")}
    return presenter


def unbroken_numbers(path):
    numbers = mne.io.read_raw_fif(path, verbose="error").get_data()[0]
    assert (np.diff(numbers) == 1).all()
    return numbers


def test_killing_every_process_loses_at_most_a_second(start, scanner, study):
    command = record(start, scanner, study)
    await_samples(command, scanner, 2)
    sent = scanner.sent
    command.close()
    command.wait()
    [run] = facts("recover", study)["runs"]
    assert run["ending"] == "interrupted"
    assert unbroken_numbers(run["path"])[-1] >= sent - SFREQ
    assert facts("recover", study)["runs"] == []


@pytest.mark.parametrize("action", ["Ctrl-C", "Ctrl-Break" if IS_WINDOWS else "SIGTERM"])
def test_a_signal_to_the_whole_group_is_a_clean_stop(start, scanner, study, action):
    if action == "Ctrl-Break" and IS_WINE:
        pytest.skip("Wine ends a process on Ctrl-Break without calling its handler")
    command = record(start, scanner, study)
    await_samples(command, scanner, 1)
    sent = scanner.sent
    command.at_terminal(action)
    command.wait()
    [run] = command.facts["runs"]
    assert run["ending"] == "stopped"
    assert unbroken_numbers(run["path"])[-1] >= sent - SFREQ
    assert not list(study.rglob("*.journal"))


def test_ctrl_c_while_the_engine_starts_leaves_no_traceback(start, scanner, study):
    command = record(start, scanner, study)
    command.until(lambda: any(map(is_spawned, command.family())))
    while command.process.poll() is None:  # Windows drops one that comes just as a child starts.
        with suppress(subprocess.CalledProcessError):  # It has just ended.
            command.at_terminal("Ctrl-C")
        with suppress(psutil.TimeoutExpired):
            command.process.wait(30)
    command.wait()
    assert "Stopped" in command.facts["error"]


def test_a_study_in_any_alphabet_is_saved_and_told_of_in_a_legacy_code_page(
    start, scanner, tmp_path, monkeypatch
):
    monkeypatch.setenv("PYTHONIOENCODING", "cp850")
    study = tmp_path / "脳卒中 Ωμέγα שלום 🧠"
    command = record(start, scanner, study, 1)
    assert command.wait() == 0, command.stderr
    [path] = list_runs(study)
    assert (command.facts["runs"][0]["path"], len(unbroken_numbers(path))) == (str(path), SFREQ)
    told = subprocess.run(
        [sys.executable, "-m", "megbci_gui", "copy", "ctf", study], capture_output=True, check=True
    )
    assert rb"\u8133\u5352" in told.stdout


def test_two_instances_on_one_study_keep_both_runs(start, scanner, study):
    commands = [record(start, scanner, study, 2) for _ in range(2)]
    assert [command.wait() for command in commands] == [0, 0]
    paths = {command.facts["runs"][0]["path"] for command in commands}
    assert [len(unbroken_numbers(path)) for path in paths] == [2 * SFREQ] * 2


def test_a_stream_that_restarts_with_other_channels_leaves_a_marked_gap(start, scanner, study):
    command = record(start, scanner, study)
    await_samples(command, scanner, 1)
    scanner.close()
    command.until(lambda: "No data from" in command.stderr)
    port = int(scanner.spec.rpartition(":")[2])
    with closing(Counter(("C", "A"), port, first=1_000_000)) as restarted:
        command.until(lambda: "A gap in the stream" in command.stderr)
        await_samples(command, restarted, 1)
        command.stop()
        command.wait()
    recording = open_recording(command.facts["runs"][0]["path"])
    kept, lost = recording.raw.get_data()
    [gap] = [event.sample for event in recording.events if "changed" in event.text]
    assert np.flatnonzero(np.diff(kept) != 1).tolist() == [gap - 1]
    assert np.isnan(lost).tolist() == [False] * gap + [True] * (len(lost) - gap)


@pytest.mark.skipif(IS_WINDOWS, reason="Windows has no limit on a process's file sizes")
def test_a_disk_that_fills_alerts_and_what_was_written_opens(start, scanner, study):
    command = record(start, scanner, study)
    await_samples(command, scanner, 1)
    [journal] = study.rglob("*.journal")
    size = journal.stat().st_size + 3001
    command.holder("run.journal").rlimit(psutil.RLIMIT_FSIZE, (size, size))
    command.until(lambda: "Error" in command.stderr)
    command.stop()
    command.wait()
    assert len(unbroken_numbers(command.facts["runs"][0]["path"])) > SFREQ / 2


@pytest.mark.parametrize("victim", ["engine", "presenter", "console", "terminal"])
def test_a_killed_process_leaves_the_run_saved_and_the_subject_safe(
    start, closed_loop, study, tmp_path, victim
):
    with closing(Terminal(tmp_path / "box")) as box, closing(Terminal(tmp_path / "hand")) as hand:
        rig = tmp_path / "rig.toml"
        rig.write_text(
            f"source = 'sim:ctf151'\n[orthosis]\nport = '{hand.path}'\n[triggers]\n"
            f"kind = 'serial'\nbox = 'triggerbox'\naddress = '{box.path}'\npulse_ms = 200\n",
            encoding="utf-8",
        )
        command = start(
            *closed_loop, "--rig", rig, "--out", study, "--set", "feedback.assistance=1"
        )
        command.until(lambda: b"C1" in hand.read() or b"C09" in hand.received)
        processes = {
            "engine": command.holder("run.journal"),
            "presenter": presenter_of(command, box),
            "console": command.process,
        }
        # In the middle of a pulse, with the orthosis closed.
        command.until(lambda: hand.read() and box.read()[-1])
        if victim == "terminal":
            command.at_terminal("close")
        else:
            processes[victim].kill()
        assert command.wait() != 0
        assert box.read().endswith(b"\0")
        assert hand.read().endswith(b"OPEN\n")
    [path] = list_runs(study)
    run = open_run(path)
    assert run.footer.ending == ("interrupted" if victim in ("engine", "presenter") else "stopped")
    assert "grasp" in [event.label for event in run.recording.events]
    assert verify(path).differences == ()
