"""Which classes and functions a saved estimator may name. Nothing here builds one of them."""

import io
import json
import zipfile
from collections.abc import Collection
from contextlib import suppress
from importlib import import_module
from typing import Any

from megbci_gui.core.limits import MAX_DECODER_BYTES

# Beside what skops trusts by itself: plain data, ufuncs and scikit-learn's public estimators.
# Each of these only computes. One with compiled code that follows indices needs a check in
# `soundness.py` too.
_LISTED = {
    "mne.decoding": (
        "CSP EMS FilterEstimator GeneralizingEstimator LinearModel PSDEstimator ReceptiveField "
        "SPoC SSD Scaler SlidingEstimator TemporalFilter TimeDelayingRidge TimeFrequency "
        "UnsupervisedSpatialFilter Vectorizer XdawnTransformer"
    ),
    "mne.decoding.transformer": "_ConstantScaler",
    "mne.decoding._covs_ged": "_csp_estimate _spoc_estimate _ssd_estimate _xdawn_estimate",
    "mne.decoding._mod_ged": "_csp_mod _spoc_mod _ssd_mod _xdawn_mod",
    "pyriemann.artifact_detection": "Potato PotatoField",
    "pyriemann.channelselection": "ElectrodeSelection FlatChannelRemover",
    "pyriemann.classification": (
        "FgMDM KNearestNeighbor MDM MeanField NearestConvexHull SVC TSClassifier TSclassifier"
    ),
    "pyriemann.clustering": "GaussianMixture Kmeans KmeansPerClassTransform MeanShift Potato",
    "pyriemann.datasets": "RandomOverSampler",
    "pyriemann.embedding": "LocallyLinearEmbedding SpectralEmbedding TSNE",
    "pyriemann.estimation": (
        "BlockCovariances CoSpectra Coherences Covariances CrossSpectra ERPCovariances Kernels "
        "Shrinkage TimeDelayCovariances XdawnCovariances"
    ),
    "pyriemann.geometry.kernel": "kernel",
    "pyriemann.preprocessing": "Whitening",
    "pyriemann.regression": "KNearestNeighborRegressor SVR",
    "pyriemann.spatialfilters": "AJDC BilinearFilter CSP SPoC Xdawn",
    "pyriemann.tangentspace": "FGDA TangentSpace",
    "pyriemann.transfer": (
        "MDWM TLCenter TLClassifier TLDummy TLEstimator TLRegressor TLRotate TLScale"
    ),
    "numpy": "dtype",
    "sklearn._loss.loss": "HalfTweedieLoss HalfTweedieLossIdentity",
    "sklearn.calibration": "_CalibratedClassifier _SigmoidCalibration _TemperatureScaling",
    "sklearn.ensemble._hist_gradient_boosting.predictor": "TreePredictor",
    "sklearn.feature_selection": (
        "chi2 f_classif f_oneway f_regression mutual_info_classif r_regression"
    ),
    "sklearn.gaussian_process._gpc": "_BinaryGaussianProcessClassifierLaplace",
    "sklearn.gaussian_process.kernels": (
        "CompoundKernel ConstantKernel DotProduct ExpSineSquared Exponentiation Matern "
        "PairwiseKernel Product RBF RationalQuadratic Sum WhiteKernel"
    ),
    "sklearn.impute._iterative": "IterativeImputer",
    "sklearn.metrics": (
        "accuracy_score balanced_accuracy_score brier_score_loss cohen_kappa_score "
        "d2_brier_score d2_log_loss_score f1_score fbeta_score hamming_loss hinge_loss "
        "jaccard_score log_loss matthews_corrcoef precision_score recall_score roc_auc_score "
        "zero_one_loss"
    ),
    "sklearn.metrics._dist_metrics": (
        "BrayCurtisDistance64 CanberraDistance64 ChebyshevDistance64 EuclideanDistance64 "
        "HammingDistance64 MahalanobisDistance64 ManhattanDistance64 MinkowskiDistance64 "
        "SEuclideanDistance64"
    ),
    "sklearn.metrics._scorer": "_CurveScorer _MultimetricScorer _PassthroughScorer _Scorer",
    "sklearn.model_selection": (
        "GroupKFold GroupShuffleSplit KFold LeaveOneGroupOut LeaveOneOut LeavePGroupsOut "
        "LeavePOut PredefinedSplit RepeatedKFold RepeatedStratifiedKFold ShuffleSplit "
        "StratifiedGroupKFold StratifiedKFold StratifiedShuffleSplit TimeSeriesSplit"
    ),
    "sklearn.model_selection._search_successive_halving": (
        "HalvingGridSearchCV HalvingRandomSearchCV"
    ),
    "sklearn.model_selection._split": "_CVIterableWrapper",
    "sklearn.multiclass": "_ConstantPredictor",
    "sklearn.neighbors": "BallTree KDTree",
    "sklearn.neural_network._stochastic_optimizers": "AdamOptimizer SGDOptimizer",
    "sklearn.tree._tree": "Tree",
    "sklearn.utils": "Bunch",
}
_PARTIAL = "functools.partial"
# skops trusts these, but they can be told to read files.
_TEXT_READERS = {
    f"sklearn.feature_extraction.text.{kind}Vectorizer" for kind in ("Count", "Hashing", "Tfidf")
}
_LARGEST_POOL = 1024  # NumPy's is 4, and the time to seed it grows with its square.

