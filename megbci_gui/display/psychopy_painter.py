"""Draw scenes in a PsychoPy window.

Shapes and pictures go straight to OpenGL: PsychoPy's stimuli tessellate or convert their data
at each change, which a moving trace or hand cannot afford.
"""

import ctypes
import textwrap
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from psychopy import visual
from pyglet import gl

from megbci_gui.config.rig import Screen
from megbci_gui.core.types import Point
from megbci_gui.display.geometry import mirror_signs, picture_sides, width_degrees, wrap_degrees
from megbci_gui.display.hand import POSE_HEIGHT, POSE_WIDTH, hand_poses, pose_number
from megbci_gui.display.outlines import Shape, outlines
from megbci_gui.storage.stimuli import Files, picture_pixels
from megbci_gui.tasks.scene import WHITE, Cross, HandPicture, Line, Picture, Scene, Text

_outlines = lru_cache(maxsize=128)(outlines)
_WIDE_LETTER = 0.65  # as a share of the text's height
_WARM_UP = (
    Text("score", "Score 0123456789 /", (0.0, 0.0), 0.7),
    HandPicture("hand", (0.0, 0.0), 11.0, 0.0, "right"),
    Cross("cue", (0.0, 0.0), 2.0, WHITE),
)


class PsychopyPainter:
    def __init__(self, window: Any, screen: Screen, pictures: Files) -> None:
        self._window = window
        self._width = width_degrees(screen)
        self._screen = screen
        self._signs = mirror_signs(screen)
        wide, high = window.frameBufferSize
        self.height_degrees = float(self._width * high / wide)
        self._stimulus = lru_cache(maxsize=64)(self._make_stimulus)
        self._poses = hand_poses()
        self._pose: int | None = None
        self._texture = _make_texture(POSE_WIDTH, POSE_HEIGHT)
        self._pictures = {name: _load(picture_pixels(file)) for name, file in pictures.items()}
        unseen = tuple(Picture("picture", name, (0.0, 0.0), 4.0) for name in pictures)
        # Drawn unseen, since drivers compile code for each kind of item on its first use.
        self.paint(Scene(_WARM_UP + unseen + _WARM_UP[::-1]))
        gl.glFinish()

    def paint(self, scene: Scene) -> None:
        """Draw a scene into the back buffer."""
        gl.glClearColor(*_rgb(scene.background), 1.0)
        gl.glClear(gl.GL_COLOR_BUFFER_BIT)
        for item in scene.items:
            if isinstance(item, Text):
                self._stimulus(item, scene.offset).draw()
                continue
            with self._in_degrees(scene.offset):
                if isinstance(item, HandPicture):
                    self._paint_hand(item)
                elif isinstance(item, Picture):
                    self._paint_picture(item)
                else:
                    self._paint_shape(item)

    @contextmanager
    def _in_degrees(self, offset: Point) -> Iterator[None]:
        gl.glPushMatrix()
        gl.glLoadIdentity()
        gl.glScalef(2 * self._signs[0] / self._width, 2 * self._signs[1] / self.height_degrees, 1.0)
        gl.glTranslatef(*offset, 0.0)
        gl.glDisable(gl.GL_DEPTH_TEST)
        gl.glDisable(gl.GL_TEXTURE_2D)
        gl.glEnable(gl.GL_BLEND)
        gl.glBlendFunc(gl.GL_SRC_ALPHA, gl.GL_ONE_MINUS_SRC_ALPHA)
        yield
        gl.glPopMatrix()

    def _paint_shape(self, shape: Shape) -> None:
        opacity = 1.0
        if isinstance(shape, Line):  # A line that only fades keeps its outline.
            opacity, shape = shape.opacity, replace(shape, opacity=1.0)
        gl.glEnable(gl.GL_LINE_SMOOTH)
        gl.glEnableClientState(gl.GL_VERTEX_ARRAY)
        for outline in _outlines(shape):
            gl.glColor4f(*_rgb(shape.colour), opacity)
            gl.glVertexPointer(2, gl.GL_FLOAT, 0, outline.strip.ctypes.data)
            gl.glDrawArrays(gl.GL_TRIANGLE_STRIP, 0, len(outline.strip))
            # A smooth hairline hides the steps at the edge, at no cost in multisampling.
            gl.glColor4f(*_rgb(shape.colour), 0.6 * opacity**2)
            gl.glVertexPointer(2, gl.GL_FLOAT, 0, outline.edge.ctypes.data)
            gl.glDrawArrays(gl.GL_LINE_LOOP, 0, len(outline.edge))
        gl.glDisableClientState(gl.GL_VERTEX_ARRAY)

    def _paint_hand(self, hand: HandPicture) -> None:
        gl.glEnable(gl.GL_TEXTURE_2D)
        gl.glBindTexture(gl.GL_TEXTURE_2D, self._texture)
        if (pose := pose_number(hand.closure)) != self._pose:
            self._pose = pose
            pixels = (gl.GL_RGBA, gl.GL_UNSIGNED_BYTE, self._poses[pose].ctypes.data)
            gl.glTexSubImage2D(gl.GL_TEXTURE_2D, 0, 0, 0, POSE_WIDTH, POSE_HEIGHT, *pixels)
        width = hand.height * POSE_WIDTH / POSE_HEIGHT * (1 if hand.side == "right" else -1)
        _paint_texture(hand.centre, width, hand.height)

    def _paint_picture(self, picture: Picture) -> None:
        texture, wide, high = self._pictures[picture.file]
        gl.glEnable(gl.GL_TEXTURE_2D)
        gl.glBindTexture(gl.GL_TEXTURE_2D, texture)
        gl.glBlendFunc(gl.GL_ONE, gl.GL_ONE_MINUS_SRC_ALPHA)  # Its colours hold their opacity.
        _paint_texture(picture.centre, *picture_sides(picture.size, wide, high))
        gl.glBlendFunc(gl.GL_SRC_ALPHA, gl.GL_ONE_MINUS_SRC_ALPHA)

    def _make_stimulus(self, text: Text, offset: Point) -> Any:
        scale = self._window.clientSize[0] / self._width
        axes = zip(text.centre, offset, self._signs, strict=True)
        wrap, style = wrap_degrees(self._screen, offset), _language_style(text.text)
        return visual.TextStim(
            self._window,
            text.text if style == "LTR" else _in_lines(text, wrap),
            units="pix",
            pos=[round(scale * (at + shift) * sign) for at, shift, sign in axes],
            flipHoriz=self._signs[0] < 0,
            flipVert=self._signs[1] < 0,
            height=round(scale * text.height),
            wrapWidth=2 * round(scale * wrap / 2),
            color=text.colour,
            languageStyle=style,
            autoLog=False,
        )


