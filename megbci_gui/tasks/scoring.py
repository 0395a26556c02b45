"""Closed-loop scores that do not flatter.

A score judges the decoder's own output, one decision per trial, before any gain or assistance.
Hits are what that output achieved in the task, help included. In a sham run both come from the
subject's own signal, and what was shown is given apart.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from statistics import fmean

from megbci_gui.core.scores import proportion_score
from megbci_gui.tasks.base import TaskResult


@dataclass
class Scoreboard:
    """What a run's trials came to."""

    decisions: list[tuple[str, str]] = field(default_factory=list)  # (asked for, decoded)
    unscored: int = 0  # trials with no decision
    outcomes: list[bool] = field(default_factory=list)  # hit or miss, as shown
    target_seconds: list[float] = field(default_factory=list)
    efficiencies: list[float] = field(default_factory=list)
    seconds: float = 0.0  # the run's length, rests included and pauses not
    subject_chooses: bool = False  # otherwise the task asks for each class equally often
    sham: bool = False
    # Tasks with continuous feedback find these by playing the subject's outputs through them.
    own_outcomes: list[bool] | None = None
    hit_chance: float | None = None
    measures: dict[str, float] = field(default_factory=dict)

    def judge(self, asked: str, decoded: str | None) -> None:
        """Record a trial's decision. None means that the decoder gave none."""
        if decoded is None:
            self.unscored += 1
        else:
            self.decisions.append((asked, decoded))

    def result(self, classes: tuple[str, ...], assistance: float) -> TaskResult:
        """The run's score, hits and measures."""
        n, n_classes = len(self.decisions), len(classes)
        correct = sum(asked == decoded for asked, decoded in self.decisions)
        score = proportion_score("accuracy", correct, n, self._chance(n_classes))
        # Luck alone gives a positive rate half the time, so claim none without evidence.
        bits = n * self._bits(score.value, n_classes) if score.beats_chance else 0.0
        outcomes = self.own() if self.sham else self.outcomes
        measures = {
            "hits": float(sum(outcomes)),
            "trials": float(len(outcomes)),
            "unscored_trials": float(self.unscored),
            "bits_per_minute": 60 * bits / self.seconds if bits else 0.0,
            "assistance": assistance,
            **self.measures,
        }
        shown = "shown_" if self.sham else ""
        if self.sham:
            measures["shown_hits"] = float(sum(self.outcomes))
        if self.target_seconds:
            measures[f"{shown}time_to_target_seconds"] = fmean(self.target_seconds)
        if self.efficiencies:
            measures[f"{shown}path_efficiency"] = fmean(self.efficiencies)
        hits = proportion_score(
            "hits", sum(outcomes), len(outcomes), self._luck(score.chance, assistance)
        )
        asked, given = Counter(a for a, _ in self.decisions), {given for _, given in self.decisions}
        never = tuple(name for name in classes if asked[name] > 2 and name not in given)
        return TaskResult(score, measures, hits, never)

    def own(self) -> list[bool]:
        """Hit or miss for each trial, by the subject's own signal."""
        if self.own_outcomes is None:
            return [asked == decoded for asked, decoded in self.decisions]
        return self.own_outcomes

    def _luck(self, chance: float, assistance: float) -> float:
        """The share of hits to expect of a decoder that knows nothing."""
        if self.hit_chance is not None:
            # Shuffles that never hit show that luck is small, and not that it is nil.
            return max(self.hit_chance, 1 / (len(self.outcomes) + 2))
        return chance if self.sham else assistance + (1 - assistance) * chance

    def _bits(self, accuracy: float, n_classes: int) -> float:
        """Wolpaw's bits per trial, less what a subject's favourite classes give away (Fano)."""
        bits = bits_per_trial(accuracy, n_classes)
        if not self.subject_chooses:
            return bits
        asked = Counter(label for label, _ in self.decisions)
        entropy = fmean(math.log2(asked.total() / asked[label]) for label, _ in self.decisions)
        return max(bits - (math.log2(n_classes) - entropy), 0.0)

    def _chance(self, n_classes: int) -> float:
        """One in `n_classes`, or more if the decoder favours a class that was often asked for."""
        asked = Counter(label for label, _ in self.decisions)
        agreeing = sum(asked[decoded] for _, decoded in self.decisions)
        return max(1 / n_classes, agreeing / max(len(self.decisions), 1) ** 2)


def bits_per_trial(accuracy: float, n_classes: int) -> float:
    """Wolpaw's information per decision, for an accuracy above chance."""
    bits = math.log2(n_classes) + accuracy * math.log2(accuracy)
    if accuracy < 1:
        bits += (1 - accuracy) * math.log2((1 - accuracy) / (n_classes - 1))
    return bits
