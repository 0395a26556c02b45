"""A stream that claims a rate which is not its own."""

import queue
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

import mne
import numpy as np
import pytest

from megbci_gui.config.rig import Rig
from megbci_gui.runtime import messages
from megbci_gui.runtime.engine.engine import Engine
from megbci_gui.runtime.serve import serve
from megbci_gui.runtime.shared_control import SharedControl
from megbci_gui.sources.base import Block
from megbci_gui.storage.manifest import RunHeader
from megbci_gui.storage.runs import open_run
from megbci_gui.storage.study import list_runs
from tests.cli.commands import facts
from tests.rigs.bench import checked

INFO = mne.create_info(["C3", "C4"], 200.0, "eeg")


def noise(n_samples):
    return 1e-5 * np.random.default_rng(n_samples).standard_normal((2, n_samples))


@pytest.mark.parametrize(("source", "n_alerts"), [("lsl://amplifier", 1), ("a_raw.fif", 0)])
def test_each_run_of_a_stream_is_told_once_whatever_the_time_stamps_say(tmp_path, source, n_alerts):
    rig, replies = Rig(source=source), []
    engine = Engine(INFO, rig, SharedControl(), replies.append, False, 0.0)
    header = RunHeader("01", "rest", "open", rig, source, False)
    for first in (0, 200):
        engine.handle(messages.StartRun(tmp_path, header, 60, None), first / 25)
        for index in range(first, first + 200):
            engine.step(Block(noise(10), time=index / 20), now=index / 25)
        engine.close_run(messages.TaskEnded("stopped"))
    told = "claims 200 Hz, but 250.0 samples"
    shown = [each.text for each in replies if isinstance(each, messages.Alert)]
    assert sum(told in text for text in shown) == 2 * n_alerts
    footers = [each.footer for each in replies if isinstance(each, messages.RunClosed)]
    assert [sum(told in text for text in footer.alerts) for footer in footers] == [n_alerts] * 2


@pytest.mark.parametrize("protocol", ["fieldtrip", "lsl"])
def test_a_served_claim_fails_the_check_and_is_stored_with_the_run(tmp_path, protocol):
    mne.io.RawArray(noise(60_000), INFO, verbose="error").save(path := tmp_path / "a_raw.fif")
    rig, study = Rig(source=f"lsl://test-{uuid.uuid4().hex}"), tmp_path / "study"
    stop, addresses = threading.Event(), queue.SimpleQueue()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(serve, str(path), protocol, 0, rig, 0, addresses.put, stop, 256)
        try:
            source = addresses.get(timeout=60)
            result = checked(Rig(source=source), study)["Stream rate"]
            facts("record", "--source", source, "--seconds", 6, "--out", study)
        finally:
            stop.set()
    assert (result.outcome, result.figures["stated_hz"]) == ("fail", 256)
    assert any("claims 256 Hz" in text for text in open_run(list_runs(study)[0]).footer.alerts)
