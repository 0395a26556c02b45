"""A fitted estimator as arrays, with no pickle: its own attributes, or else what skops writes."""

import io
import os
import sys
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from functools import partial
from importlib import import_module
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import Bunch

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.limits import MAX_DECODER_BYTES

Arrays = dict[str, NDArray[Any]]

TRUST_VARIABLE = "MEGBCI_TRUST"
_trusted: ContextVar[tuple[str, ...]] = ContextVar("trusted", default=())
_INFO_MARK = "megbci: the windows' Info"  # skops cannot load an Info.
_TRUSTED_PACKAGES = ("sklearn", "mne", "pyriemann")
# What their estimators hold beside other estimators. No other function of theirs is trusted,
# since some of those run commands or write files.
_HELPER_MODULES = (
    *("mne.decoding._covs_ged", "mne.decoding._mod_ged", "sklearn.calibration", "sklearn._loss"),
    *("sklearn.feature_selection._univariate_selection", "sklearn.metrics._dist_metrics"),
    *("sklearn.tree._tree", "sklearn.gaussian_process.kernels", "sklearn.neighbors"),
    *("sklearn.ensemble._hist_gradient_boosting", "sklearn.neural_network._stochastic_optimizers"),
    *(
        "sklearn.metrics._scorer",
        "sklearn.metrics._classification",
        "sklearn.model_selection._split",
    ),
)
_HELPER_TYPES = {
    *("numpy.dtype", "collections.OrderedDict", "functools.partial", "datetime.datetime"),
    "mne.decoding.transformer._ConstantScaler",
    *("sklearn.utils._bunch.Bunch", "mne.utils._bunch.NamedInt", "mne.transforms.Transform"),
    *("mne._fiff.meas_info.Info", "mne._fiff.meas_info.MNEBadsList", "mne._fiff.proj.Projection"),
}


def to_arrays(model: BaseEstimator) -> Arrays:
    """The attributes that end in `_`, which must be numeric."""
    # In the one memory order that files give, which decides how products are rounded.
    state = {
        name: np.array(value, order="C")
        for name, value in vars(model).items()
        if name.endswith("_") and not name.startswith("_")
    }
    unfit = [name for name, array in state.items() if array.dtype.kind not in "biufc"]
    if unfit:
        raise MegbciError(
            f"{type(model).__name__}.{unfit[0]} is not a numeric array, so it cannot be saved. "
            "Subclass EstimatorPerHop or EstimatorPerTrial, which save any estimator."
        )
    return state


def from_arrays(estimator: BaseEstimator, state: Mapping[str, NDArray[Any]]) -> BaseEstimator:
    """The new estimator, given the attributes from `to_arrays`."""
    for name, array in state.items():
        setattr(estimator, name, array if array.ndim else array.item())
    return estimator


def to_skops(model: BaseEstimator) -> Arrays:
    """Any estimator, as the bytes of a skops file."""
    import skops.io  # It takes a second, which only a lab's own estimator should cost.

    plain = replaced(model, lambda part: isinstance(part, mne.Info), _INFO_MARK)
    try:
        state: Arrays = {"skops_": np.frombuffer(skops.io.dumps(plain), np.uint8)}
    except Exception as error:  # skops meets what it cannot store with errors of every class.
        raise MegbciError(f"The estimator cannot be saved ({error}). Simplify it.") from error
    for name in untrusted_types(state):
        if not _can_be_found(name):
            raise MegbciError(
                f"The estimator uses {name}, which cannot be imported by its name, so it "
                "cannot be saved. Define it at the top of a module."
            )
    return state


def from_skops(state: Mapping[str, NDArray[Any]], info: mne.Info) -> BaseEstimator:
    """The estimator from `to_skops`, with `info` wherever it held an Info."""
    import skops.io

    content = state["skops_"].tobytes()
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_DECODER_BYTES:
            raise ValueError("its estimator is too large")
    names = skops.io.get_untrusted_types(data=content)
    refused = sorted({name for name in names if not _is_trusted(name)} - trusted_types())
    if refused:
        raise MegbciError(
            f"Its estimator uses {', '.join(refused)}, which could run any code. If you trust "
            f"where the file came from, give --trust {','.join(refused)} (or set "
            f"{TRUST_VARIABLE}, or pass trusted= to load_decoder)."
        )
    model = skops.io.loads(content, trusted=names)
    return replaced(model, lambda part: isinstance(part, str) and part == _INFO_MARK, info)


def untrusted_types(state: Mapping[str, NDArray[Any]]) -> list[str]:
    """The classes and functions in a saved estimator that load only on the user's word."""
    if "skops_" not in state:
        return []
    import skops.io

    names = skops.io.get_untrusted_types(data=state["skops_"].tobytes())
    return [name for name in names if not _is_trusted(name)]


def replaced(part: Any, is_old: Callable[[Any], bool], new: Any) -> Any:
    """An estimator with `new` in place of some of its parts. Only what holds one is copied."""
    if is_old(part):
        return new
    if isinstance(part, BaseEstimator) or type(part).__module__.startswith("mne.decoding"):
        attributes = replaced(vars(part), is_old, new)
        if attributes is not vars(part):
            part = copy(part)
            vars(part).update(attributes)
    elif isinstance(part, partial):
        keywords = replaced(part.keywords, is_old, new)
        if keywords is not part.keywords:
            return partial(part.func, *part.args, **keywords)
    elif type(part) in (list, tuple, dict, Bunch):
        keys = list(part) if isinstance(part, dict) else range(len(part))
        items = {key: replaced(part[key], is_old, new) for key in keys}
        if any(items[key] is not part[key] for key in keys):
            if isinstance(part, Bunch):
                return Bunch(**{str(key): item for key, item in items.items()})
            return items if isinstance(part, dict) else type(part)(items.values())
    return part


def trusted_types() -> set[str]:
    """The classes and functions of other packages that the user lets a decoder file use."""
    return {*_trusted.get(), *os.environ.get(TRUST_VARIABLE, "").replace(",", " ").split()}


@contextmanager
def trusting(names: Iterable[str]) -> Iterator[None]:
    """Within this block, decoder files may use these classes and functions."""
    token = _trusted.set((*_trusted.get(), *names))
    try:
        yield
    finally:
        _trusted.reset(token)


def _is_trusted(name: str) -> bool:
    module, _, attribute = name.rpartition(".")
    if name in _HELPER_TYPES or name.startswith("numpy.dtypes."):
        return True
    if module.partition(".")[0] not in _TRUSTED_PACKAGES or "__" in module or ".tests" in module:
        return False
    try:
        found = getattr(import_module(module), attribute)
    except (ImportError, AttributeError):
        return False
    # Judged by where it is defined, since a module also holds all that it has imported.
    home = str(getattr(found, "__module__", ""))
    is_estimator = isinstance(found, type) and issubclass(found, BaseEstimator | BaseCrossValidator)
    return home.startswith(_HELPER_MODULES) or (is_estimator and home.startswith(_TRUSTED_PACKAGES))


def _can_be_found(name: str) -> bool:
    module, _, attribute = name.rpartition(".")
    return hasattr(sys.modules.get(module), attribute)
