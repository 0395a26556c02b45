"""The primary outcome: how it changes under real feedback and under sham, by a mixed model.

The outcome is linear in the number of sessions so far with each kind of feedback, from a start that
the arms share. Each patient has their own start and their own slope. Counting the feedback that was
given serves parallel arms and a crossover alike, and keeps those who dropped out.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.regression.mixed_linear_model import MixedLM

from megbci_gui.analysis.statistics import Estimate
from megbci_gui.analysis.study.trials import Row
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import FloatArray

_FEWEST_PATIENTS = 2  # with each kind of feedback


def changes(sessions: Sequence[Row], n_in_course: int) -> list[Estimate]:
    """The change over a course of this many sessions: `real`, `sham` and `real - sham`.

    Raises `MegbciError` if there are too few patients, or the model cannot be fitted.
    """
    keys = ("participant_id", "primary_outcome", "n_real", "n_sham")
    data = pd.DataFrame([[row[key] for key in keys] for row in sessions], columns=keys).dropna()
    patient, outcome = data["participant_id"], data["primary_outcome"].astype(float)
    doses = pd.DataFrame({arm: data[f"n_{arm}"] / max(n_in_course, 1) for arm in ("real", "sham")})
    treated = {arm: set(patient[doses[arm] > 0]) for arm in doses}
    treated = {arm: names for arm, names in treated.items() if names}
    if min(map(len, treated.values()), default=0) < _FEWEST_PATIENTS or not outcome.std() > 0:
        raise MegbciError(
            f"The model needs outcomes that differ, from {_FEWEST_PATIENTS} patients or more in "
            "each arm who have had feedback."
        )
    fixed = doses[list(treated)].assign(start=1.0)
    everyone = set().union(*treated.values())
    is_crossover = len(everyone) < sum(map(len, treated.values()))
    varying = fixed if is_crossover else fixed[["start"]].assign(dose=doses.sum(axis=1))
    scale = float(outcome.std())  # The optimisers want numbers near 1.
    fit = _fitted(MixedLM(outcome / scale, fixed, patient, varying))
    covariance = _covariance(fit)
    # The model's own intervals take the variances as known, which flatters a small trial.
    freedom = max(len(everyone) - len(treated), 1)

    def estimate(name: str, n: int, weights: dict[str, float]) -> Estimate:
        contrast = np.array([weights.get(column, 0.0) for column in fixed])
        value = scale * float(contrast @ fit.fe_params)
        error = scale * float(np.sqrt(contrast @ covariance @ contrast))
        margin = error * float(stats.t.ppf(0.975, freedom))
        p_value = 2 * float(stats.t.sf(abs(value) / error, freedom))
        return Estimate(name, n, value, value - margin, value + margin, p_value)

    found = [estimate(arm, len(names), {arm: 1}) for arm, names in treated.items()]
    if len(treated) > 1:
        found.append(estimate("real - sham", len(everyone), {"real": 1, "sham": -1}))
    return found


def _covariance(fit: Any) -> FloatArray:
    """That of the fixed effects at the fitted variances, as lme4 gives it.

    statsmodels' own inverts the whole Hessian, and can be negative where a variance is near 0.
    """
    information, between = 0.0, np.asarray(fit.cov_re)
    for fixed, varying in zip(fit.model.exog_li, fit.model.exog_re_li, strict=True):
        total = varying @ between @ varying.T + fit.scale * np.eye(len(fixed))
        information += fixed.T @ np.linalg.solve(total, fixed)
    return np.linalg.pinv(information)


def _fitted(model: Any) -> Any:
    # It warns whenever a variance is near 0, which is an ordinary result with few patients.
    with warnings.catch_warnings(action="ignore"):
        for method in ("bfgs", "powell", "nm"):
            try:
                fit = model.fit(method=method, maxiter=2000)
            except (np.linalg.LinAlgError, ValueError):
                continue
            if fit.converged and fit.scale > 0:
                return fit
    raise MegbciError("The model does not converge on these data. Fit one to sessions.tsv.")
