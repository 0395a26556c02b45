"""The papers' analyses by name, and what each needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from megbci_gui.analysis import accuracy, comparisons, evoked, information, rhythms
from megbci_gui.analysis.coregistration import coregistration
from megbci_gui.analysis.dataset import FEWEST_TRIALS, AnalysisOptions, Dataset
from megbci_gui.analysis.enough import learning_curve
from megbci_gui.analysis.result import Result
from megbci_gui.analysis.sam import sam_slices
from megbci_gui.analysis.trajectories import has_paths, trajectories
from megbci_gui.analysis.tuning import tuning_curves
from megbci_gui.analysis.validation import decoder_result
from megbci_gui.core.channels import brain_picks, type_picks
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.types import Progress, no_progress
from megbci_gui.decoding.files import load_decoder
from megbci_gui.decoding.recipes import RECIPES
from megbci_gui.decoding.training.pooling import with_classes
from megbci_gui.dsp.beamformer import why_no_beamformer
from megbci_gui.storage.layout import subject_of
from megbci_gui.storage.reading import open_recording
from megbci_gui.storage.recording import Recording

__all__ = ["ANALYSES", "Analysis", "AnalysisOptions", "analyse", "obstacles"]

_LOWEST_SFREQ = 64
_SHORTEST_SECONDS = 0.3

# Says what is lacking, or None, given the classes that have enough trials. It reads no samples.
_Need = Callable[[Dataset, Sequence[str]], str | None]


def _trials(dataset: Dataset, classes: Sequence[str]) -> str | None:
    first = dataset.recordings[0]
    if not brain_picks(first.info).size:
        return "it needs MEG or EEG channels"
    if first.sfreq < _LOWEST_SFREQ:
        return f"it needs a sampling rate of at least {_LOWEST_SFREQ} Hz"
    if dataset.output_type == "trajectory" or not classes:
        return f"it needs a class of at least {FEWEST_TRIALS} whole trials"
    if dataset.timeline.reach < _SHORTEST_SECONDS:
        return f"it needs epochs that last {_SHORTEST_SECONDS} s after their event"
    return None


def _reference(dataset: Dataset, classes: Sequence[str]) -> str | None:
    has_reference = len(classes) > 1 if "rest" in classes else dataset.timeline.has_baseline
    if has_reference:
        return None
    return "it needs a baseline before each trial, or a class named rest"


def _classes(dataset: Dataset, classes: Sequence[str]) -> str | None:
    fits = len(classes) > 1
    return None if fits else f"it needs two classes of at least {FEWEST_TRIALS} whole trials"


def _directions(dataset: Dataset, classes: Sequence[str]) -> str | None:
    fits = dataset.output_type in ("direction", None) and len(classes) in (4, 8)
    return None if fits else "it needs trials in four or eight directions"


def _preparation(dataset: Dataset, classes: Sequence[str]) -> str | None:
    timeline = dataset.timeline
    fits = timeline.from_onset or (timeline.epoched and timeline.before >= _SHORTEST_SECONDS)
    return None if fits else "it needs movement onsets, or epochs around them"


def _head_model(dataset: Dataset, classes: Sequence[str]) -> str | None:
    return why_no_beamformer(dataset.recordings[0].info)


def _anatomy(dataset: Dataset, classes: Sequence[str]) -> str | None:
    return None if dataset.head_model.anatomy else "it needs an anatomy"


def _eeg(dataset: Dataset, classes: Sequence[str]) -> str | None:
    info = dataset.recordings[0].info
    fits = type_picks(info, "eeg").size and type_picks(info, "mag", "grad").size
    return None if fits else "it needs MEG and EEG in the same recording"


def _subjects(dataset: Dataset, classes: Sequence[str]) -> str | None:
    fits = len({subject_of(recording.path) for recording in dataset.recordings}) > 1
    return None if fits else "it needs recordings of two subjects or more"


def _classifier(dataset: Dataset, classes: Sequence[str]) -> str | None:
    recipe = dataset.paradigm and dataset.paradigm.recipe
    fits = not recipe or recipe not in RECIPES or RECIPES[recipe].classifies
    return None if fits else "it needs a recipe that tells classes apart"


def _blocks(dataset: Dataset, classes: Sequence[str]) -> str | None:
    if dataset.output_type == "trajectory":
        return None
    return _trials(dataset, classes) or _classes(dataset, classes)


def _paths(dataset: Dataset, classes: Sequence[str]) -> str | None:
    return None if has_paths(dataset) else "it needs a joystick's or a cursor's movements"


def _decoder(dataset: Dataset, classes: Sequence[str]) -> str | None:
    return None if dataset.decoder else "it needs a decoder"


def _validation(dataset: Dataset) -> Result:
    assert dataset.decoder
    return decoder_result(dataset.decoder)


@dataclass(frozen=True)
class Analysis:
    title: str
    summary: str
    compute: Callable[[Dataset], Result]
    needs: tuple[_Need, ...]

    def obstacle(self, dataset: Dataset) -> str | None:
        """Why it does not fit these recordings, if it does not."""
        return self._lack(dataset, dataset.cued_classes)

    def final_obstacle(self, dataset: Dataset) -> str | None:
        """The same, once the samples have shown which trials the EOG and EMG spoil."""
        obstacle = self.obstacle(dataset)
        if obstacle or _trials not in self.needs:
            return obstacle
        obstacle = self._lack(dataset, dataset.classes)
        return obstacle and obstacle + " within the limits on EOG and EMG" * bool(dataset.n_spoilt)

    def _lack(self, dataset: Dataset, classes: Sequence[str]) -> str | None:
        return next(filter(None, (need(dataset, classes) for need in self.needs)), None)

    def run(self, dataset: Dataset) -> Result:
        """Raises `MegbciError` if the analysis does not fit the recordings."""
        if obstacle := self.final_obstacle(dataset):
            raise MegbciError(f"“{self.title}” does not fit these recordings: {obstacle}.")
        result = self.compute(dataset)
        # A decoder may have been trained on other recordings than these.
        decoder = dataset.decoder if _decoder in self.needs else None
        simulated = decoder.validation.score.simulated if decoder else dataset.simulated
        return result.as_simulated() if simulated else result


_DECODABLE = (_trials, _classes)

ANALYSES = {
    "evoked_traces": Analysis(
        "Evoked traces",
        "The mean field of each class over time, with peak latencies.",
        evoked.evoked_traces,
        (_trials,),
    ),
    "evoked_maps": Analysis(
        "Evoked maps",
        "The mean field over the whole head at six moments.",
        evoked.evoked_maps,
        (_trials,),
    ),
    "spectrograms": Analysis(
        "Spectrograms",
        "The change in power over time and frequency, for each class.",
        rhythms.spectrograms,
        (_trials, _reference),
    ),
    "modulation_depth": Analysis(
        "Modulation depth",
        "The change in 8 to 28 Hz power, on the head and against the number of blocks.",
        rhythms.depth_result,
        (_trials, _reference),
    ),
    "learning_curve": Analysis(
        "Learning curve",
        "The score against the blocks trained on, and the fewest that suffice.",
        learning_curve,
        (_blocks,),
    ),
    "tuning": Analysis(
        "Tuning curves",
        "The slow field against direction, with cosine fits.",
        tuning_curves,
        (_trials, _directions),
    ),
    "accuracy_per_sensor": Analysis(
        "Accuracy per sensor",
        "How well each sensor alone tells the classes apart.",
        accuracy.accuracy_per_sensor,
        _DECODABLE,
    ),
    "accuracy_over_time": Analysis(
        "Accuracy over time",
        "When the classes can be told apart, from slow fields and from each band.",
        accuracy.accuracy_over_time,
        _DECODABLE,
    ),
    "accuracy_averaged": Analysis(
        "Accuracy against trials averaged",
        "What is gained by averaging trials before decoding them.",
        accuracy.accuracy_against_averaging,
        _DECODABLE,
    ),
    "planning": Analysis(
        "Planning against movement",
        "Accuracy before the movement starts, and during it.",
        accuracy.planning_against_movement,
        (*_DECODABLE, _preparation),
    ),
    "information": Analysis(
        "Decoded information",
        "Bits per trial, corrected for the bias of a small sample.",
        information.information,
        _DECODABLE,
    ),
    "features": Analysis(
        "Where the features lie",
        "The sensors and bands whose power differs most between the classes.",
        information.feature_places,
        _DECODABLE,
    ),
    "meg_eeg": Analysis(
        "MEG against EEG",
        "The recipe's accuracy on each kind of sensor, and on both.",
        comparisons.meg_against_eeg,
        (*_DECODABLE, _classifier, _eeg),
    ),
    "other_subjects": Analysis(
        "Other subjects' data",
        "Each subject's accuracy with a decoder that was trained on the others.",
        comparisons.other_subjects,
        (*_DECODABLE, _classifier, _subjects),
    ),
    "coregistration": Analysis(
        "Coregistration",
        "The scalp, the skull, the digitised points and the sensors, from three sides.",
        coregistration,
        (_anatomy,),
    ),
    "sam": Analysis(
        "SAM slices",
        "The change in beta power inside the head. Click to add or remove a virtual channel.",
        sam_slices,
        (_trials, _reference, _head_model),
    ),
    "trajectories": Analysis(
        "Trajectories", "The paths of the joystick and of the cursor.", trajectories, (_paths,)
    ),
    "decoder": Analysis(
        "Decoder",
        "The decoder's scores, its errors or its held-out trajectory, and its pattern.",
        _validation,
        (_decoder,),
    ),
}


def obstacles(
    paths: Sequence[Path], decoder_file: Path | None = None, options: AnalysisOptions | None = None
) -> dict[str, str | None]:
    """For each analysis, why it does not fit these recordings, or None if it does."""
    dataset = _open(paths, decoder_file, options, no_progress)
    return {name: analysis.obstacle(dataset) for name, analysis in ANALYSES.items()}


def analyse(
    name: str,
    paths: Sequence[Path],
    decoder_file: Path | None = None,
    options: AnalysisOptions | None = None,
    progress: Progress = no_progress,
) -> Result:
    """One analysis of the pooled trials of recordings of one task."""
    if name not in ANALYSES:
        raise MegbciError(f"There is no analysis {name}. {suggest(name, ANALYSES)}")
    dataset, analysis = _open(paths, decoder_file, options, progress), ANALYSES[name]
    result = analysis.run(dataset)
    if _trials not in analysis.needs:
        return result
    return replace(result, caption=f"{result.caption} {dataset.describe()}")


def task_of(recording: Recording) -> str | None:
    """The kind of task that was run; None for an external recording."""
    return recording.paradigm.task.kind if recording.paradigm else None


def _open(
    paths: Sequence[Path],
    decoder_file: Path | None,
    options: AnalysisOptions | None,
    progress: Progress,
) -> Dataset:
    recordings = with_classes([open_recording(path) for path in paths])
    if len(tasks := dict.fromkeys(task_of(each) or "no task" for each in recordings)) != 1:
        found = ", ".join(tasks) or "none"
        raise MegbciError(f"An analysis pools runs of one task, not of {found}. Choose such runs.")
    decoder = load_decoder(decoder_file) if decoder_file else None
    return Dataset(recordings, decoder, options or AnalysisOptions(), progress)
