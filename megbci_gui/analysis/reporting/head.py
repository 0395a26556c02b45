"""What is missing or in doubt about the head, for a report's verdict."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from megbci_gui.analysis.dataset import Dataset
from megbci_gui.analysis.reporting.runs import run_name
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import HEAD_LOST
from megbci_gui.decoding.decoder import Decoder
from megbci_gui.decoding.pipelines.head_model import (
    HeadModelOptions,
    position_doubts,
    training_doubts,
)
from megbci_gui.dsp.anatomy import TEMPLATE
from megbci_gui.dsp.beamformer import why_no_beamformer
from megbci_gui.dsp.head_checks import UNCHECKED_MODEL
from megbci_gui.storage.layout import subject_of
from megbci_gui.storage.recording import Recording


@dataclass(frozen=True)
class HeadDoubts:
    """Warnings on the head's position, and on its model and coregistration."""

    position: tuple[str, ...] = ()
    model: tuple[str, ...] = ()

    @property
    def summary(self) -> str | None:
        """A clause for the verdict's headline."""
        if self.position and self.model:
            return "the head's position and the head model are missing or in doubt"
        if self.position or self.model:
            which = "head's position" if self.position else "head model"
            return f"the {which} is missing or in doubt"
        return None


def head_doubts(
    recordings: Sequence[Recording], datasets: Sequence[Dataset], decoder: Decoder | None
) -> HeadDoubts:
    """Of the recordings, of the decoder's training, and of the head models that are drawn."""
    affected = defaultdict(list)
    for recording in recordings:
        for text in (*position_doubts(recording.info), *_losses(recording)):
            affected[text].append(run_name(recording))
    position = [
        text if len(names) == len(recordings) else f"{', '.join(names)}: {text}"
        for text, names in affected.items()
    ]
    if decoder:
        position += training_doubts(decoder.dev_head_t, [each.info for each in recordings])
    model = [text for dataset in datasets for text in _model_doubts(dataset)]
    if decoder:
        model += [caution for caution in decoder.cautions if caution.kind == "head"]
        model += [text for text in decoder.validation.notices if text.startswith(UNCHECKED_MODEL)]
    model = [text for text in dict.fromkeys(model) if text not in affected]
    return HeadDoubts(tuple(position), tuple(model))


def _losses(recording: Recording) -> list[str]:
    reasons = dict.fromkeys(event.text for event in recording.events if event.label == HEAD_LOST)
    return [f"The head was not followed throughout: {reason}." for reason in reasons]


def _model_doubts(dataset: Dataset) -> Iterator[str]:
    trained = dataset.decoder.head_model if dataset.decoder else None
    is_imaged = dataset.output_type == "yesno" and not why_no_beamformer(dataset.recordings[0].info)
    if not (trained or is_imaged or dataset.head_model.anatomy):
        return
    try:
        yield from dataset.head_doubts
    except MegbciError as error:
        yield f"The head model cannot be checked. {error}"
    if dataset.decoder and trained:
        yield from _another_head(dataset, dataset.decoder, trained)


def _another_head(dataset: Dataset, decoder: Decoder, trained: HeadModelOptions) -> Iterator[str]:
    here, there = dataset.recordings[0].path, Path(decoder.trained_on[0])
    are_named = here.name.startswith("sub-") and there.name.startswith("sub-")
    if are_named and subject_of(here) != subject_of(there):
        yield (
            f"The decoder's head model is that of sub-{subject_of(there)}, and this is "
            f"sub-{subject_of(here)}. Train their own."
        )
        return
    asked = dataset.paradigm.recipe_options.get("anatomy") if dataset.paradigm else None
    wanted = HeadModelOptions(anatomy=dataset.options.anatomy or asked).anatomy_for(here)
    used = trained.anatomy_for(there)
    if wanted and not trained.forward_file and _folder(wanted) != _folder(used):
        yield (
            f"The decoder was trained with {used or 'one sphere'} for a head model, and this "
            f"subject's anatomy is {wanted}. Train it again."
        )


def _folder(anatomy: str | None) -> Path | str | None:
    return Path(anatomy).expanduser().resolve() if anatomy and anatomy != TEMPLATE else anatomy
