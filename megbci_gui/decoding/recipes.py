"""The named recipes. Their code is imported only when one is used."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from megbci_gui.core.control import Family
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.settings import Settings
from megbci_gui.decoding.archive import unpack

if TYPE_CHECKING:
    from megbci_gui.decoding.method import Method


@dataclass(frozen=True)
class Recipe:
    """`location` is the `module:Class` of its `Method`, inside this package."""

    name: str
    family: Family
    location: str
    summary: str

    @property
    def method(self) -> "type[Method[Any]]":
        module, name = self.location.split(":")
        method: type[Method[Any]] = getattr(import_module(f"{__package__}.{module}"), name)
        return method

    @property
    def options(self) -> type[Settings]:
        return self.method.Options


RECIPES = {
    recipe.name: recipe
    for recipe in (
        Recipe(
            "grasp-auto",
            "grasp",
            "families.grasp_auto:GraspAuto",
            "Band covariances that follow drift, spatial filters, LDA",
        ),
        Recipe(
            "grasp-lda", "grasp", "families.grasp_lda:GraspLda", "Foldes 2011: 8-28 Hz power, LDA"
        ),
        Recipe(
            "direction-auto",
            "direction",
            "families.direction_fields:DirectionAuto",
            "Slow fields, LDA with a space × time covariance",
        ),
        Recipe(
            "direction-rlda",
            "direction",
            "families.direction_fields:DirectionRlda",
            "Waldert 2008: fields below 3 Hz, regularised LDA",
        ),
        Recipe(
            "direction-ole",
            "direction",
            "families.direction_power:DirectionOle",
            "Sudre 2008: power in 9 bands, optimal linear estimator",
        ),
        Recipe(
            "direction-bayes",
            "direction",
            "families.direction_power:DirectionBayes",
            "Sudre 2008: power in 9 bands, naive Bayes",
        ),
        Recipe(
            "velocity-auto",
            "velocity",
            "families.velocity:VelocityAuto",
            "Velocity from slow fields, 50 times a second",
        ),
        Recipe(
            "trajectory-ols",
            "trajectory",
            "families.trajectory:TrajectoryOls",
            "Georgopoulos 2005: least squares on every sensor at 20 lags",
        ),
        Recipe(
            "trajectory-auto",
            "trajectory",
            "families.trajectory:TrajectoryAuto",
            "Position from slow fields, regularised across sensors and time",
        ),
        Recipe(
            "yesno-ga-mld",
            "yesno",
            "families.yesno:YesNoGenetic",
            "Battapady 2009: SAM beta power, genetic search, Mahalanobis distance",
        ),
        Recipe(
            "yesno-tree",
            "yesno",
            "families.yesno:YesNoTree",
            "Battapady 2009: SAM beta power, decision tree",
        ),
        Recipe(
            "yesno-auto",
            "yesno",
            "families.yesno:YesNoAuto",
            "Mu and beta power through the trial, SAM or CSP, shrinkage LDA",
        ),
    )
}


def find_recipe(name: str) -> Recipe:
    if name not in RECIPES:
        raise MegbciError(f"There is no recipe {name}. {suggest(name, RECIPES)}")
    return RECIPES[name]


def stored_family(decoder_file: Path) -> Family:
    """A decoder's family, without the seconds that it takes to import its recipe."""
    try:
        return RECIPES[json.loads(unpack(decoder_file)[0])["recipe"]].family
    except Exception as error:  # A damaged file can fail in any way.
        raise MegbciError(
            f"The decoder {decoder_file} is missing, damaged or from a newer megbci. "
            "Copy it again, or update megbci."
        ) from error


def check_options(name: str, options: Mapping[str, Any]) -> Settings:
    """The recipe's validated options, with defaults for those left out."""
    model = find_recipe(name).options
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
