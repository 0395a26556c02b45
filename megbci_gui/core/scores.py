"""A score, with what is needed to judge it."""

import math
from dataclasses import astuple, dataclass


@dataclass(frozen=True, slots=True)
class Score:
    """A fraction or a correlation, with what is needed to judge it.

    Attributes
    ----------
    metric : str
        Such as "accuracy", "balanced_accuracy" or "r".
    value, chance : float
        The score, and what guessing would give.
    low, high : float
        Its 95 % interval.
    p_value : float
        One-sided, against chance.
    n : int
        The trials or blocks behind it, and never the windows.
    simulated : bool
        Whether it comes from the simulator.
    """

    metric: str
    value: float
    chance: float
    low: float
    high: float
    p_value: float
    n: int
    simulated: bool = False

    @property
    def beats_chance(self) -> bool:
        return self.p_value < 0.05

    def is_close_to(self, other: "Score") -> bool:
        """Whether they are equal but for the last bits, which differ from system to system."""
        return all(
            math.isclose(ours, theirs, rel_tol=1e-9) if isinstance(ours, float) else ours == theirs
            for ours, theirs in zip(astuple(self), astuple(other), strict=True)
        )

    def format(self, value: float) -> str:
        """A figure on this score's scale, as people write it."""
        return f"{value:.2f}" if self.metric == "r" else f"{100 * value:.1f} %"

    @property
    def p_text(self) -> str:
        return "p < 0.001" if self.p_value < 0.001 else f"p = {self.p_value:.3f}"

    @property
    def brief(self) -> str:
        name = "simulated " * self.simulated + self.metric.replace("_", " ")
        return f"{name} {self.format(self.value)}"

    def __repr__(self) -> str:
        return f"<Score | {self}>"

    def __str__(self) -> str:
        return (
            f"{self.brief} (95 % interval {self.format(self.low)} to "
            f"{self.format(self.high)}; chance {self.format(self.chance)}; {self.p_text})"
        )


def proportion_score(metric: str, successes: int, n: int, chance: float) -> Score:
    """The exact binomial score of `successes` in `n` independent trials."""
    from scipy.stats import binomtest  # Slow to import, and the presenter starts without it.

    if n == 0:
        return Score(metric, 0.0, chance, 0.0, 1.0, 1.0, 0)
    low, high = binomtest(successes, n).proportion_ci()
    p_value = binomtest(successes, n, chance, alternative="greater").pvalue
    return Score(metric, successes / n, chance, float(low), float(high), float(p_value), n)
