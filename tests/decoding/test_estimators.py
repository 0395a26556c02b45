"""One contract for every estimator, and then what is each one's own."""

import inspect
import pkgutil
from importlib import import_module

import numpy as np
import pytest
from scipy import signal
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.covariance import ledoit_wolf_shrinkage, shrunk_covariance
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectKBest
from sklearn.model_selection import cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline

from megbci_gui.decoding import estimators
from megbci_gui.decoding.estimators.base import ScoringClassifier
from megbci_gui.decoding.estimators.filter_bank import FilterBankErd, FilterBankTangent
from megbci_gui.decoding.estimators.kronecker import FieldVote, KroneckerLda, SourceLda
from megbci_gui.decoding.estimators.lagged import LaggedRidge
from megbci_gui.decoding.estimators.lda import ShrinkageLda
from megbci_gui.decoding.estimators.mahalanobis import BhattacharyyaTree, GeneticMahalanobis
from megbci_gui.decoding.estimators.power import ActivePower, PowerCourse
from megbci_gui.decoding.estimators.selected import NaiveBayes, OptimalLinearEstimator
from megbci_gui.decoding.estimators.wiener import SpatialWiener
from megbci_gui.decoding.pipelines.grasp_auto import slepian_basis
from megbci_gui.dsp.beamformer import LeadFields

LABELS = np.array([3, 5, 8])


_rng = np.random.default_rng(1)
FIELDS = LeadFields(0.1 * _rng.random((12, 3)), _rng.normal(size=(12, 2, 4)), ("mag",) * 4)


def means(*shape):
    rng, classes = np.random.default_rng(0), np.arange(90) % 3
    centres = rng.standard_normal((3, *shape))
    return 2 * centres[classes] + rng.standard_normal((90, *shape)), LABELS[classes]


def powers(*shape):
    """The last two axes are channels and times; each class raises one channel's power."""
    classes = np.arange(90) % 3
    gains = (1 + 3 * np.eye(shape[-2])[classes]).reshape(90, *[1] * (len(shape) - 2), -1, 1)
    return gains * np.random.default_rng(0).standard_normal((90, *shape)), LABELS[classes]


def falling(*shape):
    """As `powers`, with two classes. In the second, one channel's power has fallen."""
    X, y = powers(*shape)
    kept = np.random.default_rng(0).permutation(np.flatnonzero(y != LABELS[2]))
    return X[kept], y[kept]


def series(*shape):
    rng = np.random.default_rng(0)
    y = signal.lfilter([1], [1, -0.9], rng.standard_normal((600, 2)), axis=0)
    noise = 0.3 * rng.standard_normal((600, *shape))
    return np.tensordot(y, rng.standard_normal((2, *shape)), 1) + noise, y


CASES = [
    (ShrinkageLda(), means(4, 3)),
    (ShrinkageLda(by_class=True), means(4, 3)),
    (KroneckerLda(), means(4, 3)),
    (FieldVote(), means(4, 5)),
    (SourceLda(fields=FIELDS, n_sources=6), means(4, 3)),
    (OptimalLinearEstimator(n_features=6), means(4, 3)),
    (NaiveBayes(n_features=6), means(4, 3)),
    (GeneticMahalanobis(population=12, generations=4), means(4, 3)),
    (BhattacharyyaTree(), means(4, 3)),
    (FilterBankTangent((0, 8, 20), n_filters=4), powers(6, 20)),
    (FilterBankErd((0, 8, 20)), falling(6, 20)),
    (ActivePower(BhattacharyyaTree()), powers(1, 2, 6, 20)),
    (PowerCourse(), powers(2, 3, 6, 20)),
    (LaggedRidge(n_lags=3, alpha=0), series(5)),
    (SpatialWiener(), series(2, 5)),
]


@pytest.fixture(params=CASES, ids=lambda case: type(case[0]).__name__)
def case(request):
    estimator, (X, y) = request.param
    return clone(estimator), X.copy(), y.copy()


def outputs(estimator, X):
    return estimator.predict_proba(X) if is_classifier(estimator) else estimator.predict(X)


def test_every_estimator_is_under_contract():
    names = (module.name for module in pkgutil.iter_modules(estimators.__path__))
    modules = [import_module(f"{estimators.__name__}.{name}") for name in names]
    public = {
        kind
        for module in modules
        for name, kind in inspect.getmembers(module, inspect.isclass)
        if issubclass(kind, BaseEstimator) and kind.__module__ == module.__name__ and name[0] != "_"
    }
    assert public - {ScoringClassifier} == {type(estimator) for estimator, _ in CASES}


def test_it_learns_inside_scikit_learns_tools(case):
    estimator, X, y = case
    assert cross_val_score(make_pipeline(estimator), X, y, cv=3).mean() > 0.85


def test_it_says_when_it_is_not_fitted(case):
    estimator, X, _ = case
    with pytest.raises(NotFittedError):
        estimator.predict(X)


