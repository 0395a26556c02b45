import os
import threading

import psutil
import pytest

from megbci_gui import MegbciError
from megbci_gui.runtime.jobs import CANCELLED, ProcessJob, ThreadJob, dismiss_workers
from tests.runtime import work
from tests.sources.streams import until


@pytest.fixture(autouse=True, scope="module")
def no_worker_left():
    yield
    dismiss_workers()


@pytest.mark.parametrize("kind", [ProcessJob, ThreadJob])
def test_a_job_gives_its_result_or_its_error(kind):
    job = kind(work.double, 21)
    until(job.poll)
    assert (job.result, job.error) == (42, None)
    job = kind(work.fail, MegbciError("Too few trials."))
    until(job.poll)
    assert job.error == "Too few trials."


@pytest.mark.parametrize("kind", [ProcessJob, ThreadJob])
def test_cancelling_ends_the_work(kind):
    threads = threading.active_count()
    job = kind(work.report_process_for_ever)
    until(lambda: job.poll() or job.activity)
    process = int(job.activity)
    job.cancel()
    assert job.poll()
    assert job.error == CANCELLED
    assert threading.active_count() <= threads
    assert process == os.getpid() if kind is ThreadJob else not psutil.pid_exists(process)