def _paint_texture(centre: Point, width: float, height: float) -> None:
    """Draw the texture that is bound, and unbind it."""
    x, y = centre
    gl.glColor4f(1.0, 1.0, 1.0, 1.0)
    gl.glBegin(gl.GL_QUADS)
    for across, down in ((0, 0), (1, 0), (1, 1), (0, 1)):
        gl.glTexCoord2f(across, down)
        gl.glVertex2f(x + (across - 0.5) * width, y + (0.5 - down) * height)
    gl.glEnd()
    gl.glBindTexture(gl.GL_TEXTURE_2D, 0)


def _load(rgba: NDArray[np.uint8]) -> tuple[Any, int, int]:
    """A picture's texture, and its width and height in pixels."""
    high, wide, _ = rgba.shape
    # Otherwise the colours of its clear parts would bleed into its edges as it is shrunk.
    weighted = rgba.copy()
    weighted[..., :3] = rgba[..., :3].astype(np.uint16) * rgba[..., 3:] // 255
    return _make_texture(wide, high, weighted.ctypes.data), wide, high


def _make_texture(wide: int, high: int, pixels: int | None = None) -> Any:
    """One that is given its pixels now also gets smaller copies, so that it shrinks smoothly."""
    texture = gl.GLuint()
    gl.glGenTextures(1, ctypes.byref(texture))
    gl.glBindTexture(gl.GL_TEXTURE_2D, texture)
    for name, value in (
        (gl.GL_GENERATE_MIPMAP, gl.GL_TRUE if pixels else gl.GL_FALSE),
        (gl.GL_TEXTURE_MIN_FILTER, gl.GL_LINEAR_MIPMAP_LINEAR if pixels else gl.GL_LINEAR),
        (gl.GL_TEXTURE_MAG_FILTER, gl.GL_LINEAR),
        (gl.GL_TEXTURE_WRAP_S, gl.GL_CLAMP_TO_EDGE),
        (gl.GL_TEXTURE_WRAP_T, gl.GL_CLAMP_TO_EDGE),
    ):
        gl.glTexParameteri(gl.GL_TEXTURE_2D, name, value)
    content = (gl.GL_RGBA, gl.GL_UNSIGNED_BYTE, pixels)
    gl.glTexImage2D(gl.GL_TEXTURE_2D, 0, gl.GL_RGBA8, wide, high, 0, *content)
    gl.glBindTexture(gl.GL_TEXTURE_2D, 0)
    return texture


def _rgb(colour: str) -> list[float]:
    return [byte / 255 for byte in bytes.fromhex(colour.removeprefix("#"))]


def _in_lines(text: Text, wrap: float) -> str:
    """PsychoPy reverses a paragraph before it wraps it, which would put its first line last."""
    n_letters = max(int(wrap / (_WIDE_LETTER * text.height)), 1)
    return "\n".join(textwrap.fill(line, n_letters) for line in text.text.split("\n"))


def _language_style(text: str) -> str:
    """PsychoPy must be told to run text from right to left, and to join Arabic letters."""
    classes = set(map(unicodedata.bidirectional, text))
    return "Arabic" if "AL" in classes else "RTL" if "R" in classes else "LTR"
