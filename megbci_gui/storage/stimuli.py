"""A paradigm's pictures and sounds: read and checked before a session, and kept with the study.

In the study's `stimuli` folder each file's name ends in the start of its checksum. A run's scenes
hold that name, so a file that is changed later is stored beside the old one, which still replays.
"""

import hashlib
import io
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePath

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from megbci_gui.config.paradigm import Paradigm, StimulusKind
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.limits import MAX_SOUND_SECONDS, MAX_STIMULUS_BYTES
from megbci_gui.core.resources import shipped_stimuli
from megbci_gui.core.text import read_bytes
from megbci_gui.storage.disk import explain_os_errors, file_lock, write_whole
from megbci_gui.storage.layout import DERIVATIVES, bids_label

# The content of each file, by its name in the study.
Files = Mapping[str, bytes]

FOLDER = "stimuli"
_PICTURE_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "TIFF", "WEBP")
_LARGEST_PIXELS = 2048  # along a side. Every graphics card takes that.
_CHECKSUM_DIGITS = 12


def picture_pixels(content: bytes) -> NDArray[np.uint8]:
    """A picture file as RGBA, shape (height, width, 4), upright and top row first."""
    with (
        warnings.catch_warnings(),
        Image.open(io.BytesIO(content), formats=_PICTURE_FORMATS) as file,
    ):
        warnings.simplefilter("ignore")
        picture = ImageOps.exif_transpose(file)
        if picture.mode.startswith("I;16"):  # Pillow would clip these to white.
            picture = Image.fromarray((np.asarray(picture) >> 8).astype(np.uint8))
        elif picture.mode in ("F", "I"):  # These have no fixed white, so their brightest is.
            values = np.nan_to_num(np.asarray(picture, float)).clip(0)
            picture = Image.fromarray((255 * values / (values.max() or 1)).astype(np.uint8))
        picture = picture.convert("RGBA")
    picture.thumbnail((_LARGEST_PIXELS, _LARGEST_PIXELS))
    return np.ascontiguousarray(picture)


@dataclass(frozen=True)
class Clip:
    """A sound: samples from -1 to 1, shape (n_samples, n_channels), at a rate in Hz."""

    samples: NDArray[np.float32]
    rate: int

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.rate


def read_clip(content: bytes) -> Clip:
    """The sound in a file."""
    import soundfile  # It loads a library that most sessions have no use for.

    with soundfile.SoundFile(io.BytesIO(content)) as file:
        if file.frames > MAX_SOUND_SECONDS * file.samplerate:
            raise ValueError(f"it is longer than {MAX_SOUND_SECONDS} s")
        samples = file.read(dtype="float32", always_2d=True)
        if samples.shape[1] > 2:
            raise ValueError(f"it has {samples.shape[1]} channels, and may have two")
        if not (len(samples) and np.isfinite(samples).all()):
            raise ValueError("it has no samples, or some are not numbers")
        return Clip(samples.clip(-1, 1), int(file.samplerate))


def find_stimulus(key: str, kind: StimulusKind, name: str) -> Path:
    """The file that a paradigm's `key` names. Raises `MegbciError` if there is none."""
    shipped = shipped_stimuli(kind)
    if name in shipped:
        return shipped[name]
    with suppress(OSError, ValueError, RuntimeError):
        if (path := Path(name).expanduser()).is_file():
            return path
    advice = "Check the path, which starts from the paradigm file's folder."
    if not PurePath(name).suffix:
        near = suggest(PurePath(name).name, shipped)
        advice = f"Give a file's whole name, or a shipped {kind}. {near}"
    raise MegbciError(f"{key} is {name}, and there is no such {kind}. {advice}")


def read_stimuli(paradigm: Paradigm, known: Files) -> tuple[Paradigm, dict[str, bytes]]:
    """The paradigm with its stimuli under their names in a study, and their files.

    Those that are `known` have been read before. Raises `MegbciError` for one that does not open.
    """
    files, names = {}, {}
    for key, kind, name in paradigm.stimulus_files():
        if name in known:
            names[kind, name], files[name] = name, known[name]
        elif (kind, name) not in names:
            is_mirrored = paradigm.hand == "left" and f"{name}_left" in shipped_stimuli(kind)
            path = find_stimulus(key, kind, f"{name}_left" if is_mirrored else name)
            content = read_bytes(path, MAX_STIMULUS_BYTES)
            _check(key, kind, path, content)
            stem, suffix = bids_label(path.stem, kind), bids_label(path.suffix, "bin").lower()
            names[kind, name] = f"{stem}-{_checksum(content)}.{suffix}"
            files[names[kind, name]] = content
    return paradigm.with_stimulus_files(lambda kind, name: names[kind, name]), files


def of_kind(paradigm: Paradigm | None, files: Files, kind: StimulusKind) -> dict[str, bytes]:
    """Those of the files that are the paradigm's pictures, or its sounds."""
    named = paradigm.stimulus_files() if paradigm else ()
    return {name: files[name] for _, own, name in named if own == kind and name in files}


def store_stimuli(study: Path, files: Files) -> None:
    """Put the files into the study, unless it has them whole."""
    for name, content in files.items():
        if _stored(study, name) is None:
            with explain_os_errors(
                f"{study / FOLDER} cannot be written to", "Mend its permissions."
            ):
                for folder in (FOLDER, DERIVATIVES):
                    (study / folder).mkdir(parents=True, exist_ok=True)
                with file_lock(study / DERIVATIVES / ".stimuli.lock"):
                    write_whole(study / FOLDER / name, content)


def stored_stimuli(study: Path, paradigm: Paradigm | None) -> tuple[dict[str, bytes], list[str]]:
    """The files of a stored run's paradigm, and a sentence for each that the study has lost."""
    names = dict.fromkeys(name for _, _, name in paradigm.stimulus_files()) if paradigm else {}
    found = {name: content for name in names if (content := _stored(study, name)) is not None}
    return found, [
        f"{FOLDER}/{name} is missing or has changed." for name in names if name not in found
    ]


def _stored(study: Path, name: str) -> bytes | None:
    with suppress(MegbciError):
        content = read_bytes(study / FOLDER / PurePath(name).name, MAX_STIMULUS_BYTES)
        if PurePath(name).stem.endswith(f"-{_checksum(content)}"):
            return content
    return None


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_CHECKSUM_DIGITS]


def _check(key: str, kind: StimulusKind, path: Path, content: bytes) -> None:
    try:
        if kind == "picture":
            picture_pixels(content)
        else:
            read_clip(content)
    except Exception as error:  # Decoders fail on a damaged file in many ways.
        # Their own messages name the copy in memory.
        reason = f" ({error})" if "BytesIO" not in str(error) else ""
        formats = "PNG or JPEG" if kind == "picture" else "WAV, FLAC, Ogg or MP3"
        raise MegbciError(
            f"{key} is {path}, which cannot be read as a {kind}{reason}. Save it as {formats}."
        ) from error
