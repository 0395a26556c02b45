"""Processes that record or finish runs while something goes wrong. Run as `ROLE STUDY`."""

import itertools
import json
import multiprocessing
import os
import shutil
import sys
import time
from pathlib import Path

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import Event
from megbci_gui.storage.export import export_run, recover
from megbci_gui.storage.journal import writer
from tests.storage.helpers import COMPLETE, header, samples, small_info, write_journal

KILLED = -9 if os.name == "posix" else 9  # Windows makes the signal's number the exit code.


def say(message):
    print(json.dumps(message), flush=True)


def record(study):
    """Record in real time for ever, and tell how many samples have been handed over."""
    journal = writer.JournalWriter(study, header(), small_info())
    for start in itertools.count(0, 20):
        journal.write_samples(samples(start, start + 20))
        if start % 200 == 0:
            journal.write_events([Event(start, "grasp", 200, 2, start // 200, "trigger")])
        say(start + 20)
        time.sleep(0.02)


def race(study):
    """On a signal, record three runs, finishing any journal that lies about."""
    say("ready")
    mark = int(input())
    for number in range(3):
        path = write_journal(study, samples(mark + number, mark + number + 1000))
        recover(study)
        say([mark + number, str(export_run(path))])


def finish_and_die(study):
    """Finish copies of the study, each killed just before one more change to the disk."""
    for step in itertools.count():
        copy = Path(shutil.copytree(study, study.with_name(f"killed{step}")))
        child = multiprocessing.Process(target=_finish_until, args=(copy, step))
        child.start()
        child.join()
        if child.exitcode != KILLED:
            sys.exit(child.exitcode)
        say(str(copy))


def _finish_until(study, last_step):
    steps = itertools.count()

    def step(*ignored):
        if next(steps) == last_step:
            os.kill(os.getpid(), abs(KILLED))

    def audit(event, arguments):
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        changes = writes or event in ("os.rename", "os.remove", "os.mkdir", "shutil.rmtree")
        if changes and str(study) in str(arguments[0]):
            step()

    sys.addaudithook(audit)
    recover(study, step)


def limit_files(n_bytes):
    """Make writes past this size fail, as on a full disk."""
    import resource

    unlimited = resource.RLIM_INFINITY
    resource.setrlimit(
        resource.RLIMIT_FSIZE, (unlimited if n_bytes is None else n_bytes, unlimited)
    )


def fill_disk(study):
    """Record three runs onto a disk that fills: briefly, for too long, and for good."""
    for backlog, freed in [(10**6, True), (4000, True), (10**6, False)]:
        writer.MAX_BACKLOG_BYTES = backlog
        limit_files(None)
        journal = writer.JournalWriter(study, header(), small_info())
        limit_files(journal.path.stat().st_size + 5000)
        for start in range(0, 1000, 100):
            journal.write_samples(samples(start, start + 100))
            journal.flush()
        while_full = journal.error
        if freed:
            limit_files(None)
            journal.flush()
        journal.write_samples(samples(1000, 1100))
        journal.close(COMPLETE)
        say([str(journal.path), while_full, journal.error])
    try:
        limit_files(2000)
        export_run(journal.path)
    except MegbciError as error:
        say(str(error))


if __name__ == "__main__":
    globals()[sys.argv[1]](Path(sys.argv[2]))
