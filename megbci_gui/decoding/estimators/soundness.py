"""Check a loaded estimator before it predicts.

skops checks an object's type and not its content. scikit-learn's compiled code follows the
indices in trees and support vectors unchecked, so a wrong one would crash or hang the process.
"""

import inspect
from collections.abc import Callable, Iterator
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse
from sklearn.ensemble._gb import BaseGradientBoosting
from sklearn.ensemble._hist_gradient_boosting.gradient_boosting import BaseHistGradientBoosting
from sklearn.neighbors import BallTree, KDTree
from sklearn.neighbors._base import NeighborsBase
from sklearn.pipeline import Pipeline
from sklearn.svm._base import BaseLibSVM
from sklearn.tree import BaseDecisionTree
from sklearn.tree._tree import TREE_LEAF, Tree

_LIBRARIES = ("sklearn", "mne", "pyriemann")
# These attributes name a method to call, which could otherwise be one that writes a file.
_METHOD_NAMES = ("stack_method_", "response_method", "_response_method")
_ANSWERS = {"auto", "drop", "decision_function", "predict", "predict_log_proba", "predict_proba"}
_BITSET_WORDS = 8  # a bit for each of 256 categories


def check_soundness(model: Any) -> None:
    """Raise `ValueError` if any estimator within `model` has parts that do not fit each other."""
    for part in _objects(model, set()):
        if type(part).__module__.partition(".")[0] in _LIBRARIES:
            _check_attributes(part)
        if isinstance(part, Tree):
            _check_tree(part)
        elif isinstance(part, KDTree | BallTree):
            _check_search_tree(part)
        elif isinstance(part, Pipeline):
            part.memory = None  # It names a folder of pickles, and only fitting needs it.
        for kind, fitted_attribute, check in _CHECKS:
            if isinstance(part, kind) and hasattr(part, fitted_attribute):
                check(part)


def _objects(value: Any, seen: set[int]) -> Iterator[Any]:
    """Each object once, after all those that it holds."""
    for part in _contents(value):
        if id(part) not in seen:
            seen.add(id(part))
            yield from _objects(getattr(part, "__dict__", None), seen)
            yield part


def _contents(value: Any) -> Iterator[Any]:
    """The objects in a nest of containers, without what those objects hold."""
    if isinstance(value, dict):
        value = list(value.values())
    elif isinstance(value, partial):
        value = [value.func, value.args, value.keywords, vars(value)]
    elif isinstance(value, np.ndarray):
        value = list(np.asarray(value).flat) if value.dtype == object else []
    elif inspect.ismethod(value):
        value = [value.__self__]
    if isinstance(value, list | tuple | set):
        for inner in value:
            yield from _contents(inner)
    elif not isinstance(value, type):
        yield value


def _require(is_sound: Any, fault: str) -> None:
    if not is_sound:
        raise ValueError(fault)


def _are_below(indices: NDArray[Any], limit: int) -> bool:
    return bool(((indices >= 0) & (indices < limit)).all())


def _n_features(estimator: Any) -> int:
    """The width that the estimator demands of its input. Without one, it would take any."""
    n = getattr(estimator, "n_features_in_", None)
    if not isinstance(n, Integral):
        raise ValueError(f"its {type(estimator).__name__} has no number of features")
    return int(n)


def _check_attributes(part: Any) -> None:
    for name, value in getattr(part, "__dict__", {}).items():
        where = f"its {type(part).__name__}.{name}"
        hidden = inspect.getattr_static(type(part), name, None)
        _require(not inspect.isfunction(hidden), f"{where} replaces a method")
        if name in _METHOD_NAMES:
            methods = [value] if isinstance(value, str) else value
            _require(value is None or set(methods) <= _ANSWERS, f"{where} names another method")
        # Only a decision tree checks the width of what its Tree is given.
        if not (isinstance(part, BaseDecisionTree) and name == "tree_"):
            is_bare = any(isinstance(inner, Tree) for inner in _contents(value))
            _require(not is_bare, f"{where} holds a tree that belongs to no estimator")


def _check_branches(
    is_split: NDArray[Any],
    left: NDArray[Any],
    right: NDArray[Any],
    features: NDArray[Any],
    n_features: int,
) -> None:
    """Every path from the root ends at a leaf. The arrays have shape (n_nodes,)."""
    parents = np.flatnonzero(is_split)
    children = np.array([left[parents], right[parents]], np.int64)
    has_one_parent = np.array_equal(np.sort(children, axis=None), np.arange(1, len(is_split)))
    is_tree = len(is_split) and has_one_parent and (children > parents).all()
    _require(is_tree, "a tree has a branch that loops or leads nowhere")
    _require(_are_below(features[parents], n_features), "a tree reads a feature that is not there")


def _check_tree(tree: Any) -> None:
    _require(0 < tree.node_count == tree.capacity, "a tree has the wrong number of nodes")
    left, right = tree.children_left, tree.children_right
    _check_branches(left != TREE_LEAF, left, right, tree.feature, tree.n_features)
    has_values = tree.value.size and np.isfinite(tree.value).all()
    _require(has_values and not np.isnan(tree.threshold).any(), "a tree lacks some of its values")


