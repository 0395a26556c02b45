"""Make the pictures and the animation in docs/images again, from a simulated experiment.

Run it as `xvfb-run -a -s "-screen 0 1600x1000x24" .venv/bin/python scripts/screenshots.py`.
"""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from PIL import Image, ImageQt
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest

from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Rig
from megbci_gui.console.parts.theme import apply_theme
from megbci_gui.console.window import Console
from megbci_gui.display.qt_app import qt_application
from megbci_gui.runtime.session.plan import Plan

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
SIZE = (1366, 768)
FRAME_RATE = 5


def wait(console: Console, condition: Callable[[], object]) -> None:
    while not condition():
        errors = [alert.text for alert in console.strip.alerts if alert.level == "error"]
        if errors:
            raise SystemExit("\n".join(errors))
        QTest.qWait(10)


def save(console: Console, name: str) -> None:
    """With 256 colours, which makes the file a third of the size."""
    small = picture(console).quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=2)
    small.save(IMAGES / f"{name}.png", optimize=True)


def picture(console: Console) -> Image.Image:
    console.strip.clear_alert()
    return ImageQt.fromqpixmap(console.grab()).convert("RGB")


def run_experiment(console: Console, study: Path) -> None:
    paradigm = load_paradigm("grasp_rest", ["blocks=16", "steps.closed.task.blocks=8"], demo=True)
    console.begin(Plan(paradigm, Rig(), study, headless=True, fast=True), autorun=True)
    session = console.run.session

    def trials_done(n: int) -> bool:
        return (
            session.step_kind == "closed" and session.progress and session.progress.trials_done >= n
        )

    wait(console, lambda: trials_done(6))
    frames, due = [], 0
    while not trials_done(10):
        if session.live.history.stop >= due:
            due = session.live.history.stop + session.info["sfreq"] / FRAME_RATE
            frames.append(picture(console).resize((SIZE[0] * 2 // 3, SIZE[1] * 2 // 3)))
        QTest.qWait(1)
    save(console, "console")
    session.stop()
    path, duration = IMAGES / "closed-loop.webp", round(1000 / FRAME_RATE)
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=duration, quality=55)
    wait(console, lambda: session.over)


def compare_recipes(console: Console) -> None:
    page = console.decoders
    console.pages.setCurrentWidget(page)
    page.trainer.recordings.tick(page.trainer.recordings.paths[:1])
    for index in range(page.trainer.recipes.count()):
        item = page.trainer.recipes.item(index)
        wanted = item.text() == "grasp-lda"
        item.setCheckState(Qt.CheckState.Checked if wanted else Qt.CheckState.Unchecked)
    page.trainer.train.click()
    wait(console, lambda: len(page.entries) == 2)
    page.table.selectRow(0)
    QTest.qWait(200)
    save(console, "decoders")


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MEGBCI_CONSOLE_SETTINGS"] = str(Path(folder, "console.ini"))
        apply_theme(qt_application())
        console = Console()
        console.resize(*SIZE)
        console.show()
        try:
            run_experiment(console, Path(folder, "study"))
            compare_recipes(console)
        finally:
            console.shut_down()


if __name__ == "__main__":
    main()
