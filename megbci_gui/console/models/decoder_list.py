"""The decoders that are at hand: a study's, and any others that were opened."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.folders import files_in
from megbci_gui.storage.layout import DERIVATIVES

if TYPE_CHECKING:
    from megbci_gui.decoding.decoder import Decoder
    from megbci_gui.decoding.evaluation import Evaluation

_NEWEST = 30


@dataclass(eq=False)
class Entry:
    path: Path
    decoder: Decoder
    is_hidden: bool = False  # Its scores are, in a blind study.
    test: Evaluation | None = None
    tested_on: str = ""

    @property
    def verdict(self) -> str:
        """What came of its test on other recordings."""
        if self.test is None:
            return ""
        score = self.test.score
        return f"{score.format(score.value) if score else 'No labels'} on {self.tested_on}"


def study_decoders(study: Path, subject: str | None) -> list[Path]:
    """The newest decoder files of a subject, or of everyone, oldest first."""
    found = files_in(study / DERIVATIVES, f"sub-{subject or '*'}/*.decoder")
    # An empty file is a name that a training has only just reserved.
    dated = [(path.stat().st_mtime, path.resolve()) for path in found if path.stat().st_size]
    return [path for _, path in sorted(dated)[-_NEWEST:]]


def load_entries(paths: Sequence[Path]) -> dict[Path, Entry | str]:
    """Each decoder, or why it cannot be opened."""
    from megbci_gui.decoding.files import load_decoder
    from megbci_gui.storage.blinding import hides_decoder

    entries: dict[Path, Entry | str] = {}
    for path in paths:
        try:
            entries[path] = Entry(path, load_decoder(path), hides_decoder(path))
        except MegbciError as error:
            entries[path] = str(error)
    return entries
