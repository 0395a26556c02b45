"""Decoder files that were altered after training. Every file here is harmless."""

import io
import json
import subprocess
import sys
import zipfile
from functools import partial

import mne
import numpy as np
import pytest
import skops.io
from mne import decoding
from numpy.testing import assert_array_equal
from pyriemann import classification
from pyriemann.estimation import Covariances, XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn import ensemble
from sklearn.calibration import CalibratedClassifierCV, calibration_curve
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.feature_selection import SelectKBest
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV, RepeatedStratifiedKFold
from sklearn.neighbors import KNeighborsClassifier, kneighbors_graph
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

import megbci_gui as megbci
from megbci_gui.decoding.estimators.mahalanobis import BhattacharyyaTree
from megbci_gui.decoding.estimators.storing import from_skops, to_skops, trusting, untrusted_types
from megbci_gui.storage.decoder_archive import pack, unpack
from tests.decoding.planted import direction_run

INFO = mne.create_info(4, 100.0, "eeg")
WINDOWS = np.random.default_rng(0).standard_normal((90, 4, 20))
X, Y = WINDOWS[:, :, 0], np.arange(90) % 3
FAR = 10**6


def loaded(model):
    return from_skops(to_skops(model), INFO)


def tree():
    return DecisionTreeClassifier(max_depth=3, random_state=0)


def forest():
    return ensemble.RandomForestClassifier(3, max_leaf_nodes=6, random_state=0)


def boosting():
    return ensemble.GradientBoostingClassifier(n_estimators=2, random_state=0)


def histograms():
    return ensemble.HistGradientBoostingClassifier(max_iter=2, min_samples_leaf=5)


def neighbours():
    return KNeighborsClassifier(leaf_size=5)


@pytest.mark.parametrize(
    "steps",
    [
        [decoding.CSP(2), forest()],
        [decoding.Scaler(INFO), decoding.Vectorizer(), SelectKBest(k=4), boosting()],
        [decoding.SPoC(2), histograms()],
        [decoding.CSP(2), neighbours()],
        [decoding.CSP(2), KNeighborsClassifier(algorithm="ball_tree", p=3, leaf_size=5)],
        [decoding.CSP(2), CalibratedClassifierCV(SVC(), cv=2)],
        [decoding.CSP(2), GaussianProcessClassifier(optimizer=None)],
        [decoding.CSP(2), ensemble.StackingClassifier([("tree", tree())], cv=2)],
        [
            decoding.CSP(2),
            GridSearchCV(
                tree(),
                {"max_depth": [1]},
                scoring="f1_macro",
                cv=RepeatedStratifiedKFold(n_repeats=1),
            ),
        ],
        [FunctionTransformer(partial(np.multiply, 1e3)), Covariances(), classification.MDM()],
        [Covariances(), CalibratedClassifierCV(classification.SVC(), cv=2)],
        [XdawnCovariances(1), TangentSpace(), decoding.LinearModel(LogisticRegression())],
    ],
    ids=lambda steps: type(steps[-1]).__name__,
)
@pytest.mark.filterwarnings("ignore:The `probability` parameter")  # pyRiemann's SVC sets it
def test_an_ordinary_estimator_needs_no_trust_and_answers_as_before(steps):
    model = make_pipeline(*steps).fit(WINDOWS, Y)
    assert_array_equal(loaded(model).predict_proba(WINDOWS), model.predict_proba(WINDOWS))


@pytest.mark.parametrize(
    ("part", "name"),
    [
        (calibration_curve, "sklearn.calibration.calibration_curve"),
        (kneighbors_graph, "sklearn.neighbors._graph.kneighbors_graph"),
        (partial(json.dumps, indent=1), "json.dumps"),
        (partial(get_scorer("accuracy"), None), "functools.partial"),
        (partial(list), "functools.partial"),
        (CountVectorizer(), "sklearn.feature_extraction.text.CountVectorizer"),
    ],
)
def test_what_is_not_listed_loads_only_on_the_users_word(part, name):
    state = to_skops(FunctionTransformer(part))
    assert untrusted_types(state) == [name]
    with pytest.raises(megbci.MegbciError, match=f"--trust {name} "):
        from_skops(state, INFO)
    with trusting([name]):
        assert isinstance(from_skops(state, INFO).func, type(part))


