"""Act on the Windows terminal of a process, from outside it. Run as `ACTION PID`."""

import ctypes
import os
import signal
import sys

import psutil

if __name__ == "__main__":
    action, kernel32 = sys.argv[1], ctypes.windll.kernel32
    for number in (signal.SIGINT, signal.SIGBREAK):
        signal.signal(number, signal.SIG_IGN)
    kernel32.FreeConsole()
    assert kernel32.AttachConsole(int(sys.argv[2]))
    if action == "close":  # Windows then ends all that are attached, after a few seconds at most.
        attached = (ctypes.c_uint32 * 64)()
        pids = attached[: kernel32.GetConsoleProcessList(attached, len(attached))]
        for process in [psutil.Process(pid) for pid in pids if pid != os.getpid()]:
            process.kill()
    else:
        assert kernel32.GenerateConsoleCtrlEvent(["Ctrl-C", "Ctrl-Break"].index(action), 0)
