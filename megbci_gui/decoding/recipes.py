"""The named recipes. Their code, and scikit-learn with it, is imported only when one is used."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.registry import Registry
from megbci_gui.core.settings import Settings

if TYPE_CHECKING:
    from megbci_gui.decoding.pipelines.base import Recipe

RECIPES: "Registry[type[Recipe[Any]]]" = Registry("megbci.recipes", "recipe")
# What a decoder file calls a user's own scikit-learn estimator.
PER_HOP, PER_TRIAL = "estimator-per-hop", "estimator-per-trial"
_FOR_ESTIMATORS = {
    PER_HOP: "megbci_gui.decoding.pipelines.estimator:EstimatorPerHop",
    PER_TRIAL: "megbci_gui.decoding.pipelines.estimator:EstimatorPerTrial",
}


def find_recipe(name: str) -> "type[Recipe[Any]]":
    """The class that a recipe's name stands for."""
    if name not in _FOR_ESTIMATORS:
        return RECIPES[name]
    found: type[Recipe[Any]] = resolve_name(_FOR_ESTIMATORS[name])
    return found


def check_options(name: str, options: Mapping[str, Any]) -> Settings:
    """The recipe's validated options, with defaults for those left out."""
    model = find_recipe(name).Options
    for key in options:
        if key not in model.model_fields:
            hint = suggest(key, model.model_fields) if model.model_fields else "It has none."
            raise MegbciError(f"The recipe {name} has no option {key}. {hint}")
    try:
        return model.model_validate(dict(options))
    except ValidationError as error:
        problem = error.errors()[0]
        rule = problem["msg"].removeprefix("Value error, ").replace("Input should", "it must")
        if not problem["loc"]:
            raise MegbciError(f"The options of {name} do not fit together: {rule}.") from None
        key = str(problem["loc"][0])
        raise MegbciError(f"The option {key} of {name} is {options[key]!r}; {rule}.") from None