def rewritten(model, change, compression=zipfile.ZIP_STORED):
    """The model's state, after `change` has edited the attributes in its skops schema."""
    content = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(skops.io.dumps(model))) as old,
        zipfile.ZipFile(content, "w", compression) as new,
    ):
        schema = json.loads(old.read("schema.json"))
        change(schema["content"]["content"])
        for name in old.namelist():
            new.writestr(name, json.dumps(schema) if name == "schema.json" else old.read(name))
    return {"skops_": np.frombuffer(content.getvalue(), np.uint8)}


def test_a_module_that_a_file_names_is_not_imported():
    state = rewritten(
        FunctionTransformer(np.log),
        lambda parts: parts["func"].update(__module__="mne.commands.mne_kit2fiff"),
    )
    with pytest.raises(megbci.MegbciError, match="--trust"):
        from_skops(state, INFO)
    assert "mne.commands.mne_kit2fiff" not in sys.modules


def test_a_small_file_cannot_stand_for_a_vast_estimator():
    def double(parts):
        node = {"__class__": "list", "__module__": "builtins", "__loader__": "ListNode"}
        nest = node | {"content": [], "__id__": 1}
        for level in range(2, 12):
            nest = node | {"content": [nest, nest | {"content": []}], "__id__": level}
        parts["kw_args"] = nest

    with pytest.raises(ValueError, match="same id"):
        from_skops(rewritten(FunctionTransformer(), double), INFO)
    with pytest.raises(ValueError, match="compressed"):
        from_skops(rewritten(FunctionTransformer(), len, zipfile.ZIP_BZIP2), INFO)


def test_a_random_generator_that_would_take_hours_to_seed_is_refused():
    generator = np.random.default_rng(np.random.SeedSequence(0, pool_size=2000))
    with pytest.raises(ValueError, match="generator is too large"):
        from_skops(rewritten(FunctionTransformer(kw_args={"rng": generator}), len), INFO)


def alter_node(estimator, field, value, node=0):
    state = estimator.tree_.__getstate__()
    state["nodes"] = state["nodes"].copy()
    state["values"] = state["values"].copy()
    state["nodes"][field][node] = value
    estimator.tree_.__setstate__(state)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *(("left_child", 0), ("left_child", FAR), ("right_child", -1), ("right_child", 1)),
        *(("feature", 4), ("feature", -2), ("threshold", np.nan)),
    ],
)
@pytest.mark.parametrize(
    ("make", "last_tree"),
    [
        (tree, lambda model: model),
        (forest, lambda model: model.estimators_[-1]),
        (boosting, lambda model: model.estimators_[-1, -1]),
        (lambda: ensemble.AdaBoostClassifier(n_estimators=2), lambda model: model.estimators_[-1]),
        (
            lambda: CalibratedClassifierCV(make_pipeline(tree()), cv=2),
            lambda model: model.calibrated_classifiers_[-1].estimator[0],
        ),
    ],
    ids=["tree", "forest", "boosting", "adaboost", "nested"],
)
def test_a_wrong_node_is_found_in_any_tree(make, last_tree, field, value):
    model = make().fit(X, Y)
    alter_node(last_tree(model), field, value)
    with pytest.raises(ValueError, match="a tree "):
        loaded(model)


@pytest.mark.parametrize(
    ("field", "value"),
    [("left", 0), ("right", FAR), ("feature_idx", 4), ("is_categorical", 1), ("value", np.nan)],
)
def test_a_wrong_node_is_found_in_histogram_boosting(field, value):
    model = histograms().fit(X, Y)
    model._predictors[-1][-1].nodes[field][0] = value
    with pytest.raises(ValueError, match="a tree "):
        loaded(model)


def setting(name, value):
    return lambda model: setattr(model, name, value(model) if callable(value) else value)


def without_nodes(model):
    state = model.tree_.__getstate__()
    model.tree_ = type(model.tree_)(*model.tree_.__reduce__()[1])
    model.tree_.__setstate__(state | {"node_count": 0})