def _check_decision_tree(estimator: Any) -> None:
    tree = estimator.tree_
    fits = isinstance(tree, Tree) and tree.n_features == _n_features(estimator)
    _require(fits, "a tree has other features than its estimator")


def _check_boosting(booster: Any) -> None:
    stages, n_features = booster.estimators_, _n_features(booster)
    for stage in stages.flat:
        fits = isinstance(stage, BaseDecisionTree) and stage.tree_.n_features == n_features
        _require(fits, "a boosted tree has other features than its estimator")
    # Each column of trees adds to a column of the first guess.
    guess = booster._raw_predict_init(np.ones((2, n_features), np.float32))
    _require(guess.shape == (2, stages.shape[1]), "its boosted trees do not match its classes")


def _check_histogram_boosting(booster: Any) -> None:
    n_features, categorical = _n_features(booster), booster._bin_mapper.is_categorical_
    prepared = booster._preprocess_X(np.ones((1, n_features)), reset=False)
    fits = prepared.shape[1:] == categorical.shape == (n_features,)
    _require(fits, "a boosted tree has other features than its estimator")
    _require(not getattr(booster, "_in_fit", False), "its boosting is unfinished")
    for tree in (tree for stage in booster._predictors for tree in stage):
        nodes, bitsets = tree.nodes, tree.raw_left_cat_bitsets
        is_split = nodes["is_leaf"] == 0
        _check_branches(is_split, nodes["left"], nodes["right"], nodes["feature_idx"], n_features)
        has_values = (
            np.isfinite(nodes["value"]).all() and not np.isnan(nodes["num_threshold"]).any()
        )
        _require(has_values, "a tree lacks some of its values")
        by_category = nodes[is_split & (nodes["is_categorical"] != 0)]
        _require(
            bitsets.shape[1:] == (_BITSET_WORDS,)
            and _are_below(by_category["bitset_idx"], len(bitsets))
            and categorical[by_category["feature_idx"]].all(),
            "a tree reads a category that is not there",
        )


def _check_search_tree(tree: Any) -> None:
    """A k-d tree or ball tree, in which node i has the children 2i + 1 and 2i + 2."""
    points, order, nodes, bounds, _, _, n_nodes, *_, metric, weights = tree.__getstate__()
    n_points, n_features = points.shape
    starts, stops = nodes["idx_start"], nodes["idx_end"]
    _require(
        0 < n_nodes == len(nodes)
        and bounds.shape == (2 if isinstance(tree, KDTree) else 1, n_nodes, n_features)
        and np.array_equal(np.sort(order), np.arange(n_points))
        and ((starts >= 0) & (starts <= stops) & (stops <= n_points)).all()
        and _are_below(2 * np.flatnonzero(nodes["is_leaf"] == 0) + 2, n_nodes)
        and (weights is None or len(weights) == n_points),
        "its tree of neighbours does not match its points",
    )
    metric._validate_data(points)
    n_rows, n_columns = metric.__getstate__()[2].shape
    _require(n_rows == n_columns, "its metric's matrix is not square")


def _check_neighbours(estimator: Any) -> None:
    n_points = estimator.n_samples_fit_
    fits = estimator._fit_X.shape == (n_points, _n_features(estimator))
    if hasattr(estimator, "classes_") and not estimator.outputs_2d_:
        labels = estimator._y
        fits = fits and labels.shape == (n_points,) and _are_below(labels, len(estimator.classes_))
    _require(fits, "its neighbours do not match its features or classes")


def _check_support_vectors(svm: Any) -> None:
    counts, n_vectors = svm._n_support, len(svm.support_)
    n_pairs = len(counts) * (len(counts) - 1) // 2
    if callable(svm.kernel) or svm.kernel == "precomputed":
        has_vectors = _are_below(svm.support_, svm.shape_fit_[0])
    else:
        has_vectors = svm.support_vectors_.shape == (n_vectors, _n_features(svm))
    is_classifier = svm._impl in ("c_svc", "nu_svc")
    _require(
        has_vectors
        and n_pairs > 0
        and bool(svm._sparse) == issparse(svm.support_vectors_)
        and (counts >= 0).all()
        and (counts.sum() == n_vectors or not is_classifier)
        and svm._dual_coef_.shape == (len(counts) - 1, n_vectors)
        and svm._intercept_.shape == (n_pairs,)
        and svm._probA.shape == svm._probB.shape in ((0,), (n_pairs,)),
        "its support vectors do not match its features or classes",
    )


_CHECKS: tuple[tuple[type, str, Callable[[Any], None]], ...] = (
    (BaseDecisionTree, "tree_", _check_decision_tree),
    (BaseGradientBoosting, "estimators_", _check_boosting),
    (BaseHistGradientBoosting, "_predictors", _check_histogram_boosting),
    (NeighborsBase, "_fit_X", _check_neighbours),
    (BaseLibSVM, "support_", _check_support_vectors),
)