def test_fitting_changes_neither_its_input_nor_its_parameters_and_repeats(case):
    estimator, X, y = case
    X.flags.writeable = y.flags.writeable = False
    parameters = repr(estimator)
    assert estimator.fit(X, y) is estimator
    first = outputs(estimator, X)
    estimator.fit(X[::-2], y[::-2]).fit(X, y)
    np.testing.assert_array_equal(outputs(estimator, X), first)
    assert repr(estimator) == parameters


def test_its_plain_arrays_are_all_that_it_learnt(case):
    estimator, X, y = case
    copy = clone(estimator)
    learnt = vars(estimator.fit(X, y))
    vars(copy).update({name: np.array(learnt[name]) for name in learnt if name.endswith("_")})
    np.testing.assert_allclose(outputs(copy, X), outputs(estimator, X), atol=1e-12)


def test_an_answer_uses_no_later_row(case):
    estimator, X, y = case
    whole = outputs(estimator.fit(X, y), X)
    np.testing.assert_allclose(outputs(estimator, X[:5]), whole[:5], atol=1e-9)
    if is_classifier(estimator):
        np.testing.assert_allclose(whole.sum(axis=1), 1)
        np.testing.assert_array_equal(estimator.predict(X), LABELS[whole.argmax(axis=1)])


def test_the_unit_of_the_signal_does_not_matter(case):
    estimator, X, y = case
    expected, tiny = outputs(estimator.fit(X, y), X), X * 2.0**-43
    np.testing.assert_allclose(outputs(estimator.fit(tiny, y), tiny), expected, atol=1e-4)


def test_a_flat_channel_gives_no_nan(case):
    estimator, X, y = case
    (X[..., -1, :] if X.ndim > 3 else X[:, -1])[...] = 0
    assert np.isfinite(outputs(estimator.fit(X, y), X)).all()


def test_lda_without_shrinkage_is_scikit_learns():
    X, y = means(6)
    theirs = LinearDiscriminantAnalysis(solver="lsqr").fit(X, y).predict_log_proba(X)
    ours = np.log(ShrinkageLda(0).fit(X, y).predict_proba(X))
    np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("n_features", [20, 200])
def test_lda_shrinks_as_ledoit_and_wolf_do(n_features):
    X, y = means(n_features)
    X += 2 * np.random.default_rng(1).standard_normal((90, 1))
    centres = np.array([X[y == label].mean(axis=0) for label in LABELS])
    residuals = X - centres[np.searchsorted(LABELS, y)]
    scale = residuals.std(axis=0)
    share = ledoit_wolf_shrinkage(residuals / scale)
    covariance = shrunk_covariance(np.corrcoef(residuals.T), share) * np.outer(scale, scale)
    expected = np.linalg.solve(covariance, (centres - centres.mean(axis=0)).T)
    np.testing.assert_allclose(ShrinkageLda().fit(X, y).coef_, expected, atol=1e-8)


def test_naive_bayes_is_scikit_learns_after_an_anova():
    X, y = means(30)
    theirs = make_pipeline(SelectKBest(k=3), GaussianNB()).fit(X, y).predict_proba(X)
    np.testing.assert_allclose(NaiveBayes(3).fit(X, y).predict_proba(X), theirs, atol=1e-6)


def test_the_optimal_linear_estimator_is_the_pseudo_inverse():
    X, y = means(30)
    places = np.array([(1, 0), (0, 1), (-1, 0)])
    model = OptimalLinearEstimator(places, 5).fit(X, y)
    expected = np.linalg.pinv(X[:, model.selected_]) @ places[np.searchsorted(LABELS, y)]
    np.testing.assert_allclose(model.coef_, expected)


def test_kronecker_lda_beats_plain_lda_where_the_noise_has_that_structure():
    rng, y = np.random.default_rng(0), np.arange(640) % 2
    space, time = rng.standard_normal((12, 12)), rng.standard_normal((15, 15))
    evoked = np.outer(rng.standard_normal(12), np.hanning(15))
    X = space @ rng.standard_normal((640, 12, 15)) @ time + 2 * y[:, None, None] * evoked
    kronecker, plain = (
        model.fit(X[:40], y[:40]).score(X[40:], y[40:])
        for model in (KroneckerLda(), ShrinkageLda())
    )
    assert kronecker > plain + 0.1


def test_a_bands_basis_passes_its_band_and_is_blind_to_drift_and_mains():
    times, basis = np.arange(192) / 500, slepian_basis(192, 500, 16, 30)

    def gain(wave):
        return np.linalg.norm(wave @ basis) / np.linalg.norm(wave)

    assert gain(np.sin(2 * np.pi * 23 * times)) > 0.95
    assert gain(np.sin(2 * np.pi * 10 * times)) < 0.1
    assert gain(5 + times + np.sin(2 * np.pi * 50 * times + 1)) < 1e-9
