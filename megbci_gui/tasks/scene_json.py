"""Scenes as JSON, to cross a socket with every bit intact."""

import json
from dataclasses import fields
from typing import Any, get_args

from megbci_gui.core.errors import MegbciError
from megbci_gui.tasks.scene import Item, Scene

_KINDS = {kind.__name__: kind for kind in get_args(Item)}


def scene_to_json(scene: Scene) -> bytes:
    items = [
        [type(item).__name__, *(getattr(item, field.name) for field in fields(item))]
        for item in scene.items
    ]
    return json.dumps([scene.background, items], separators=(",", ":")).encode()


def scene_from_json(data: bytes) -> Scene:
    try:
        background, items = _as_tuples(json.loads(data))
        return Scene(tuple(_KINDS[kind](*values) for kind, *values in items), background)
    except (ValueError, TypeError, KeyError, RecursionError):
        raise MegbciError(
            f"The message {data[:40]!r} is not a scene. Run the same megbci at both ends."
        ) from None


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
