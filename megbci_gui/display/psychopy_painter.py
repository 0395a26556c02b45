"""Draw scenes in a PsychoPy window.

Shapes and the hand go straight to OpenGL: PsychoPy's stimuli tessellate or convert their data
at each change, which a moving trace or hand cannot afford.
"""

import ctypes
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import Any

from psychopy import visual
from pyglet import gl

from megbci_gui.config.rig import Screen
from megbci_gui.display.geometry import mirror_signs, width_degrees, wrap_degrees
from megbci_gui.display.hand import POSE_HEIGHT, POSE_WIDTH, hand_poses, pose_number
from megbci_gui.display.outlines import Shape, outlines
from megbci_gui.tasks.scene import WHITE, Cross, HandPicture, Line, Scene, Text

_outlines = lru_cache(maxsize=128)(outlines)
_WARM_UP = (
    Text("score", "Score 0123456789 /", (0.0, 0.0), 0.7),
    HandPicture("hand", (0.0, 0.0), 11.0, 0.0, "right"),
    Cross("cue", (0.0, 0.0), 2.0, WHITE),
)


class PsychopyPainter:
    def __init__(self, window: Any, screen: Screen) -> None:
        self._window = window
        self._width = width_degrees(screen)
        self._wrap = wrap_degrees(screen)
        self._signs = mirror_signs(screen)
        wide, high = window.frameBufferSize
        self.height_degrees = float(self._width * high / wide)
        self._stimulus = lru_cache(maxsize=64)(self._make_stimulus)
        self._poses = hand_poses()
        self._pose: int | None = None
        self._texture = _make_texture()
        # Drawn unseen, since drivers compile code for each kind of item on its first use.
        self.paint(Scene(_WARM_UP + _WARM_UP[::-1]))
        gl.glFinish()

    def paint(self, scene: Scene) -> None:
        """Draw a scene into the back buffer."""
        gl.glClearColor(*_rgb(scene.background), 1.0)
        gl.glClear(gl.GL_COLOR_BUFFER_BIT)
        for item in scene.items:
            if isinstance(item, Text):
                self._stimulus(item).draw()
                continue
            with self._in_degrees():
                if isinstance(item, HandPicture):
                    self._paint_hand(item)
                else:
                    self._paint_shape(item)

    @contextmanager
    def _in_degrees(self) -> Iterator[None]:
        gl.glPushMatrix()
        gl.glLoadIdentity()
        gl.glScalef(2 * self._signs[0] / self._width, 2 * self._signs[1] / self.height_degrees, 1.0)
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
        x, y = hand.centre
        gl.glColor4f(1.0, 1.0, 1.0, 1.0)
        gl.glBegin(gl.GL_QUADS)
        for across, down in ((0, 0), (1, 0), (1, 1), (0, 1)):
            gl.glTexCoord2f(across, down)
            gl.glVertex2f(x + (across - 0.5) * width, y + (0.5 - down) * hand.height)
        gl.glEnd()
        gl.glBindTexture(gl.GL_TEXTURE_2D, 0)

    def _make_stimulus(self, text: Text) -> Any:
        scale = self._window.clientSize[0] / self._width
        return visual.TextStim(
            self._window,
            text.text,
            units="pix",
            pos=[
                round(scale * at * sign) for at, sign in zip(text.centre, self._signs, strict=True)
            ],
            flipHoriz=self._signs[0] < 0,
            flipVert=self._signs[1] < 0,
            height=round(scale * text.height),
            wrapWidth=2 * round(scale * self._wrap / 2),
            color=text.colour,
            languageStyle=_language_style(text.text),
            autoLog=False,
        )


def _make_texture() -> Any:
    texture = gl.GLuint()
    gl.glGenTextures(1, ctypes.byref(texture))
    gl.glBindTexture(gl.GL_TEXTURE_2D, texture)
    for name, value in (
        (gl.GL_TEXTURE_MIN_FILTER, gl.GL_LINEAR),
        (gl.GL_TEXTURE_MAG_FILTER, gl.GL_LINEAR),
        (gl.GL_TEXTURE_WRAP_S, gl.GL_CLAMP_TO_EDGE),
        (gl.GL_TEXTURE_WRAP_T, gl.GL_CLAMP_TO_EDGE),
    ):
        gl.glTexParameteri(gl.GL_TEXTURE_2D, name, value)
    no_pixels = (gl.GL_RGBA, gl.GL_UNSIGNED_BYTE, None)
    gl.glTexImage2D(gl.GL_TEXTURE_2D, 0, gl.GL_RGBA8, POSE_WIDTH, POSE_HEIGHT, 0, *no_pixels)
    gl.glBindTexture(gl.GL_TEXTURE_2D, 0)
    return texture


def _rgb(colour: str) -> list[float]:
    return [byte / 255 for byte in bytes.fromhex(colour.removeprefix("#"))]


def _language_style(text: str) -> str:
    """PsychoPy must be told to run text from right to left, and to join Arabic letters."""
    classes = set(map(unicodedata.bidirectional, text))
    return "Arabic" if "AL" in classes else "RTL" if "R" in classes else "LTR"
