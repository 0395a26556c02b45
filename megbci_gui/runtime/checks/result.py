"""The verdict of one check."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from megbci_gui.core.errors import MegbciError


@dataclass(frozen=True)
class CheckResult:
    """What was found and, after a failure, what to do. Figures are named with their units."""

    name: str
    outcome: Literal["pass", "fail", "skip"]
    detail: str
    remedy: str = ""
    figures: dict[str, float] = field(default_factory=dict)


def judged(name: str, detail: str, remedy: str | None, **figures: float) -> CheckResult:
    """A failure if there is a remedy, and otherwise a pass."""
    return CheckResult(name, "fail" if remedy else "pass", detail, remedy or "", figures)


def skipped(name: str, reason: str) -> CheckResult:
    """The result of a check that this rig has no part for."""
    return CheckResult(name, "skip", reason)


def refused(name: str, error: MegbciError | str) -> CheckResult:
    """A failure from an error, whose first sentence is the fault and whose rest is the fix."""
    fault, _, remedy = str(error).partition(". ")
    return judged(name, f"{fault.removesuffix('.')}.", remedy or "Mend that, and check again.")


def delay_figures(seconds: Sequence[float]) -> dict[str, float]:
    """The median, the spread between the quartiles, and the extremes."""
    least, lower, median, upper, most = np.percentile(seconds, [0, 25, 50, 75, 100]) * 1e3
    figures = {"median_ms": median, "spread_ms": upper - lower, "min_ms": least, "max_ms": most}
    return {name: float(value) for name, value in figures.items()}


def describe_delay(figures: dict[str, float]) -> str:
    """A delay's median, spread and range, in words."""
    return (
        "median {median_ms:.1f} ms, spread {spread_ms:.1f} ms between the quartiles "
        "({min_ms:.1f} to {max_ms:.1f} ms)"
    ).format(**figures)
