"""The long work of a session, as functions for a `Job`."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from megbci_gui.core.types import Progress, no_progress
from megbci_gui.decoding.evaluation import evaluate
from megbci_gui.decoding.files import load_decoder, save_decoder
from megbci_gui.decoding.training.fit import train
from megbci_gui.storage.export import export_run
from megbci_gui.storage.study import decoder_path

_STILL_GOOD = 0.7  # of the way from chance to the score in training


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
    return save_decoder(train(paths, recipe, **options), decoder_path(study, subject, recipe))


def check_decoder_on(
    run: Path, decoder: Path, blind: bool = False, progress: Progress = no_progress
) -> tuple[bool, str]:
    """Whether a decoder still works on a new run, and a sentence; unless `blind`, with scores."""
    loaded = load_decoder(decoder)
    then, now = loaded.validation.score, evaluate(loaded, run, progress=progress).score
    if now is None:
        return False, "The run has no trial to score the decoder on. Repeat it, or recalibrate."
    works = now.beats_chance and now.value - now.chance >= _STILL_GOOD * (then.value - then.chance)
    verdict = "It still works" if works else "Recalibrate it"
    scores = "" if blind else f": {now}; in training {then.format(then.value)}"
    return works, f"{verdict}{scores}."
