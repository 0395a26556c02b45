"""A scene as plain data, and as JSON: degrees of visual angle from the screen's centre, y up."""

import json
import zlib
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, get_args

from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import Point

BLACK = "#000000"
WHITE = "#ffffff"
CROSS_THICKNESS = 0.07  # half a bar's width, as a share of the cross's


class LastingPoints(tuple[Point, ...]):
    """Points shown for many frames. They print only once, which is most of a digest's cost."""

    @cached_property
    def _text(self) -> str:
        return super().__repr__()

    def __repr__(self) -> str:
        return self._text


@dataclass(frozen=True, slots=True)
class Circle:
    name: str
    centre: Point
    radius: float
    colour: str
    line_width: float = 0.0  # 0 fills it


@dataclass(frozen=True, slots=True)
class Polygon:
    """A filled, convex shape."""

    name: str
    points: tuple[Point, ...]
    colour: str


@dataclass(frozen=True, slots=True)
class Line:
    name: str
    points: tuple[Point, ...]
    width: float
    colour: str
    opacity: float = 1.0


@dataclass(frozen=True, slots=True)
class Cross:
    name: str
    centre: Point
    size: float
    colour: str


@dataclass(frozen=True, slots=True)
class Text:
    name: str
    text: str
    centre: Point
    height: float
    colour: str = WHITE


@dataclass(frozen=True, slots=True)
class HandPicture:
    """The virtual hand; `closure` runs from 0 (open) to 1 (a fist)."""

    name: str
    centre: Point
    height: float
    closure: float
    side: str


@dataclass(frozen=True, slots=True)
class Picture:
    """A file among the study's stimuli, whose longer side is `size`."""

    name: str
    file: str
    centre: Point
    size: float


Item = Circle | Polygon | Line | Cross | Text | HandPicture | Picture


@dataclass(frozen=True, slots=True)
class Scene:
    """Items from back to front. An item's name is its role: `cue`, `target`, `cursor`.

    `offset` moves all the items. `sounds` are the files among the study's stimuli that start
    with this frame.
    """

    items: tuple[Item, ...] = ()
    background: str = BLACK
    offset: Point = field(default=(0.0, 0.0), repr=False)
    sounds: tuple[str, ...] = field(default=(), repr=False)

    def find(self, name: str) -> Item | None:
        """The item of this name, if the scene has one."""
        return next((item for item in self.items if item.name == name), None)

    def digest(self) -> int:
        """A checksum that changes with any bit of the scene. Stored runs hold it: it must last."""
        text = repr(self)
        if any(self.offset) or self.sounds:  # Scenes without them keep the digests of old.
            text += repr((self.offset, self.sounds))
        return zlib.crc32(text.encode())


_KINDS = {kind.__name__: kind for kind in get_args(Item)}


def scene_to_json(scene: Scene) -> bytes:
    """A scene as JSON, for a simulator in another process."""
    items = [
        [type(item).__name__, *(getattr(item, part.name) for part in fields(item))]
        for item in scene.items
    ]
    parts = [scene.background, items, scene.offset, scene.sounds]
    return json.dumps(parts, separators=(",", ":")).encode()


def scene_from_json(data: bytes) -> Scene:
    """The scene that `scene_to_json` gave."""
    try:
        background, items, *rest = _as_tuples(json.loads(data))
        return Scene(tuple(_KINDS[kind](*values) for kind, *values in items), background, *rest)
    except (ValueError, TypeError, KeyError, RecursionError):
        raise MegbciError(
            f"The message {data[:40]!r} is not a scene. Run the same megbci at both ends."
        ) from None


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
