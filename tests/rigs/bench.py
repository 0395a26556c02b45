"""A simulator served in a thread, and the results of a check by name."""

import queue
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from megbci_gui.config.rig import Rig
from megbci_gui.runtime.checks import check_rig
from megbci_gui.runtime.serve import serve


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def served(spec, protocol="fieldtrip", **settings):
    """The rig that reads `spec` while it is served."""
    rig = Rig(simulator_port=free_port(), **settings)
    stop, addresses = threading.Event(), queue.SimpleQueue()
    with ThreadPoolExecutor(1) as pool:
        serving = pool.submit(serve, spec, protocol, 0, rig, 0, addresses.put, stop)
        serving.add_done_callback(lambda _: addresses.put(None))
        try:
            yield rig.model_copy(update={"source": addresses.get() or serving.result()})
        finally:
            stop.set()
        serving.result()


def checked(rig, study, **options):
    return {result.name: result for result in check_rig(rig, study, headless=True, **options)}
