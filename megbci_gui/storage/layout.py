"""Where a run's files lie in a study, and their BIDS labels. Nothing stored names the folder."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from megbci_gui.core.errors import MegbciError

DERIVATIVES = Path("derivatives", "megbci")
PROTOCOL = DERIVATIVES / "protocol"
EMPTY_ROOM = "emptyroom"  # the subject under which BIDS files recordings with nobody in the room

_STEM = re.compile(r"sub-[A-Za-z0-9]+(?:_ses-[A-Za-z0-9]+)?_task-[A-Za-z0-9]+_run-\d+")
DATATYPES = ("meg", "eeg", "ieeg")
_DATA_NAME = re.compile(rf"({_STEM.pattern})(?:_split-\d+)?_(meg|i?eeg)\.(fif|vhdr|vmrk|eeg)")
# With the subject, the task and a study folder, a path must fit in Windows' 260 characters.
MAX_LABEL_LENGTH = 32

# Letters that Unicode does not split into a plain letter and an accent.
_PLAIN_SPELLINGS = str.maketrans(
    {"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L"}
    | {"đ": "d", "Đ": "D", "ð": "d", "Ð": "D", "þ": "th", "Þ": "Th", "ı": "i", "µ": "u"}
)


@dataclass(frozen=True)
class RunPaths:
    """The files of the run named `stem`, such as `sub-01_ses-03_task-grasprest_run-02`.

    Its BIDS `datatype` is known once it is saved, and until then is taken for MEG.
    """

    study: Path
    stem: str
    datatype: str = field(default="meg", compare=False)

    @classmethod
    def of_folder(cls, folder: Path) -> Self | None:
        """The run whose folder under `derivatives` this is, if it is one."""
        folder = folder.absolute()
        if not _STEM.fullmatch(folder.name) or len(folder.parents) < 4:
            return None
        paths = cls(folder.parents[3], folder.name)
        if paths.folder != folder:
            return None
        saved = (paths.with_fif(fif.name) for fif in folder.glob(f"{folder.name}_*eeg.fif"))
        return next(saved, paths)

    @classmethod
    def of_fif(cls, fif: Path) -> Self | None:
        """The run that this FIF file or its BrainVision copy belongs to, by name and place."""
        # Not resolved: version control for data replaces files with links into its own store.
        fif = fif.parent.resolve() / fif.name
        if (match := _DATA_NAME.fullmatch(fif.name)) is None:
            return None
        stem, datatype, extension = match.groups()
        for study in fif.parents[2:5]:
            paths = cls(study, stem, datatype)
            if fif.parent == (paths.fif_folder if extension == "fif" else paths.raw_folder):
                return paths
        return None

    def with_fif(self, name: str) -> Self:
        """These paths, for the datatype that ends the name of the run's FIF file."""
        return replace(self, datatype=name.removesuffix(".fif").rpartition("_")[2])

    @property
    def participant(self) -> str:
        return self.stem.partition("_")[0]

    @property
    def session(self) -> str | None:
        """The session's label, if the run has one."""
        return self.prefix.partition("_ses-")[2] or None

    @property
    def prefix(self) -> str:
        """The subject and the session, as in `sub-01_ses-03`."""
        return self.stem.partition("_task-")[0]

    @property
    def raw_folder(self) -> Path:
        return self.study.joinpath(*self.prefix.split("_"), self.datatype)

    @property
    def fif_folder(self) -> Path:
        """BIDS takes FIF for MEG alone, so any other run's lies under `derivatives`."""
        return self.raw_folder if self.datatype == "meg" else self.folder

    @property
    def brainvision(self) -> Path | None:
        """The header of the copy that stands in the BIDS data set, unless the FIF itself does."""
        return None if self.datatype == "meg" else self.raw_file(f"{self.datatype}.vhdr")

    @property
    def scans(self) -> Path:
        """The table of the session's runs."""
        return self.raw_folder.parent / f"{self.prefix}_scans.tsv"

    @property
    def folder(self) -> Path:
        """Holds all that BIDS has no place for. Creating it reserves the run's number."""
        return self.study / DERIVATIVES / self.participant / self.stem

    @property
    def journal(self) -> Path:
        return self.folder / "run.journal"

    @property
    def manifest(self) -> Path:
        return self.folder / "manifest.json"

    @property
    def frames(self) -> Path:
        return self.folder / "frames.tsv"

    @property
    def outputs(self) -> Path:
        return self.folder / "outputs.tsv"

    @property
    def decoder(self) -> Path:
        return self.folder / "run.decoder"

    @property
    def staging(self) -> Path:
        """Where the BIDS files are written and checked before they move into the data set."""
        return self.folder / "new"

    @property
    def recording_lock(self) -> Path:
        return self.folder / "recording.lock"

    @property
    def finishing_lock(self) -> Path:
        return self.folder / "finishing.lock"

    def fif(self, is_split: bool = False) -> Path:
        """The run's FIF file, or its first part."""
        return self.fif_folder / f"{self.stem}{'_split-01' * is_split}_{self.datatype}.fif"

    def scan_names(self, parts: Sequence[str]) -> list[str]:
        """What `scans.tsv` calls the run whose FIF has these parts."""
        names = [self.brainvision.name] if self.brainvision else parts
        return [f"{self.datatype}/{name}" for name in names]

    def raw_file(self, suffix: str) -> Path:
        """The BIDS file that ends in `suffix`, such as `events.tsv`."""
        return self.raw_folder / f"{self.stem}_{suffix}"


