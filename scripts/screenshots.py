"""Make the pictures and the animation in docs/images again, from a simulated experiment.

Run it as `xvfb-run -a -s "-screen 0 1600x1000x24" .venv/bin/python scripts/screenshots.py`.
"""

import os
import tempfile
from collections.abc import Callable
from contextlib import chdir
from datetime import UTC, datetime
from itertools import count, dropwhile, islice
from pathlib import Path

from PIL import Image, ImageQt
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest

from megbci_gui.config.files import load_paradigm
from megbci_gui.config.paradigm import make_task
from megbci_gui.config.rig import Rig, Screen
from megbci_gui.console.parts.theme import apply_theme
from megbci_gui.console.window import Console
from megbci_gui.core.control import Control
from megbci_gui.core.reasons import because
from megbci_gui.display.qt_app import qt_application
from megbci_gui.display.qt_painter import SceneWidget
from megbci_gui.runtime.adoption import adopt
from megbci_gui.runtime.presenter.pages import make_page
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.storage.logbook import log
from megbci_gui.storage.patients import VisitRecord, enrol, store_visit, withdraw
from megbci_gui.storage.stimuli import of_kind, read_stimuli
from megbci_gui.tasks.base import Inputs
from megbci_gui.tasks.guide import HeadOffset
from megbci_gui.tasks.instructions import Results, Tally
from megbci_gui.tasks.scene import Scene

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


def therapy_screens() -> None:
    """Nine of the subject's screens. The summary's figures are made up."""
    paradigm, files = read_stimuli(load_paradigm("grasp_therapy"), {})
    screen = Screen(full_screen=True)
    results = Results(
        Tally(46, 60), ((1, Tally(35, 60)), (2, Tally(41, 60)), (None, Tally(46, 60)))
    )

    def page(index: int) -> Scene:
        shown = make_page(paradigm, index, screen, 0, results, {})
        return paradigm.look.applied(shown.step(Inputs(1.0, buttons=1)).scene)

    def run(index: int, label: str, later: int = 0) -> Scene:
        task = make_task(paradigm, index, 0, "grasp")
        frames = (task.step(Inputs(n / 60, control=Control(0, (0.0, 1.0)))) for n in count())
        since = dropwhile(lambda frame: label not in [e.label for e in frame.events], frames)
        return next(islice(since, later, None)).scene

    guide = paradigm.look.applied(HeadOffset(6, 0, 0, 0, 0, 0).scene(paradigm.page_words))
    scenes = [guide, page(0), page(3), run(7, "grasp"), run(7, "reward_given", 30)]
    scenes += [run(7, "rest"), run(7, "run_break"), page(8), run(11, "grasp")]
    widget = SceneWidget(screen, of_kind(paradigm, files, "picture"))
    widget.resize(400, 225)
    sheet = Image.new("RGB", (3 * 404 - 4, 3 * 229 - 4), "white")
    for index, scene in enumerate(scenes):
        widget.set_scene(scene)
        sheet.paste(ImageQt.fromqpixmap(widget.grab()), (404 * (index % 3), 229 * (index // 3)))
    sheet.save(IMAGES / "therapy.png", optimize=True)


def trial_pages(console: Console, study: Path) -> None:
    """The example protocol, with made-up records of visits in place of their runs."""
    adopt(study, "stroke_hand", rehearsal=True)
    for index, n_visits in enumerate((12, 12, 9, 7, 5, 3, 3, 1, 0)):
        subject, fields = f"P{index + 1:02}", {"severity": ("severe", "moderate")[index % 3 > 0]}
        hand = enrol(study, subject, ("left", "right")[index % 2], fields=fields).affected_hand
        for number in set(range(1, n_visits + 1)) - ({6} if subject == "P03" else set()):
            done = () if (subject, number) == ("P07", 3) else (0,)
            record = VisitRecord(
                protocol=1, began=datetime.now(UTC), n_steps=1, hand=hand, done=done
            )
            store_visit(study, subject, number, record)
    log(study, "deviation", "Step 6, Run with feedback, is repeated.", "A cough", "P02", 4)
    with because("Moved away"):
        withdraw(study, "P05")
    console.run.end()
    console.resize(SIZE[0], 640)
    console.pages.setCurrentWidget(console.setup)
    console.setup.form.set_study(study)
    console.setup.visits.show_study(study, "P06")
    QTest.qWait(300)
    save(console, "visit")
    console.pages.setCurrentWidget(console.study)
    wait(console, lambda: console.study.grid.table.rowCount())
    save(console, "study")


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MEGBCI_CONSOLE_SETTINGS"] = str(Path(folder, "console.ini"))
        apply_theme(qt_application())
        therapy_screens()
        console = Console()
        console.resize(*SIZE)
        console.show()
        try:
            run_experiment(console, Path(folder, "study"))
            compare_recipes(console)
            with chdir(folder):
                trial_pages(console, Path("stroke-trial"))
        finally:
            console.shut_down()


if __name__ == "__main__":
    main()
