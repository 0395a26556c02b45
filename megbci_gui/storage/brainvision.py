"""A run's samples as BrainVision files, since BIDS takes no FIF for EEG and iEEG."""

import warnings
from pathlib import Path

import mne
import numpy as np
import pybv
from mne.io.constants import FIFF

from megbci_gui.storage.journal.reader import Journal
from megbci_gui.storage.journal.records import SAMPLE_TYPE
from megbci_gui.storage.recording import Rows
from megbci_gui.storage.samples import chunk_spans, rows_checksum


def write_brainvision(journal: Journal, header: Path) -> None:
    """Write `header`, a `.vhdr`, and its two companions. Every sample keeps its bits."""
    info = journal.info
    in_volts = np.array(
        [ch["unit"] == FIFF.FIFF_UNIT_V and ch["kind"] != FIFF.FIFFV_STIM_CH for ch in info["chs"]]
    )
    # pybv wants a whole run in memory, so it is given one sample, and the run then replaces that.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Encountered unsupported non-voltage units")
        pybv.write_brainvision(
            data=np.zeros((info["nchan"], 1)),
            sfreq=info["sfreq"],
            ch_names=info.ch_names,
            fname_base=header.stem,
            folder_out=header.parent,
            # The format knows only microvolts. In steps of a million, the numbers are volts.
            unit=["µV" if is_voltage else "n/a" for is_voltage in in_volts],
            resolution=np.where(in_volts, 1e6, 1.0),
            fmt="binary_float32",
            meas_date=journal.opening.started,
        )
    with header.with_suffix(".eeg").open("wb") as file:
        for span in chunk_spans(info, 0, journal.n_samples):
            file.write(journal.read(*span).T.tobytes())


def brainvision_checksum(header: Path, info: mne.Info) -> str:
    """The `samples_checksum` of what `write_brainvision` wrote for these channels."""
    path = header.with_suffix(".eeg")
    rows = Rows(path, SAMPLE_TYPE, info["nchan"])
    rows.add(0, path.stat().st_size // rows.row_bytes, 0)
    return rows_checksum(info, (rows.read(*span) for span in chunk_spans(info, 0, rows.stop)))