def search_array(index, field, value):
    def alter(model):
        array = model._tree.get_arrays()[index]
        (array[field] if field else array)[-1] = value

    return alter


def by_mahalanobis():
    return KNeighborsClassifier(
        algorithm="ball_tree", metric="mahalanobis", metric_params={"VI": np.eye(4)}
    )


def narrower_metric(model):
    metric = model._tree.__getstate__()[-2]
    metric.__setstate__((*metric.__getstate__()[:2], np.ones((4, 1))))


def wider_tree(model):
    model.estimators_[1, 0] = boosting().fit(np.hstack([X, X]), Y).estimators_[0, 0]


@pytest.mark.parametrize(
    ("make", "alter", "fault"),
    [
        (tree, without_nodes, "number of nodes"),
        (tree, setting("n_features_in_", 1), "other features"),
        (tree, lambda model: delattr(model, "n_features_in_"), "no number of features"),
        (tree, setting("_validate_X_predict", lambda _: np.add), "replaces a method"),
        (forest, setting("estimators_", lambda model: [model[0].tree_]), "no estimator"),
        (boosting, wider_tree, "other features"),
        (boosting, setting("estimators_", lambda m: np.tile(m.estimators_, 2)), "its classes"),
        (histograms, setting("n_features_in_", 1), "other features"),
        (histograms, setting("_in_fit", True), "unfinished"),
        (neighbours, search_array(1, None, FAR), "its points"),
        (neighbours, search_array(2, "idx_end", FAR), "its points"),
        (neighbours, search_array(2, "is_leaf", 0), "its points"),
        (neighbours, setting("_y", Y + 1), "its neighbours"),
        (neighbours, setting("_fit_X", X[:, :2]), "its neighbours"),
        (by_mahalanobis, narrower_metric, "not square"),
        (SVC, setting("_dual_coef_", np.ones((2, 1))), "support vectors"),
        (SVC, setting("_intercept_", np.ones(1)), "support vectors"),
        (SVC, setting("_probA", np.ones(1)), "support vectors"),
        (SVC, setting("_n_support", lambda m: m._n_support + np.int32([FAR, -FAR, 0])), "vectors"),
        (SVC, setting("support_vectors_", lambda m: m.support_vectors_[:0]), "support vectors"),
        (
            lambda: ensemble.StackingClassifier([("tree", tree())], cv=2),
            setting("stack_method_", ["fit"]),
            "another method",
        ),
    ],
)
def test_parts_that_do_not_fit_each_other_are_found(make, alter, fault):
    model = make().fit(X, Y)
    alter(model)
    with pytest.raises(ValueError, match=fault):
        loaded(model)


def test_a_pipeline_forgets_its_folder_of_pickles(tmp_path):
    assert loaded(make_pipeline(tree(), memory=str(tmp_path))).memory is None


@pytest.mark.parametrize("order", [[0, 0, 1], [0, 1, -1], [0, 1, 3], [0, 1]])
def test_our_own_tree_must_ask_for_each_class_once(order):
    model = BhattacharyyaTree(2).fit(X, Y)
    model.order_ = np.array(order)
    with pytest.raises(ValueError, match="levels"):
        model.predict_proba(X)


def test_the_command_line_refuses_a_forest_that_loops(tmp_path):
    decoder = megbci.train([direction_run()], make_pipeline(decoding.Vectorizer(), forest()))
    document, arrays = unpack(megbci.save_decoder(decoder, tmp_path / "sound.decoder"))
    for side in ("left_child", "right_child"):
        alter_node(decoder.model[-1][0], side, 0)
    arrays["model/skops_"] = to_skops(decoder.model)["skops_"]
    (path := tmp_path / "altered.decoder").write_bytes(pack(document.decode(), arrays))
    direction_run().raw.save(recording := tmp_path / "later_raw.fif")
    command = [sys.executable, "-m", "megbci_gui", "evaluate", path, recording]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert "is damaged (a tree has a branch that loops" in " ".join(done.stderr.split())
