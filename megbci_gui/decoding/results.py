"""What training found out about a decoder."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from megbci_gui.core.scores import Score
from megbci_gui.core.types import FloatArray, IntArray


@dataclass(frozen=True)
class Pattern:
    """One value per channel, to draw on the head. `label` is for the colour bar."""

    channels: tuple[str, ...]
    values: FloatArray
    label: str


@dataclass(frozen=True, slots=True)
class Dropped:
    """A trial that was left out. `run` is its recording's file name, and `sample` its cue."""

    run: str
    trial: int
    sample: int
    label: str | None
    reason: str


@dataclass(frozen=True)
class Validation:
    """Everything here but the pattern comes from data that the model had not seen.

    `true` and `predicted` have a row per scored trial or window: an index into the decoder's
    outputs, or a regressor's x and y. `confusion` counts them, with a row per true class.
    `controls` are the scores of "EOG", "EMG" and "non-motor sensors" alone, where there are any.
    """

    score: Score
    confusion: IntArray | None
    true: NDArray[Any]
    predicted: NDArray[Any]
    pattern: Pattern | None
    n_trials: int
    dropped: tuple[Dropped, ...]
    controls: dict[str, Score]
    extra_scores: dict[str, Score]
    warnings: tuple[str, ...]
    notices: tuple[str, ...]
