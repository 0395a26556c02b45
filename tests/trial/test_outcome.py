"""The primary outcome's model, against tests that are exact for complete data."""

import numpy as np
import pytest
from scipy import stats

from megbci_gui.analysis.statistics import mean_estimate
from megbci_gui.analysis.study.outcome import changes
from megbci_gui.core.errors import MegbciError


def sessions_of(values, doses):
    return [
        {"participant_id": patient, "primary_outcome": value, "n_real": real, "n_sham": sham}
        for patient, own in enumerate(values)
        for value, (real, sham) in zip(own, doses[patient % 2], strict=True)
    ]


def test_parallel_arms_give_what_a_test_of_each_patients_slope_gives():
    rng, n = np.random.default_rng(0), np.arange(7)
    slopes = rng.normal([-2, 0] * 10, 1)
    values = rng.normal(-20, 8, (20, 1)) + np.outer(slopes, n) + rng.normal(0, 0.5, (20, 7))
    real, sham, difference = changes(sessions_of(values, [np.c_[n, 0 * n], np.c_[0 * n, n]]), 6)
    fitted = 6 * np.polyfit(n, values.T, 1)[0]
    test = stats.ttest_ind(fitted[::2], fitted[1::2])
    assert (real.value, sham.value) == pytest.approx(
        (fitted[::2].mean(), fitted[1::2].mean()), abs=0.5
    )
    width = np.diff(test.confidence_interval())[0]
    assert difference.high - difference.low == pytest.approx(width, rel=0.1)
    assert (real.n, difference.n, difference.p_value < 0.01) == (10, 20, True)


def test_a_crossover_credits_each_period_to_its_own_feedback():
    rng = np.random.default_rng(1)
    first, second = np.minimum(np.arange(9), 4), np.maximum(np.arange(9) - 4, 0)
    doses = [np.c_[first, second], np.c_[second, first]]
    values = [rng.normal(-20, 8) + doses[p % 2] @ (-3, 1) + rng.normal(0, 0.5, 9) for p in range(8)]
    sessions = sessions_of(values, doses)
    sessions[3]["primary_outcome"] = None
    assert [each.value for each in changes(sessions, 4)] == pytest.approx([-12, 4, -16], abs=1)


def test_too_few_patients_get_no_comparison():
    doses = [[(0, 0), (1, 0)], [(0, 0), (0, 1)]]
    with pytest.raises(MegbciError, match="2 patients or more in each arm"):
        changes(sessions_of([[1, 2], [2, 1], [3, 5]], doses), 1)


def test_a_mean_has_students_interval():
    mean, margin = mean_estimate("", [2, 4, 6]), 4.3027 * 2 / np.sqrt(3)  # t with 2 degrees
    assert (mean.low, mean.high) == pytest.approx((4 - margin, 4 + margin), abs=1e-3)
    assert mean_estimate("", [3]).low is None


def test_patients_who_do_not_differ_still_get_an_interval_no_narrower_than_least_squares():
    n = np.arange(5)
    doses = [np.c_[n, 0 * n], np.c_[0 * n, n]]
    design = np.c_[np.vstack(doses * 3) / 4, np.ones(30)]
    error = np.sqrt(np.array([1, -1, 0]) @ np.linalg.inv(design.T @ design) @ [1, -1, 0])
    for seed in range(10):
        values = np.random.default_rng(seed).normal(size=(6, 5))
        spread = np.sqrt(np.linalg.lstsq(design, values.ravel())[1][0] / 27)
        difference = changes(sessions_of(values, doses), 4)[-1]
        assert difference.high - difference.value > stats.t.ppf(0.975, 27) * spread * error
