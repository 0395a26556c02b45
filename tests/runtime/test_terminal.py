import os
import re
import subprocess
import sys

import pytest

from tests.systems import IS_WINDOWS

ASK = """
import sys
from megbci_gui.runtime.terminal import is_terminal
print(is_terminal(open(sys.argv[1], "r+b", buffering=0) if sys.argv[1:] else sys.stdin))
"""


def answer(*arguments, stdin=subprocess.DEVNULL):
    return subprocess.check_output(
        [sys.executable, "-c", ASK, *arguments],
        stdin=stdin,
        text=True,
        creationflags=subprocess.CREATE_NO_WINDOW if IS_WINDOWS else 0,  # a terminal of its own
    ).strip()


@pytest.mark.parametrize("stdin", [subprocess.DEVNULL, subprocess.PIPE], ids=["nothing", "a pipe"])
def test_a_script_is_not_taken_for_a_person_at_a_terminal(stdin):
    assert answer(stdin=stdin) == "False"


def test_a_terminal_is_known():
    if IS_WINDOWS:
        assert answer("CONIN$") == "True"
    else:
        keyboard, terminal = os.openpty()
        assert answer(stdin=terminal) == "True"
        os.close(terminal)
        os.close(keyboard)


CRASHING_CHILD = """
import faulthandler, sys
from pathlib import Path
from megbci_gui.runtime.processes import start_child
from megbci_gui.runtime.terminal import print_to_log
print_to_log(Path(sys.argv[1]))
start_child("talker", print, "from the child").join()
start_child("crasher", faulthandler._sigabrt).join()
print("from the parent")
"""


def test_a_childs_words_and_its_crash_reach_the_log(tmp_path):
    log = tmp_path / "console.log"
    subprocess.run([sys.executable, "-c", CRASHING_CHILD, log], check=True, cwd=tmp_path)
    assert re.search("from the child.*Aborted.*from the parent", log.read_text("utf-8"), re.DOTALL)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has /dev/full")
def test_a_full_disk_under_the_log_ends_no_process(tmp_path):
    script = CRASHING_CHILD.replace('start_child("crasher", faulthandler._sigabrt).join()', "")
    assert subprocess.run([sys.executable, "-c", script, "/dev/full"], check=False).returncode == 0
