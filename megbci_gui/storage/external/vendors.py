"""Open a continuous recording with the MNE reader and the options that its format needs."""

import gzip
import io
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from importlib.util import find_spec
from pathlib import Path

import mne

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.folders import files_in
from megbci_gui.core.types import FloatArray
from megbci_gui.storage.events import restore_letters
from megbci_gui.storage.external.bci2000 import is_bci2000, read_bci2000
from megbci_gui.storage.external.edf import read_edf
from megbci_gui.storage.external.leniency import lenient_readers
from megbci_gui.storage.recording import LazyRaw, check_limits

# A compressed file cannot be read piecewise, so it is loaded whole.
MAX_UNPACKED_BYTES = 2**31

_FORMATS = (
    "megbci reads FIF (continuous or epochs), CTF .ds, 4D, KIT, EDF, BDF, BrainVision, BCI2000, "
    "XDF, FieldTrip, and the other formats of mne.io.read_raw."
)
_4D_DATA_NAME = re.compile(r"^[ce],rf|(^|_)pdf($|_)")
_BIDS_PART = re.compile(r"(?<=_split-)\d+")
_NUMBERED_PART = re.compile(r"-\d+(?=(_[a-z]+)?\.fif(\.gz)?$)", re.IGNORECASE)
_HEADERS = {
    ".eeg": (".vhdr", ".ahdr"),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".fdt": (".set",),
    ".dat": (".vhdr", ".lay"),
}
# MNE imports these only for the formats that need them.
_READER_PACKAGES = "antio|curryreader|defusedxml|h5py|mffpy|neo|pandas|pymatreader|pymef|snirf"
_KIT_LINES = 8
_NEDF_RECORD = 5  # samples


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
            missing = re.search(rf"\b({_READER_PACKAGES})\b", cause)
            if missing and not find_spec(missing[1]):
                raise MegbciError(
                    f"The format of {path} needs the package {missing[1]}. Install it with: "
                    f"{sys.executable} -m pip install {missing[1]}"
                ) from error
            raise MegbciError(
                f"{path} cannot be read as a recording ({cause}). Check that it is whole and "
                f"that its companion files are beside it. {_FORMATS}"
            ) from error
    notices += dict.fromkeys(" ".join(str(warning.message).split()) for warning in caught)


def main_file(path: Path) -> Path:
    """The file or folder that stands for the recording of which `path` is a part."""
    suffix = path.suffix.lower()
    # Past 2 GB, CTF goes on in .1_meg4 and so on.
    if suffix.endswith(("meg4", ".res4")) and path.absolute().parent.suffix.lower() == ".ds":
        return path.absolute().parent
    for header in map(path.with_suffix, _HEADERS.get(suffix, ())):
        if header.exists():
            return header
    if is_fif(path):
        return _first_part(path)
    if suffix == ".ncs":
        return path.parent
    if path.is_dir() and suffix not in (".ds", ".mff", ".mefd"):
        if files_in(path, "*.ncs") or files_in(path, "*.wl1"):
            return path
        found = [file for file in files_in(path) if _is_4d(file)]
        if len(found) != 1:
            raise MegbciError(f"{path} is a folder, not a recording. Name one of the files in it.")
        return found[0]
    return path


def _first_part(path: Path) -> Path:
    """The first part of a split FIF file, which leads to all the others."""
    if _BIDS_PART.search(path.name):
        first = path.with_name(_BIDS_PART.sub(lambda part: "1".zfill(len(part[0])), path.name))
    else:
        first = path.with_name(_NUMBERED_PART.sub("", path.name))
    if first == path:
        return path
    with suppress(Exception):  # It may be an unrelated file, or no recording at all.
        parts = mne.io.read_raw_fif(
            first, "yes", on_split_missing="ignore", verbose="error"
        ).filenames
        if path.name in [Path(part).name for part in parts]:
            return first
    return path


