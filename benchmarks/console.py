"""The console's first paint, and its redraw rate with every live view open. Needs a display."""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from statistics import median

from benchmarks.timing import verdict

SECONDS = 20
TARGET_REDRAWS = 20
TARGET_FIRST_PAINT_SECONDS = 3

# The program as a user starts it, but that it leaves once its window has been painted.
_UNTIL_PAINTED = """
import os
from PyQt6.QtCore import QTimer
from megbci_gui.cli.main import main
from megbci_gui.console.window import Console
Console.paintEvent = lambda *_: QTimer.singleShot(0, lambda: os._exit(0))
main()
"""


def first_paint_seconds() -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", _UNTIL_PAINTED], check=True, timeout=60)
    return time.perf_counter() - start


def redraw_rates(study: Path) -> tuple[dict[str, float], float]:
    """Paints a second of each view during a real closed-loop run, and the console's CPU share.

    The spectrum and the trial average are open too, but change only with a window or a trial.
    """
    from PyQt6.QtCore import QEvent, QObject, Qt
    from PyQt6.QtTest import QTest

    from benchmarks.runs import simulate_run
    from megbci_gui.config.files import load_paradigm
    from megbci_gui.config.rig import Rig
    from megbci_gui.console.parts.theme import apply_theme
    from megbci_gui.console.window import Console
    from megbci_gui.display.qt_app import qt_application
    from megbci_gui.runtime.session.plan import Plan
    from megbci_gui.runtime.session.work import train_for_subject

    run = simulate_run(load_paradigm("grasp_rest", demo=True), study)
    paradigm = load_paradigm("grasp_rest")
    decoder = train_for_subject([run], paradigm.recipe, study, "01")
    application = qt_application()
    apply_theme(application)
    console = Console()
    console.resize(1366, 768)
    console.show()
    console.begin(Plan(paradigm, Rig(), study, headless=True, decoder=decoder))
    views, session = console.run.views, console.run.session
    while not session.ready:
        assert session.failure is None, session.failure
        QTest.qWait(50)
    assert len(session.info["chs"]) >= 306
    assert session.info["sfreq"] == 1000
    # Out from behind the spectrogram, so that no view is hidden.
    views.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, views.docks["Spectrum"])
    session.start([step.kind for step in paradigm.steps].index("closed"))
    wait(16)  # Until the scrolling views are full.

    painted = {
        views.head_map.head: "head map",
        views.spectrogram.plot.viewport(): "spectrogram",
        views.traces.plot.viewport(): "traces",
        views.output.plot.viewport(): "decoder output",
    }
    paints = Counter()

    class Watch(QObject):
        def eventFilter(self, widget: QObject, event: QEvent) -> bool:
            if event.type() == QEvent.Type.Paint:  # Only a paint of new samples counts.
                paints[painted[widget], views.model.history.stop] = 1
            return False

    watch = Watch()
    for widget in painted:
        widget.installEventFilter(watch)
    start, cpu = time.perf_counter(), time.process_time()
    wait(SECONDS)
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    assert views.model.history.outputs
    console.shut_down()
    counts = Counter(name for name, _ in paints)
    return {name: counts[name] / seconds for name in painted.values()}, cpu / seconds


def wait(seconds: float) -> None:
    from PyQt6.QtCore import QEventLoop, QTimer

    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def main() -> None:
    from megbci_gui.display.qt_app import qt_application

    qt_application()  # Xvfb restarts whenever its last client leaves, so stay as one.
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MEGBCI_CONSOLE_SETTINGS"] = str(Path(folder, "console.ini"))
        paint = median(first_paint_seconds() for _ in range(5))
        met = verdict(paint <= TARGET_FIRST_PAINT_SECONDS)
        print(f"First paint: {paint:.2f} s (target {TARGET_FIRST_PAINT_SECONDS} s, {met})")
        rates, cpu = redraw_rates(Path(folder))
    met = verdict(min(rates.values()) >= TARGET_REDRAWS)
    print(
        f"Redraws a second, 306 channels at 1 kHz, all views open: {min(rates.values()):.1f} in "
        f"the slowest view (target {TARGET_REDRAWS}, {met}), on {100 * cpu:.0f} % of one core"
    )
    print(", ".join(f"{name} {rate:.1f}" for name, rate in rates.items()))


if __name__ == "__main__":
    main()
