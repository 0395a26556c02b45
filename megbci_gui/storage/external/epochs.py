"""Epochs files, laid end to end as one recording."""

from pathlib import Path
from threading import Lock

import mne
import numpy as np

from megbci_gui.core.events import Event
from megbci_gui.core.types import FloatArray
from megbci_gui.storage.events import column_aliases
from megbci_gui.storage.external.vendors import check_unpacked_size, is_fif, reading
from megbci_gui.storage.recording import LazyRaw, Recording, check_limits


def read_epochs(path: Path, loaded: mne.BaseEpochs | None = None) -> Recording:
    """A FIF or EEGLAB epochs file, or epochs `loaded` from another kind.

    Each event lasts from its epoch's time zero to its end.
    """
    with reading(path) as notices:
        epochs = _open(path) if loaded is None else loaded
        check_limits(epochs.info["nchan"], epochs.info["sfreq"], path)
        length, rows = len(epochs.times), _metadata(epochs)
        one_at_a_time = Lock()  # MNE keeps one open file, in which threads would lose their place.

        def read(start: int, stop: int) -> FloatArray:
            first, last = start // length, (stop - 1) // length
            with one_at_a_time:
                trials = epochs.get_data(item=slice(first, last + 1), verbose="error")
            data: FloatArray = trials.transpose(1, 0, 2).reshape(trials.shape[1], -1)
            return data[:, start - first * length : stop - first * length]

        raw = LazyRaw(epochs.info, len(epochs.events) * length, read, path)
        raw.get_data(start=raw.n_times - 1)
    zero = round(-epochs.times[0] * epochs.info["sfreq"])
    if not 0 <= zero < length:
        zero = min(max(zero, 0), length - 1)
        notices.append(
            f"The epochs do not include time 0, so each event stands at {epochs.times[zero]:.3f} s."
        )
    labels = {code: label for label, code in epochs.event_id.items()}
    events = []
    for index, (code, cells) in enumerate(zip(epochs.events[:, 2].tolist(), rows, strict=True)):
        label = str(labels.get(code, code))
        aliases = column_aliases(label, cells)
        events.append(Event(index * length + zero, label, length - zero, code, aliases=aliases))
    # Events count the samples of the recording, also after the epochs were resampled.
    ratio = epochs.info["sfreq"] / float(
        np.squeeze(getattr(epochs, "_raw_sfreq", raw.info["sfreq"]))
    )
    origins = tuple(np.rint(epochs.events[:, 0] * ratio).astype(int).tolist())
    return Recording(
        path, raw, tuple(events), length, notices=tuple(notices), epoch_origins=origins
    )


def _metadata(epochs: mne.BaseEpochs) -> list[dict[str, str]]:
    """Each epoch's cells that are not empty, as text."""
    if epochs.metadata is None:
        return [{}] * len(epochs.events)
    return [
        {str(column): str(cell) for column, cell in row.dropna().items()}
        for _, row in epochs.metadata.astype(object).iterrows()
    ]


def _open(path: Path) -> mne.BaseEpochs:
    if not is_fif(path):
        return mne.read_epochs_eeglab(path)
    packed = path.suffix.lower() == ".gz"
    if packed:
        check_unpacked_size(path)
    return mne.read_epochs(path, proj=False, preload=packed)
