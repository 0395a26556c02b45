"""The long work of an experiment, as functions for a `Job`."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from megbci_gui.core.types import Progress, no_progress
from megbci_gui.decoding.files import save_decoder
from megbci_gui.decoding.training.fit import train
from megbci_gui.storage.export import export_run
from megbci_gui.storage.reading import open_recording
from megbci_gui.storage.study import decoder_path


def save_run(journal: Path, progress: Progress = no_progress) -> Path:
    """Make a journal a BIDS run, even if the process that asked has gone."""

    def tell(fraction: float, activity: str) -> None:
        with suppress(SystemExit):
            progress(fraction, activity)

    return export_run(journal, tell)


def train_for_subject(
    paths: Sequence[Path], recipe: str, study: Path, subject: str, **options: Any
) -> Path:
    """Train with `train`'s options, and save under a new name in the study."""
    decoder = train([open_recording(path) for path in paths], recipe, **options)
    return save_decoder(decoder, decoder_path(study, subject, recipe))
