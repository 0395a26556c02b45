"""Make the pictures in docs/images again, from a simulated experiment.

Run it as `xvfb-run -a -s "-screen 0 1600x1000x24" .venv/bin/python scripts/screenshots.py`.
"""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from PIL import Image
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


def wait(console: Console, condition: Callable[[], object]) -> None:
    while not condition():
        errors = [alert.text for alert in console.strip.alerts if alert.level == "error"]
        if errors:
            raise SystemExit("\n".join(errors))
        QTest.qWait(10)


def save(console: Console, name: str) -> None:
    """With 256 colours, which makes the file a third of the size."""
    console.strip.clear_alert()
    path = IMAGES / f"{name}.png"
    console.grab().save(str(path))
    with Image.open(path) as full:
        small = full.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=2)
    small.save(path, optimize=True)


def run_experiment(console: Console, study: Path) -> None:
    paradigm = load_paradigm("grasp_rest", ["blocks=16"], demo=True)
    console.begin(Plan(paradigm, Rig(), study, headless=True, fast=True), autorun=True)
    visit = console.run.visit

    def well_into_a_grasp() -> bool:
        if visit.step_kind != "closed" or not visit.progress or visit.progress.trials_done < 10:
            return False
        history = visit.live.history
        cues = [event for event in history.events if event.label == "grasp"]
        late = bool(cues) and 0.6 < (history.stop - cues[-1].sample) / cues[-1].duration < 1
        change, _ = visit.live.head_map("change", (8, 30))
        return late and change.max() < 50  # and no blink on the map

    wait(console, lambda: well_into_a_grasp() or visit.over)
    save(console, "console")
    visit.stop()
    wait(console, lambda: visit.over)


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
