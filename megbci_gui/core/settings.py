"""The base of every table in a paradigm or rig file."""

from pydantic import BaseModel, ConfigDict

# The context in which a stored run's settings are validated: they may name a missing plug-in.
STORED = object()


class Settings(BaseModel):
    """Validated, immutable settings. A field's docstring is its help in forms and in the manual.

    A field's name ends in its unit: `_seconds`, `_ms`, `_degrees`, `_hz`, `_cm`, `_mm`, `_uv`.
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )
