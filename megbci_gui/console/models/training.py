"""The settings of a training that is started by hand."""

from typing import Any

from pydantic import Field

from megbci_gui.config.paradigm import Cleaning
from megbci_gui.config.problems import validated
from megbci_gui.console.models.drafts import Draft, FormSection
from megbci_gui.console.models.fields import fields_of
from megbci_gui.console.models.paradigm_draft import option_fields
from megbci_gui.core.settings import Settings
from megbci_gui.decoding.recipes import check_options


class Training(Settings):
    seed: int = Field(0, ge=0, le=2**31 - 1)
    """Seeds all that is random in training."""
    calibration_file: str | None = None
    """The site's fine-calibration file for SSS. Left out, that of the run's rig."""
    cross_talk_file: str | None = None
    """The site's cross-talk file for SSS. Left out, that of the run's rig."""
    cleaning: dict[str, Any] = Field(default_factory=dict)  # what differs from the run's paradigm
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)  # by recipe


class TrainingDraft(Draft[Training]):
    noun = "Training"

    def __init__(self) -> None:
        super().__init__(Training())
        self.recipes: list[str] = []

    def settings(self) -> Training:
        training = super().settings()
        validated(Cleaning, training.cleaning, self.noun)
        for recipe, options in training.options.items():
            check_options(recipe, options)
        return training

    def sections(self) -> list[FormSection]:
        cleaning = [field.as_override("as run") for field in fields_of(Cleaning, ("cleaning",))]
        recipes = [
            FormSection(name, option_fields(name, ("options", name))) for name in self.recipes
        ]
        return [
            FormSection(
                "Cleaning", cleaning, note="Left empty, these are as in the run's paradigm."
            ),
            *(section for section in recipes if section.fields),
            FormSection("Other", fields_of(Training)),
        ]
