"""Small runs whose every value can be worked out again."""

import mne
import numpy as np

from megbci_gui.config.rig import Rig
from megbci_gui.core.control import Control, FeedbackSettings
from megbci_gui.core.events import Event
from megbci_gui.storage.export import export_run
from megbci_gui.storage.fif import storable_info
from megbci_gui.storage.journal.writer import JournalWriter
from megbci_gui.storage.manifest import FrameRecord, RunFooter, RunHeader
from megbci_gui.tasks.base import Inputs

COMPLETE = RunFooter("complete")
EVENTS = (
    Event(100, "rest", 300, 1, 0, "trigger"),
    Event(400, "grasp", 300, 2, 1, "trigger"),
    Event(450, "onset", trial=1, origin="clock"),
    Event(520, "note", origin="clock", text='Müller said "später", then; coughed'),
    Event(700, "rest", 290, 1, 2, "trigger"),
)
OUTPUTS = [Control(49, (0.1, 0.9)), Control(99, (1 / 3, 5e-324), trial=0)]
FRAMES = [
    FrameRecord(0, Inputs(0.0), 2**64 - 1),
    FrameRecord(
        17, Inputs(1 / 60, (0.1, -2 / 3), 5, OUTPUTS[1], FeedbackSettings(gain=0.7), True), 7, 2
    ),
    FrameRecord(17, Inputs(2 / 60, (0.2, 0.3), control=OUTPUTS[0]), 8),
]


def small_info(sfreq=1000.0):
    names = ["MEG0111", "MEG0112", "C3", "STI101"]
    return storable_info(mne.create_info(names, sfreq, ["mag", "grad", "eeg", "stim"]))


def header(subject="01", task_name="grasp_rest", **fields):
    return RunHeader(subject, task_name, "open", Rig(), "sim:vectorview", True, **fields)


def samples(start, stop, n_channels=4):
    """Each value differs from its neighbours in time and channel. The last channel is quiet."""
    numbers = np.arange(start, stop) * n_channels + np.arange(n_channels)[:, None]
    data = (1e-12 * np.sin(numbers)).astype(np.float32)
    data[-1] = 0
    return data


def write_journal(study, data=None, info=None, events=EVENTS, footer=COMPLETE, **options):
    data = samples(0, 1000) if data is None else data
    decoder_file = options.pop("decoder_file", None)
    writer = JournalWriter(study, header(**options), info or small_info(), decoder_file)
    for start in range(0, data.shape[1], 29):
        writer.write_samples(data[:, start : start + 29])
    writer.write_events(events)
    writer.write_frames(FRAMES)
    writer.write_outputs(OUTPUTS)
    writer.close(footer)
    assert writer.error is None
    return writer.path


def write_run(study, *args, **options):
    return export_run(write_journal(study, *args, **options))


def all_samples(recording):
    return recording.read(0, recording.n_samples)


def sidecar(fif, suffix):
    return fif.with_name(fif.name.replace("meg.fif", suffix))