def is_fif(path: Path) -> bool:
    """Whether a file is named as FIF, compressed or not."""
    return path.name.lower().endswith((".fif", ".fif.gz"))


def check_unpacked_size(path: Path) -> None:
    """Refuse a compressed file that would fill the memory."""
    with gzip.open(path) as file:
        if file.seek(MAX_UNPACKED_BYTES + 1) > MAX_UNPACKED_BYTES:
            raise MegbciError(
                f"{path} unpacks to more than {MAX_UNPACKED_BYTES / 2**20:.0f} MiB, the limit "
                "for a compressed recording. Unpack it first."
            )


def read_raw(path: Path) -> tuple[mne.io.BaseRaw, dict[str, str], list[str]]:
    """The recording, not loaded where its reader allows that; EDF's units; and notices."""
    with reading(path) as notices:
        raw, units = (
            read_edf(path) if path.suffix.lower() in (".edf", ".bdf") else (_read(path), {})
        )
        check_limits(raw.info["nchan"], raw.info["sfreq"], path)
        raw.get_data(start=raw.n_times - 1)  # A file that was cut short fails now, not in training.
        if is_fif(path):
            restore_letters(raw.annotations)
    return raw, units, notices


def _read(path: Path) -> mne.io.BaseRaw:
    if not is_fif(path):
        with lenient_readers():
            return _read_other(path)
    if packed := path.suffix.lower() == ".gz":
        check_unpacked_size(path)
    return mne.io.read_raw_fif(path, allow_maxshield="yes", preload=packed)


def _read_other(path: Path) -> mne.io.BaseRaw:
    if _is_4d(path):
        return _read_4d(path)
    # Where two formats share an ending, MNE would try both and hide why each failed.
    match path.suffix.lower():
        case ".dat":
            return read_bci2000(path) if is_bci2000(path) else mne.io.read_raw_curry(path)
        case ".cnt":
            with path.open("rb") as file:
                is_ant = file.read(4) in (b"RIFF", b"RF64")
            return mne.io.read_raw_ant(path) if is_ant else mne.io.read_raw_cnt(path)
        case ".con" | ".sqd":
            return _read_kit(path)
        case ".csv" if _is_hitachi(path):
            return mne.io.read_raw_hitachi(path)
        case ".data":
            return mne.io.read_raw_nicolet(path, "eeg")
        case ".gdf":
            return mne.io.read_raw_gdf(path, preload=True)  # It too may have several rates.
        case ".nedf":
            return _read_nedf(path)
        case ".raw" | ".egi":
            return mne.io.read_raw_egi(path)
        case ".ns1" | ".ns2" | ".ns4" | ".ns5" | ".ns6":
            return mne.io.read_raw_nsx(path)
    if path.is_dir() and files_in(path, "*.ncs"):
        return mne.io.read_raw_neuralynx(path)
    if path.is_dir() and files_in(path, "*.wl1"):
        return mne.io.read_raw_nirx(path)
    return mne.io.read_raw(path)


def _is_hitachi(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6) == b"Header"


def _read_nedf(path: Path) -> mne.io.BaseRaw:
    """MNE's reader fails on a piece that starts inside a record."""
    raw = mne.io.read_raw_nedf(path)

    def read(start: int, stop: int) -> FloatArray:
        extra = start % _NEDF_RECORD
        data: FloatArray = raw.get_data(start=start - extra, stop=stop, verbose="error")
        return data[:, extra:]

    return LazyRaw(raw.info, raw.n_times, read, path)


def _read_kit(path: Path) -> mne.io.BaseRaw:
    """With its analog trigger lines as they are: MNE's sum of them assumes that they rest high."""
    raw = mne.io.read_raw_kit(path, stim=None)
    lines = mne.pick_types(raw.info, misc=True, exclude=())[:_KIT_LINES]
    types = {raw.ch_names[pick]: "stim" for pick in lines}
    return raw.set_channel_types(types, on_unit_change="ignore")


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
