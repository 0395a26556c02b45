import os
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
