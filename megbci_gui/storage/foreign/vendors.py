"""Open a continuous recording with the MNE reader and the options that its format needs."""

import gzip
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import mne

from megbci_gui.core.errors import MegbciError
from megbci_gui.storage.annotations import restore_letters
from megbci_gui.storage.foreign.bci2000 import is_bci2000, read_bci2000
from megbci_gui.storage.recording import check_limits

# A compressed file cannot be read piecewise, so it is loaded whole.
MAX_UNPACKED_BYTES = 2**31

_FORMATS = (
    "megbci reads FIF (continuous or epochs), CTF .ds, 4D, KIT, EDF, BDF, BrainVision, BCI2000, "
    "XDF, and the other formats of mne.io.read_raw."
)
_4D_DATA_NAME = re.compile(r"^[ce],rf|(^|_)pdf($|_)")
_BODY_SIGNALS = {"EOG": "eog", "ECG": "ecg", "EKG": "ecg", "EMG": "emg"}


@contextmanager
def reading(path: Path) -> Iterator[list[str]]:
    """Turns a library's errors into ours, and its warnings into the notices that it yields."""
    notices: list[str] = []
    # MNE logs to standard output, which belongs to a command's result.
    with (
        warnings.catch_warnings(record=True) as caught,
        redirect_stdout(io.StringIO()),
        mne.use_log_level("warning"),
    ):
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", RuntimeWarning)
        warnings.filterwarnings("ignore", ".*naming conventions")
        try:
            yield notices
        except MegbciError:
            raise
        except Exception as error:  # On a bad file, readers raise every kind.
            cause = " ".join(str(error).split()).rstrip(".")[:400] or type(error).__name__
            raise MegbciError(
                f"{path} cannot be read as a recording ({cause}). Check that it is whole and "
                f"that its companion files are beside it. {_FORMATS}"
            ) from error
    notices += dict.fromkeys(" ".join(str(warning.message).split()) for warning in caught)


def main_file(path: Path) -> Path:
    """The file or folder that stands for the recording of which `path` is a part."""
    suffix = path.suffix.lower()
    if suffix in (".meg4", ".res4") and path.absolute().parent.suffix.lower() == ".ds":
        return path.absolute().parent
    if suffix in (".eeg", ".vmrk") and path.with_suffix(".vhdr").exists():
        return path.with_suffix(".vhdr")
    if path.is_dir() and suffix not in (".ds", ".mff", ".mefd"):
        found = sorted(file for file in path.iterdir() if _is_4d(file))
        if len(found) != 1:
            raise MegbciError(f"{path} is a folder, not a recording. Name one of the files in it.")
        return found[0]
    return path


def is_fif(path: Path) -> bool:
    return path.name.lower().endswith((".fif", ".fif.gz"))


def check_unpacked_size(path: Path) -> None:
    """Refuse a compressed file that would fill the memory."""
    with gzip.open(path) as file:
        if file.seek(MAX_UNPACKED_BYTES + 1) > MAX_UNPACKED_BYTES:
            raise MegbciError(
                f"{path} unpacks to more than {MAX_UNPACKED_BYTES / 2**20:.0f} MiB, the limit "
                "for a compressed recording. Unpack it first."
            )


def read_raw(path: Path) -> tuple[mne.io.BaseRaw, list[str]]:
    """The recording, not loaded where its reader allows that, and the reader's notices."""
    with reading(path) as notices:
        raw = _read(path)
        check_limits(raw.info["nchan"], raw.info["sfreq"], path)
        raw.get_data(start=raw.n_times - 1)  # A file that was cut short fails now, not in training.
        if is_fif(path):
            restore_letters(raw.annotations)
        else:
            _type_by_name(raw)
    return raw, notices


def _read(path: Path) -> mne.io.BaseRaw:
    suffix = path.suffix.lower()
    if is_fif(path):
        if suffix == ".gz":
            check_unpacked_size(path)
        return mne.io.read_raw_fif(path, allow_maxshield="yes", preload=suffix == ".gz")
    if _is_4d(path):
        return _read_4d(path)
    if suffix == ".dat" and is_bci2000(path):
        return read_bci2000(path)
    if suffix in (".edf", ".bdf"):
        return _read_edf(path)
    return mne.io.read_raw(path)


def _read_edf(path: Path) -> mne.io.BaseRaw:
    try:
        raw = mne.io.read_raw(path)
    except Exception as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
        raw = mne.io.read_raw(path, encoding="latin1")
        warnings.warn("The annotations are not UTF-8; read as Latin-1.", RuntimeWarning, 1)
    return raw


def _is_4d(path: Path) -> bool:
    return (
        path.is_file()
        and _4D_DATA_NAME.search(path.name) is not None
        and ("," in path.name or not path.suffix)
    )


def _read_4d(path: Path) -> mne.io.BaseRaw:
    def companion(usual_name: str, word: str) -> Path | None:
        candidates = (path.with_name(path.name.replace("pdf", word)), path.with_name(usual_name))
        return next((found for found in candidates if found != path and found.exists()), None)

    config = companion("config", "config")
    if config is None:
        raise MegbciError(
            f"{path} is 4D data, which cannot be read without the run's config file. "
            f"Copy config, and hs_file if there is one, into {path.parent}."
        )
    return mne.io.read_raw_bti(path, config, companion("hs_file", "hs"))


def _type_by_name(raw: mne.io.BaseRaw) -> None:
    """EEG formats seldom store types, and an eye or muscle channel must not feed a decoder."""
    types = {
        name: kind
        for name, current in zip(raw.ch_names, raw.get_channel_types(), strict=True)
        for word, kind in _BODY_SIGNALS.items()
        if current == "eeg" and word in name.upper()
    }
    raw.set_channel_types(types, on_unit_change="ignore")
