"""What is stored of a run beside its samples: how it began and ended, and its checksums."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from megbci_gui import __version__
from megbci_gui.config.paradigm import Paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import Event
from megbci_gui.core.settings import STORED
from megbci_gui.core.text import read_text
from megbci_gui.core.types import Loop, Point
from megbci_gui.tasks.base import Inputs, TaskResult
from megbci_gui.tasks.settings import MissingTask

FORMAT_VERSION = 3
_MAX_MANIFEST_BYTES = 64 * 2**20


@dataclass(frozen=True)
class ProtocolStamp:
    """The visit that a run belongs to, and the version of the protocol that it followed."""

    version: int
    visit: int
    phase: str
    period: int


@dataclass(frozen=True)
class RunHeader:
    """What is known when a run starts.

    `paradigm.for_step(step)` and `seed` rebuild its task. A run with no task has no paradigm.
    """

    subject: str
    task_name: str
    loop: Loop
    rig: Rig
    source: str
    simulated: bool
    paradigm: Paradigm | None = None
    step: int = 0
    seed: int = 0
    visit: str = ""  # when the program was started; shared by the runs of one sitting
    sham: str | None = None  # the donor that gave the feedback, or "random" and its rates
    revision: int = 1  # of the feedback's behaviour; version 1 of the format did not store it
    session: str | None = None  # its BIDS label
    decoder: str | None = None  # the name of the file that was armed
    plugins: dict[str, str] = field(default_factory=dict)  # the package of each part not ours
    blind: bool = False  # whether the arm was hidden while it ran
    protocol: ProtocolStamp | None = None

    @property
    def protected(self) -> bool:
        """Whether it had a decoder that ran as `Decoder.start` does for feedback."""
        return self.loop == "closed" and self.revision > 2

    @property
    def is_transfer(self) -> bool:
        """Whether it had a decoder whose output the subject was not shown."""
        paradigm = self.step_paradigm if self.loop == "closed" else None
        return paradigm is not None and paradigm.task.hides_feedback

    @property
    def gave_feedback(self) -> bool:
        """Whether the subject got feedback, true or sham."""
        return self.loop == "closed" and not self.is_transfer

    @property
    def feedback(self) -> Literal["real", "sham"] | None:
        """The feedback that the run really gave, whatever its subject's arm."""
        return None if not self.gave_feedback else "sham" if self.sham else "real"

    @property
    def purpose(self) -> str:
        """What the run was for, in a few words."""
        if self.paradigm is None:
            return "no task"
        for step in self.paradigm.steps[self.step : self.step + 1]:
            if step.is_aside:
                return "calibration" if step.calibration else f"resting, eyes {step.eyes}"
        return "transfer" if self.is_transfer else f"{self.loop} loop"

    @property
    def logs_head(self) -> bool:
        """Whether its events say where the head moved."""
        return self.revision > 1

    @property
    def logs_own_control(self) -> bool:
        """Whether its frames hold the decoder's values. At first, a sham's took their place."""
        return self.revision > 1 or not self.sham

    @property
    def missing_plugins(self) -> list[str]:
        """A notice if the run's task is not installed here."""
        paradigm = self.step_paradigm
        if paradigm is None or not isinstance(paradigm.task, MissingTask):
            return []
        kind = paradigm.task.kind
        return [
            f"The task {kind} comes from the plug-in {self.plugins.get(kind, 'of that name')}, "
            "which is not installed. Install it to replay the subject's screen."
        ]

    @property
    def step_paradigm(self) -> Paradigm | None:
        """The paradigm with this run's step applied."""
        if self.paradigm is None or not 0 <= self.step < len(self.paradigm.steps):
            return self.paradigm
        return self.paradigm.for_step(self.step)


@dataclass(frozen=True, slots=True)
class FrameRecord:
    """One frame of the subject's screen: the task's inputs, and what came of them."""

    sample: int
    inputs: Inputs
    digest: int
    dropped: int = 0  # refreshes missed just before this frame
    closure: float | None = None  # of the hand as drawn, 0 open to 1 closed
    cursor: Point | None = None  # as drawn, in degrees


@dataclass(frozen=True)
class RunFooter:
    """What is known when a run ends. `timing` holds counts and delays, named with their units."""

    ending: Literal["complete", "stopped", "interrupted"]
    result: TaskResult | None = None
    bads: tuple[str, ...] = ()
    timing: dict[str, float] = field(default_factory=dict)
    alerts: tuple[str, ...] = ()


class Document(BaseModel):
    # A measure can be NaN, which JSON has no number for.
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings")

    def to_json(self) -> str:
        """The document as indented JSON."""
        return self.model_dump_json(indent=2, warnings=False, fallback=lambda scalar: scalar.item())

    @classmethod
    def from_json(cls, text: str | bytes, path: Path) -> Self:
        """Raises `MegbciError`, which names `path`, if the text does not fit."""
        try:
            return cls.model_validate_json(text, context=STORED)
        except ValidationError as error:
            problem = error.errors()[0]
            if problem["loc"] == ("version",) and isinstance(problem["input"], int):
                known = cls.model_fields["version"].default
                raise newer_format(path, problem["input"], known) from error
            where = ".".join(map(str, problem["loc"])) or "its text"
            raise MegbciError(
                f"{path} is damaged ({where}: {problem['msg']}). Restore it from a backup."
            ) from error


class Opening(Document):
    """What is stored before the first sample."""

    software: str = f"megbci {__version__}"
    started: AwareDatetime
    header: RunHeader
    decoder_sha256: str | None = None


class Closing(Document):
    """What is stored after the last sample."""

    footer: RunFooter


class Checksums(Document):
    """SHA-256 of each part of a run."""

    samples: str
    events: str
    frames: str
    outputs: str
    decoder: str | None
    settings: str


class Manifest(Document):
    """Describes a finished run. Writing it is the step that commits the run."""

    format: Literal["megbci run"] = "megbci run"
    version: Literal[1, 2, 3] = 3
    software: str
    started: AwareDatetime
    parts: Annotated[
        tuple[Annotated[str, Field(pattern=r"^[\w-]+\.fif$")], ...], Field(min_length=1)
    ]
    n_samples: int
    damaged_bytes: int
    header: RunHeader
    footer: RunFooter
    checksums: Checksums


def newer_format(path: Path, version: int, known: int = FORMAT_VERSION) -> MegbciError:
    """The error for a file from a later release."""
    return MegbciError(
        f"{path} has format version {version}, and this megbci reads up to {known}. Upgrade megbci."
    )


def read_manifest(path: Path) -> Manifest:
    """A run's manifest. Raises `MegbciError` if it is damaged or too new."""
    return Manifest.from_json(read_text(path, _MAX_MANIFEST_BYTES), path)


def file_checksum(path: Path) -> str:
    """A file's SHA-256, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def events_checksum(events: Iterable[Event]) -> str:
    """Covers what the events say, so a spreadsheet may save their table again."""
    return _json_checksum(
        [[e.sample, e.label, e.duration, e.code, e.trial, e.origin, e.text] for e in events]
    )


def settings_checksum(*documents: str) -> str:
    """Covers `header` and `footer` as these JSON texts spell them.

    Later releases add settings with defaults, so a checksum of the parsed settings would not last.
    """
    merged: dict[str, Any] = {}
    for document in documents:
        merged |= json.loads(document)
    return _json_checksum([merged["header"], merged["footer"]])


def stored_settings_checksum(path: Path) -> str:
    """The checksum of the settings that a manifest file holds now."""
    return settings_checksum(read_text(path, _MAX_MANIFEST_BYTES))


def _json_checksum(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
