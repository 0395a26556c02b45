"""A score, with what is needed to judge it."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Score:
    """A fraction or a correlation, its chance level, 95 % interval and one-sided p-value.

    `n` counts the independent units behind it (trials or blocks), never overlapping windows.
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

    def format(self, value: float) -> str:
        """A figure on this score's scale, as people write it."""
        return f"{value:.2f}" if self.metric == "r" else f"{100 * value:.1f} %"

    @property
    def p_text(self) -> str:
        return "p < 0.001" if self.p_value < 0.001 else f"p = {self.p_value:.3f}"

    def __str__(self) -> str:
        return (
            f"{'simulated ' if self.simulated else ''}{self.metric.replace('_', ' ')} "
            f"{self.format(self.value)} (95 % interval {self.format(self.low)} to "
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
