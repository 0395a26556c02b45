"""What passes over loopback UDP between a presenter and a simulator in another process.

A datagram is one letter and a body. Each scene carries the briefing with it, so a datagram that
is lost, or a simulator that restarts, costs one frame and no more.
"""

import struct
import zlib
from dataclasses import replace

from megbci_gui.core.limits import MAX_SETTINGS_BYTES
from megbci_gui.simulation.mind import Briefing
from megbci_gui.tasks.scene import Line, Scene, scene_from_json, scene_to_json

HOST = "127.0.0.1"
MAX_BYTES = 65_000

SHOW = b"S"
WRITE = b"W"
ASK = b"J"
PLAY = b"P"
DESK = b"D"  # Its body is a `JOYSTICK`.

CODE = struct.Struct("<dI")  # time, code
JOYSTICK = struct.Struct("<ddI")  # x, y, buttons
SOUND = struct.Struct("<ddd")  # time, seconds, pitch in Hz
_FLIP = struct.Struct("<d?")  # time, patch

# Nobody follows every point of a long trace, and it would not fit in a datagram.
_MOST_POINTS = 64


def pack_show(time: float, scene: Scene, patch: bool, briefing: Briefing | None) -> bytes:
    """A datagram that shows the simulated person a scene."""
    items = tuple(
        item
        for item in scene.items
        if not (isinstance(item, Line) and len(item.points) > _MOST_POINTS)
    )
    words = briefing.model_dump_json().encode() if briefing else b""
    body = words + b"\n" + scene_to_json(replace(scene, items=items))
    return SHOW + _FLIP.pack(time, patch) + zlib.compress(body, 1)


def unpack_show(body: bytes) -> tuple[float, Scene, bool, Briefing | None]:
    """The contents of a datagram from `pack_show`."""
    time, patch = _FLIP.unpack_from(body)
    text = zlib.decompressobj().decompress(body[_FLIP.size :], MAX_SETTINGS_BYTES)
    words, _, scene = text.partition(b"\n")
    return (
        time,
        scene_from_json(scene),
        patch,
        Briefing.model_validate_json(words) if words else None,
    )
