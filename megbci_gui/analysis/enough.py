"""Foldes's question, answered while the subject is still in the chair: is this enough data?"""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
from matplotlib.figure import Figure

from megbci_gui.analysis.dataset import Dataset
from megbci_gui.analysis.drawing import SERIES, legend, mark_chance
from megbci_gui.analysis.learning import FEWEST_BLOCKS, STRETCH_SECONDS, LearningCurve, recipe_curve
from megbci_gui.analysis.result import Result, Table
from megbci_gui.analysis.rhythms import depth_by_block
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import FloatArray, IntArray, Progress, no_progress
from megbci_gui.storage.journal.reader import EmptyJournalError
from megbci_gui.storage.reading import open_recording

Verdict = Literal["wait", "more", "enough", "no signal"]

# A gain is negligible below this share of the score's lead over chance.
_NEGLIGIBLE = 0.1
_FEWEST_FOR_ENOUGH, _FEWEST_FOR_NO_SIGNAL = 10, 20
# Strict, because the question is asked again and again during a run.
_SIGNAL_LEVEL = 0.999
_MOST_LOST = 0.25  # of the trials, before it is worth a word to the subject

_empty = partial(np.empty, 0)


@dataclass(frozen=True)
class Enough:
    """The learning curve with its 95 % band, and the modulation depth in %, against blocks.

    `sufficient` is the fewest blocks that suffice, once the verdict is "enough".
    """

    verdict: Verdict = "wait"
    advice: str = f"Waiting for the first {FEWEST_BLOCKS} blocks."
    simulated: bool = False
    unit: str = "blocks"
    metric: Literal["accuracy", "r"] = "accuracy"
    method: str = ""
    chance: float = 0.0
    blocks: IntArray = field(default_factory=lambda: np.empty(0, int))
    scores: FloatArray = field(default_factory=_empty)
    low: FloatArray = field(default_factory=_empty)
    high: FloatArray = field(default_factory=_empty)
    depth: FloatArray = field(default_factory=_empty)
    sufficient: int | None = None

    @property
    def depth_blocks(self) -> IntArray:
        return np.arange(1, len(self.depth) + 1)


def enough_data(path: Path, progress: Progress = no_progress) -> Enough:
    """Judge a recording, or what the journal of a run under way holds so far."""
    try:
        recording = open_recording(path)
    except EmptyJournalError:
        return Enough()
    return judge(Dataset([recording], progress=progress, motor_only=True))


def judge(dataset: Dataset) -> Enough:
    """Whether the trials so far suffice to train on, by their learning curve."""
    waiting = Enough(simulated=dataset.simulated)
    if dataset.output_type == "trajectory":
        waiting = replace(waiting, unit=f"blocks of {STRETCH_SECONDS:g} s", metric="r")
    try:
        curve = recipe_curve(dataset)
    except MegbciError as error:  # As a rule, too few of the trials so far are sound.
        curve, waiting = None, replace(waiting, advice=str(error))
    if curve and dataset.output_type != "trajectory":
        waiting = replace(waiting, metric="accuracy" if curve.chance else "r")
        if dataset.timeline.has_baseline or dataset.rest is not None:
            waiting = replace(waiting, depth=depth_by_block(dataset))
    enough = waiting if curve is None else read_curve(curve, waiting)
    if dataset.output_type == "trajectory" or not dataset.cued_classes:
        return enough
    lost, n_trials = dataset.n_spoilt, sum(map(len, dataset.cued))
    if lost <= max(_MOST_LOST * n_trials, FEWEST_BLOCKS):
        return enough
    remark = f"{lost} of {n_trials} trials are lost to the limits on EOG and EMG."
    return replace(enough, advice=f"{remark} {enough.advice}")


def read_curve(curve: LearningCurve, known: Enough) -> Enough:
    """What is `known`, with the curve and the verdict on it."""
    n_blocks, mean, margin = curve.scores.shape[1], curve.mean, curve.margin(0.975)
    lead, (gain, error) = mean[-1] - curve.chance, curve.last_doubling()
    figure = f"r = {mean[-1]:.2f}" if known.metric == "r" else f"{100 * mean[-1]:.0f} %"
    score = f"{figure} with {curve.method}{', simulated' if known.simulated else ''}"
    verdict: Verdict = "more"
    sufficient = None
    sure = n_blocks >= _FEWEST_FOR_ENOUGH and lead > curve.margin(_SIGNAL_LEVEL)[-1]
    if lead <= margin[-1]:
        advice = f"After {n_blocks} blocks the score ({score}) is not clearly above chance. "
        if n_blocks >= _FEWEST_FOR_NO_SIGNAL:
            verdict = "no signal"
            advice += "Check the triggers, the sensors and what the subject is doing."
        else:
            advice += "Keep recording."
    elif not sure or max(gain, 0) + error > _NEGLIGIBLE * lead:
        advice = f"After {n_blocks} blocks the score ({score}) may still rise. Keep recording."
    else:
        verdict = "enough"
        short = np.flatnonzero(mean < mean[-1] - _NEGLIGIBLE * lead)
        sufficient = int(curve.sizes[short[-1] + 1 if short.size else 0])
        advice = (
            f"More blocks have stopped helping: training on {sufficient} gives nearly the score "
            f"of {curve.sizes[-1]} ({score})."
        )
    floor = -1 if known.metric == "r" else 0
    return replace(
        known,
        verdict=verdict,
        advice=advice,
        method=curve.method,
        chance=curve.chance,
        blocks=curve.sizes,
        scores=mean,
        low=np.maximum(mean - margin, floor),
        high=np.minimum(mean + margin, 1),
        sufficient=sufficient,
    )


def learning_curve(dataset: Dataset) -> Result:
    """The held-out score against the number of blocks trained on."""
    enough = judge(dataset)
    if enough.verdict == "wait":
        return Result("Learning curve", f"It needs at least {FEWEST_BLOCKS} whole blocks.")
    factor, name = (1, "Correlation r") if enough.metric == "r" else (100, "Accuracy (%)")
    curve = factor * np.array([enough.scores, enough.low, enough.high])
    rows = [
        [size, *own] for size, own in zip(enough.blocks.tolist(), curve.T.tolist(), strict=True)
    ]
    axis = f"{enough.unit.capitalize()} trained on"
    return Result(
        "Learning curve",
        f"Held-out score of {enough.method}, with its 95 % band. "
        + enough.advice.removesuffix(" Keep recording."),
        (Table("Learning curve", (axis, name, "Band from", "Band to"), rows),),
        partial(_plot, enough.blocks, curve, factor * enough.chance, axis, name),
        height=2.6,
    )


def _plot(
    blocks: IntArray, curve: FloatArray, chance: float, axis: str, name: str, figure: Figure
) -> None:
    axes = figure.subplots()
    axes.fill_between(blocks, curve[1], curve[2], color=SERIES[0], alpha=0.2, lw=0)
    axes.plot(blocks, curve[0], "o-", ms=4, color=SERIES[0], label="held out")
    mark_chance(axes, chance)
    axes.set(xlabel=axis, ylabel=name, xticks=blocks)
    legend(axes)
