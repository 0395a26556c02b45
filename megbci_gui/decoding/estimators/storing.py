"""A fitted estimator as arrays, with no pickle: its own attributes, or else what skops writes."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from functools import partial
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import Bunch

from megbci_gui.core.errors import MegbciError
from megbci_gui.decoding.estimators.trust import unlisted_types

Arrays = dict[str, NDArray[Any]]

TRUST_VARIABLE = "MEGBCI_TRUST"
_trusted: ContextVar[tuple[str, ...]] = ContextVar("trusted", default=())
_INFO_MARK = "megbci: the windows' Info"  # skops cannot load an Info.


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

    from megbci_gui.decoding.estimators.soundness import check_soundness  # Loads the ensembles.

    content = state["skops_"].tobytes()
    refused = sorted(set(unlisted_types(content, trusted_types())) - trusted_types())
    if refused:
        raise MegbciError(
            f"Its estimator uses {', '.join(refused)}, which could run any code. If you trust "
            f"where the file came from, give --trust {','.join(refused)} (or set "
            f"{TRUST_VARIABLE}, or pass trusted= to load_decoder)."
        )
    model = skops.io.loads(content, trusted=skops.io.get_untrusted_types(data=content))
    check_soundness(model)
    return replaced(model, lambda part: isinstance(part, str) and part == _INFO_MARK, info)


def untrusted_types(state: Mapping[str, NDArray[Any]]) -> list[str]:
    """The classes and functions in a saved estimator that load only on the user's word."""
    return unlisted_types(state["skops_"].tobytes()) if "skops_" in state else []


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
    """The other classes and functions that the user lets a decoder file use."""
    return {*_trusted.get(), *os.environ.get(TRUST_VARIABLE, "").replace(",", " ").split()}


@contextmanager
def trusting(names: Iterable[str]) -> Iterator[None]:
    """Within this block, decoder files may use these classes and functions."""
    token = _trusted.set((*_trusted.get(), *names))
    try:
        yield
    finally:
        _trusted.reset(token)


def _can_be_found(name: str) -> bool:
    module, _, attribute = name.rpartition(".")
    return hasattr(sys.modules.get(module), attribute)
