"""Work that a spawned process can import."""

import os
import time


def double(number, progress):
    return 2 * number


def fail(error, progress):
    raise error


def report_process_for_ever(progress):
    while True:
        progress(0.5, str(os.getpid()))
        time.sleep(0.01)
