"""Whole experiments in real time, over real windows and sockets."""

import os
import re
import socket
import sys
from pathlib import Path

import pytest

from megbci_gui.display.desktop import has_display
from megbci_gui.storage.runs import open_run
from tests.cli.commands import facts
from tests.systems import IS_WINDOWS

DISPLAYS = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
pytestmark = pytest.mark.skipif(sys.platform == "darwin", reason="macOS has no /proc")


def has_loaded(process, library):
    return any(library in each.path.lower() for each in process.memory_maps())


@pytest.mark.skipif(not has_display(), reason="needs a display; use `make test`")
def test_the_demo_runs_in_two_windows_and_three_processes(start):
    command = start("demo", "--set", "blocks=6", "--set", "steps.closed.task.blocks=2")
    engine = command.until(lambda: command.holder("run.journal"))
    glu = "glu32" if IS_WINDOWS else "libglu"
    [presenter] = [p for p in command.family() if has_loaded(p, glu) and p != command.process]
    assert has_loaded(command.process, "qt6widgets")
    assert len({engine.pid, presenter.pid, command.process.pid}) == 3
    assert command.wait() == 0, command.stderr
    result = command.facts
    assert [run["loop"] for run in result["runs"]] == ["open", "closed"]
    assert result["decoder"]["simulated"]
    assert Path(result["report"]).stat().st_size
    for run in result["runs"]:
        timing = open_run(Path(run["path"])).footer.timing
        assert timing["triggers_seen"] == timing["triggers_sent"] > 0
        assert facts("replay", run["path"], "--verify")["identical"]


@pytest.mark.skipif(IS_WINDOWS, reason="Windows always has a display")
def test_with_no_display_the_demo_says_so_and_runs_fast(start):
    command = start("demo", "--source", "sim:magnes248", without=DISPLAYS)
    assert command.wait() == 0, command.stderr
    assert "no display" in command.stderr
    assert command.facts["runs"][1]["score"] > 0.5


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.mark.parametrize("protocol", ["fieldtrip", "lsl"])
def test_a_closed_loop_runs_against_a_server_in_another_process(
    start, closed_loop, tmp_path, protocol
):
    rig = tmp_path / "rig.toml"
    rig.write_text(f"source = 'lsl://run-{os.getpid()}'\nsimulator_port = {free_port()}\n")
    port = ("--port", 0) if protocol == "fieldtrip" else ()
    server = start(
        "serve", "--source", "sim:ctf151,effect=2", "--as", protocol, "--rig", rig, *port
    )
    source = server.until(lambda: re.search(r"Serving at (\S+) ", server.stderr))[1]
    command = start(
        *closed_loop, "--rig", rig, "--source", source, "--out", tmp_path, "--set", "blocks=3"
    )
    assert command.wait() == 0, command.stderr
    server.stop()
    assert server.wait() == 0
    [run] = command.facts["runs"]
    assert run["simulated"]
    assert run["score"] > 0.5
    cues = [event for event in open_run(Path(run["path"])).recording.events if event.code]
    assert [cue.origin for cue in cues] == ["trigger"] * 6
    assert facts("replay", run["path"], "--verify")["identical"]