def runs_under(folder: Path) -> list[RunPaths]:
    """The runs, finished or not, of a study, of a folder in one, or of the studies in a folder."""
    folder = folder.resolve()
    studies = [above for above in (folder, *folder.parents) if (above / DERIVATIVES).is_dir()][:1]
    studies = studies or [found.parents[1] for found in folder.glob(f"*/{DERIVATIVES.as_posix()}")]
    candidates = (
        RunPaths.of_folder(found)
        for study in sorted(studies)
        for found in sorted((study / DERIVATIVES).glob("sub-*/sub-*"))
    )
    return [
        paths
        for paths in candidates
        if paths and any(own.is_relative_to(folder) for own in (paths.folder, paths.raw_folder))
    ]


def without_accents(text: str) -> str:
    """Text in plain letters, as far as its letters have such a spelling."""
    decomposed = unicodedata.normalize("NFKD", text.translate(_PLAIN_SPELLINGS))
    return "".join(sign for sign in decomposed if not unicodedata.combining(sign))


def bids_label(text: str, fallback: str) -> str:
    """The plain letters and digits of `text`, or `fallback` if it has none."""
    return re.sub(r"[^A-Za-z0-9]", "", without_accents(text))[:MAX_LABEL_LENGTH] or fallback


def subject_of(path: Path) -> str:
    """Whose recording or decoder this is by its name; an external file is its own subject."""
    named = path.name.startswith("sub-")
    return bids_label(path.stem[4:].partition("_")[0] if named else path.stem, "other")


def subject_label(text: str) -> tuple[str, str | None]:
    """The label under which a subject is stored, and a notice if it differs from `text`."""
    return _entity_label(text, "subject ID", "sub", "P01")


def session_label(text: str) -> tuple[str, str | None]:
    """As `subject_label`, for a session."""
    return _entity_label(text, "session", "ses", "01")


def _entity_label(text: str, what: str, key: str, example: str) -> tuple[str, str | None]:
    typed = text.strip().removeprefix(f"{key}-")
    label = "".join(sign for sign in without_accents(typed) if sign.isalnum())
    # Dropping letters or cutting the label short could put two people in one folder.
    if not label or not label.isascii() or len(label) > MAX_LABEL_LENGTH:
        raise MegbciError(
            f"The {what} {text!r} cannot be stored: a BIDS label has 1 to {MAX_LABEL_LENGTH} "
            f"letters (A to Z) and digits. Use one such as {example}."
        )
    if label == typed:
        return label, None
    return label, (
        f"The {what} {text!r} is stored as {key}-{label}, "
        "because a BIDS label holds only letters (A to Z) and digits."
    )