Node = dict[str, Any]


def unlisted_types(content: bytes, users_own: Collection[str] = ()) -> list[str]:
    """The classes and functions in a skops file that load only on the user's word.

    Raises `ValueError` if skops did not write the file so.
    """
    import skops.io

    nodes = _nodes(_schema(content))
    names = {name for name in skops.io.get_untrusted_types(data=content) if not _is_listed(name)}
    names |= {_name(node) for node in nodes} & _TEXT_READERS
    if any(_pool_size(node) > _LARGEST_POOL for node in nodes):
        raise ValueError("its random generator is too large")
    # A partial that only gives arguments to a function is as safe as that function.
    if all(_binds_a_function(node, users_own) for node in nodes if _name(node) == _PARTIAL):
        names.discard(_PARTIAL)
    return sorted(names)


def _is_listed(name: str) -> bool:
    """A file names a type by its private module. Only the list's modules are imported."""
    package, attribute = name.partition(".")[0], name.rpartition(".")[2]
    for module, attributes in _LISTED.items():
        if module.partition(".")[0] == package and attribute in attributes.split():
            with suppress(ImportError, AttributeError):  # The list spans several releases.
                home = getattr(import_module(module), attribute).__module__
                if name in (f"{home}.{attribute}", f"{module}.{attribute}"):
                    return True
    return False


def _schema(content: bytes) -> Any:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        # skops would unpack a member with no bound. It compresses none of those that it writes.
        if any(member.compress_type != zipfile.ZIP_STORED for member in members):
            raise ValueError("its estimator is compressed")
        if sum(member.file_size for member in members) > MAX_DECODER_BYTES:
            raise ValueError("its estimator is too large")
        return json.loads(archive.read("schema.json"))


def _nodes(schema: Any) -> list[Node]:
    """Every object that the schema describes.

    skops writes a shared object out in full each time, and reads only the first of those with
    one id. If they could differ, a small file could hide a type, or stand for a vast estimator.
    """
    nodes: list[Node] = []
    seen: dict[Any, tuple[str, str, int]] = {}

    def visit(part: Any) -> None:
        n_before = len(nodes)
        for inner in part.values() if isinstance(part, dict) else part:
            if isinstance(inner, dict | list):
                visit(inner)
        if isinstance(part, dict) and not part.keys().isdisjoint(("__id__", "__loader__")):
            nodes.append(part)
            outline = part["__loader__"], _name(part), len(nodes) - n_before
            if "__id__" in part and seen.setdefault(part["__id__"], outline) != outline:
                raise ValueError("two different parts of its estimator have the same id")

    visit(schema)
    return nodes


def _name(node: Node) -> str:
    return f"{node['__module__']}.{node['__class__']}"


def _pool_size(node: Node) -> int:
    size = node["content"].get("pool_size") if node["__loader__"] == "DictNode" else None
    return int(size["content"]) if size and "entropy" in node["content"] else 0


def _binds_a_function(node: Node, users_own: Collection[str]) -> bool:
    if node["__loader__"] != "PartialNode":
        return False
    function = node["content"]["func"]
    return function["__loader__"] == "FunctionNode" or _name(function) in users_own
