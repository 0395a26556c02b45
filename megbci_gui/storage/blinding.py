"""The blind: the one gate between a stored run and whatever shows it to a person.

Whatever describes a run takes it from `Blind.seen`. Whatever cannot help showing the decoder's
own output, as a replay does, calls `refuse_hidden` first.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from dataclasses import dataclass, field, replace
from pathlib import Path

from megbci_gui.config.protocol import Arm
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.reasons import given_reason
from megbci_gui.storage.allocation import places
from megbci_gui.storage.layout import DERIVATIVES, RunPaths
from megbci_gui.storage.logbook import log, read_logbook
from megbci_gui.storage.protocols import read_protocol
from megbci_gui.storage.runs import StoredRun, open_run
from megbci_gui.storage.study import editing

_HOW_TO_SEE = "For more, use `megbci unblind`, or a command's --unblind; both are logged."


@dataclass
class _Look:
    what: str
    logged: set[Path] = field(default_factory=set)


_look: ContextVar[_Look | None] = ContextVar("look", default=None)


@dataclass(frozen=True)
class Blind:
    """Whether a study is blind now, and the subjects for whom that has been lifted."""

    holds: bool = False
    lifted_for: frozenset[str] = frozenset()

    @classmethod
    def of(cls, study: Path, wanted: bool = False) -> "Blind":
        """The study's blind. With no protocol, it also holds if a session has just `wanted` it."""
        stored = read_protocol(study)
        if stored:
            wanted = stored.protocol.blind
        elif not wanted:
            wanted = any(place.blind for place in places(study).values())
        if not wanted:
            return cls()
        lifted = frozenset(e.subject for e in read_logbook(study) if e.kind == "unblinding")
        if "" in lifted:
            return cls()
        if (look := _look.get()) is None:
            return cls(True, lifted)
        if study.resolve() not in look.logged:
            reason = given_reason("The study is blind, and this looks behind it." if stored else "")
            log(study, "look", f"{look.what} showed the arms.", reason)
            look.logged.add(study.resolve())
        return cls()

    def hides(self, subject: str) -> bool:
        """Whether the subject's arm, and all that would give it away, must stay unseen."""
        return self.holds and subject not in self.lifted_for

    def seen(self, run: StoredRun) -> StoredRun:
        """The run as people may see it. A hidden one is the same in both arms."""
        if not self.hides(run.header.subject):
            return run
        hidden, paradigm = copy(run), run.header.paradigm
        paradigm = paradigm and paradigm.model_copy(update={"sham": None, "sham_seed": None})
        hidden.header = replace(run.header, sham=None, paradigm=paradigm)
        hidden.footer = replace(run.footer, result=None)
        hidden.is_hidden = True
        return hidden


def seen(run: StoredRun) -> StoredRun:
    """One run, through the blind of its study."""
    return Blind.of(run.paths.study).seen(run)


def hides_decoder(path: Path) -> bool:
    """Whether a decoder is a hidden subject's. Its scores would say what hits to expect of them."""
    folder = path.absolute().parent
    folder = folder.parent if RunPaths.of_folder(folder) else folder
    if folder.parent.parts[-2:] != DERIVATIVES.parts:
        return False
    return Blind.of(folder.parents[2]).hides(folder.name.removeprefix("sub-"))


def hides_scores(paths: Iterable[Path]) -> bool:
    """Whether any is a hidden subject's run, on which a decoder's score must stay unseen."""
    return any(seen(run).is_hidden for run in map(open_run, paths) if run)


def refuse_scoring(paths: Iterable[Path]) -> None:
    """Refuse what gives nothing but a decoder's score on hidden runs."""
    if hides_scores(paths):
        raise MegbciError(f"The study is blind, so decoders' scores are hidden. {_HOW_TO_SEE}")


def refuse_hidden(paths: Iterable[Path]) -> None:
    """Refuse a hidden closed-loop run, or its journal, whose signal would show its arm."""
    for path in paths:
        is_hidden = False
        if run := open_run(path):
            is_hidden = run.header.loop == "closed" and seen(run).is_hidden
        elif own := RunPaths.of_folder(path.parent):
            is_hidden = Blind.of(own.study).hides(own.participant.removeprefix("sub-"))
        if is_hidden:
            raise MegbciError(
                f"The study is blind, and {path.name} would show its arm. Its quality report is "
                f"open to all. {_HOW_TO_SEE}"
            )


@contextmanager
def looking(what: str) -> Iterator[None]:
    """Open the gate for this thread meanwhile. Each blind study that it meets logs the look."""
    token = _look.set(_Look(what))
    try:
        yield
    finally:
        _look.reset(token)


def folder_for_looks(study: Path) -> Path | None:
    """Where to write what a look has shown, apart from the reports that a trial's team reads."""
    look = _look.get()
    if look is None or study.resolve() not in look.logged:
        return None
    with editing(study):
        (folder := study / DERIVATIVES / "unblinded").mkdir(exist_ok=True)
    return folder


def unblind(study: Path, subject: str | None = None) -> dict[str, Arm]:
    """Lift the blind for good, for one subject or for all, and give their arms."""
    arms = {name: place.arm for name, place in places(study).items()}
    if not arms:
        raise MegbciError(f"{study} has allocated nobody to an arm. Name a study's folder.")
    if subject is not None and subject not in arms:
        raise MegbciError(f"sub-{subject} has no arm in {study}. {suggest(subject, arms)}")
    blind = Blind.of(study)
    if blind.hides(subject) if subject else blind.holds:
        text = f"The blind is lifted for good, for {f'sub-{subject}' if subject else 'everybody'}."
        log(study, "unblinding", text, given_reason(text), subject or "")
    return {subject: arms[subject]} if subject else arms
