"""Make the pictures and tones in `assets/stimuli`. The hands are those of `draw_hand.py`."""

import cmath
import math
from pathlib import Path

import numpy as np
import soundfile
from PIL import Image, ImageDraw

from megbci_gui.display.hand import N_POSES, pose_file

FOLDER = Path(__file__).parents[1] / "assets" / "stimuli"
SIDE, FINER = 256, 4  # Shapes are drawn larger and shrunk, for smooth edges.
RATE = 22_050
GOLD, LIGHT, BLUE = "#ffc53d", "#e6e6e6", "#3d8bfd"


def at(point):
    """From a complex place within -1 to 1, y up, to pixels."""
    return SIDE * FINER * (1 + point.real) / 2, SIDE * FINER * (1 - point.imag) / 2


def draw(name, paint):
    picture = Image.new("RGBA", (SIDE * FINER,) * 2)
    paint(ImageDraw.Draw(picture))
    picture.resize((SIDE, SIDE), Image.LANCZOS).save(FOLDER / f"{name}.png", optimize=True)


def star(pen):
    corners = [cmath.rect(0.42 if n % 2 else 1, math.pi * (0.5 + n / 5)) for n in range(10)]
    pen.polygon([at(corner - 0.08j) for corner in corners], GOLD)


def arrow(way):
    upper = [-0.9 + 0.28j, 0.1 + 0.28j, 0.1 + 0.75j]
    corners = [*upper, 0.95, *(corner.conjugate() for corner in reversed(upper))]
    return lambda pen: pen.polygon([at(way * corner) for corner in corners], BLUE)


def eyes(are_open):
    def paint(pen):
        across = np.linspace(-1, 1, 40)
        for middle in (-0.5, 0.5):
            lid = 0.42 * across - 0.24j * (1 - across**2)
            if are_open:
                pen.polygon([at(middle + p) for p in (*lid, *lid.conj()[::-1])], LIGHT)
                for radius, colour in ((0.2, BLUE), (0.09, "black")):
                    corner = radius * (-1 + 1j)
                    pen.ellipse([at(middle + corner), at(middle - corner)], colour)
                continue
            pen.line([at(middle + 0.1j + p) for p in lid], BLUE, 36, "curve")
            for root in lid[5:-3:7] + 0.1j:
                pen.line([at(middle + root), at(middle + root + 0.3 * root.real - 0.17j)], BLUE, 24)

    return paint


def hands():
    for name, pose in (("open_hand", 0), ("fist", N_POSES - 1)):
        with Image.open(pose_file(pose)) as hand:
            hand = hand.convert("RGBA")
        hand = hand.crop(hand.getchannel("A").getbbox())
        hand.thumbnail((SIDE, SIDE), Image.LANCZOS)
        hand.save(FOLDER / f"{name}.png", optimize=True)
        hand.transpose(Image.FLIP_LEFT_RIGHT).save(FOLDER / f"{name}_left.png", optimize=True)


def tone(hz, seconds, decay_seconds=math.inf):
    """A sine that rises and falls in 10 ms, so that it does not click."""
    times = np.arange(round(seconds * RATE)) / RATE
    ramp = np.clip(np.minimum(times, times[::-1]) / 0.01, 0, 1)
    return 0.4 * np.sin(2 * np.pi * hz * times) * ramp * np.exp(-times / decay_seconds)


def chime():
    """Three rising notes that ring on together."""
    notes = [tone(hz, 0.7 - 0.09 * n, 0.18) for n, hz in enumerate((523.25, 659.26, 783.99))]
    length = len(notes[0])
    return 0.7 * sum(np.pad(note, (length - len(note), 0)) for note in notes)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    hands()
    draw("star", star)
    draw("eyes_open", eyes(True))
    draw("eyes_closed", eyes(False))
    for name, way in {"right": 1, "up": 1j, "left": -1, "down": -1j}.items():
        draw(f"arrow_{name}", arrow(way))
    sounds = {"beep": tone(660, 0.12), "low_tone": tone(330, 0.4), "high_tone": tone(1320, 0.4)}
    for name, samples in (sounds | {"chime": chime()}).items():
        soundfile.write(FOLDER / f"{name}.wav", samples, RATE, "PCM_16")
