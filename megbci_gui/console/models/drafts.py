"""Settings while they are being edited, when they need not be valid."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ValidationError

from megbci_gui.config.problems import validated
from megbci_gui.config.rig import Rig
from megbci_gui.console.models.fields import Field, Key, fields_of
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.settings import Settings

SettingsT = TypeVar("SettingsT", bound=Settings)


@dataclass(frozen=True)
class FormSection:
    """`late` gives more fields, whose description is slow to import, when they are wanted."""

    title: str
    ready: list[Field]
    late: Callable[[], list[Field]] = list
    note: str = ""

    @property
    def fields(self) -> list[Field]:
        return self.ready + self.late()


class Draft(ABC, Generic[SettingsT]):
    """A table of settings. After each change, `problem` and `faulty` say what is wrong with it."""

    noun: str

    def __init__(self, settings: SettingsT) -> None:
        self._model = type(settings)
        self.table: dict[str, Any] = settings.model_dump(mode="json", exclude_none=True)
        self._saved = deepcopy(self.table)
        self.problem = ""
        self.faulty: set[Key] = set()
        self._unread: dict[Key, tuple[str, str]] = {}  # text that is no value, and why not

    @abstractmethod
    def sections(self) -> list[FormSection]:
        """The form's sections, in order."""

    def reshapes(self, field: Field) -> bool:
        """Whether a change to this field changes which others there are."""
        return False

    @property
    def changed(self) -> bool:
        return bool(self.problem) or _filled(self.table) != _filled(self._saved)

    def mark_saved(self) -> None:
        """Take the present values as unchanged."""
        self._saved = deepcopy(self.table)

    def settings(self) -> SettingsT:
        """The settings as they stand. Raises `MegbciError` if they are not valid."""
        for _, reason in self._unread.values():
            raise MegbciError(f"{self.noun}: {reason}")
        return validated(self._model, self.table, self.noun)

    def shown(self, field: Field) -> str | bool:
        """What a field's box shows, even if it could not be read."""
        if field.key in self._unread:
            return self._unread[field.key][0]
        value = self.lookup(field.key)
        if value is None and not field.optional:
            value = field.default
        return bool(value) if field.kind == "flag" else field.text(value)

    def enter(self, field: Field, entry: str | bool) -> None:
        """Take what was typed into a field, and judge the whole again."""
        self._unread.pop(field.key, None)
        try:
            self._put(field.key, entry if isinstance(entry, bool) else field.value(entry))
        except MegbciError as error:
            self._unread[field.key] = (str(entry), str(error))
        self._judge()

    def assign(self, values: dict[Key, object]) -> None:
        """Set several keys at once. None removes a key."""
        for key, value in values.items():
            self._unread.pop(key, None)
            self._put(key, value)
        self._judge()

    def section_of(self, key: Key) -> int:
        """The index of the section that holds a key."""
        holding = (any(field.key == key for field in part.fields) for part in self.sections())
        return next((index for index, holds in enumerate(holding) if holds), 0)

    def lookup(self, key: Key) -> Any:
        """A key's value, or None if it is not set."""
        value: Any = self.table
        try:
            for part in key:
                value = value[part]
        except LookupError:
            return None
        return value

    def _put(self, key: Key, value: object) -> None:
        table: Any = self.table
        for part in key[:-1]:
            table = table[part] if isinstance(part, int) else table.setdefault(part, {})
        if value is not None:
            table[key[-1]] = value
            return
        table.pop(key[-1], None)
        if not table and len(key) > 1:
            self._put(key[:-1], None)

    def _judge(self) -> None:
        self.problem, self.faulty = "", set(self._unread)
        try:
            self.settings()
        except MegbciError as error:
            self.problem = str(error).splitlines()[0]
        try:
            self._model.model_validate(self.table)
        except ValidationError as error:
            places = [item["loc"] for item in error.errors()]
            self.faulty |= {place[:n] for place in places for n in range(1, len(place) + 1)}


def _filled(value: Any) -> Any:
    """A table without the empty tables inside it, which mean the same as none."""
    if isinstance(value, dict):
        return {key: _filled(inner) for key, inner in value.items() if inner != {}}
    return [_filled(inner) for inner in value] if isinstance(value, list) else value


class RigDraft(Draft[Rig]):
    noun = "Rig"

    def sections(self) -> list[FormSection]:
        tables = {
            name: info.annotation
            for name, info in Rig.model_fields.items()
            if isinstance(info.annotation, type) and issubclass(info.annotation, BaseModel)
        }
        return [
            FormSection("Source", fields_of(Rig, skip=("version", *tables))),
            *(
                FormSection(name.capitalize(), fields_of(part, (name,)))
                for name, part in tables.items()
            ),
        ]
