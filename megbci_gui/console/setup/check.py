"""The rig check: pass or fail for each part, with a remedy."""

from collections.abc import Callable

from PyQt6.QtGui import QColor

from megbci_gui.config.rig import Rig
from megbci_gui.console.models import jobs
from megbci_gui.console.models.drafts import Draft
from megbci_gui.console.parts import theme
from megbci_gui.console.parts.lists import TextTable
from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.widgets import button, column, hint, label, row, set_tone
from megbci_gui.runtime.jobs import RigJob
from megbci_gui.runtime.session.plan import Plan

_OUTCOMES = {"pass": ("Pass", "good"), "fail": ("Fail", "error"), "skip": ("Skipped", "idle")}
_ABOUT = (
    "Tests the stream, the channels, every trigger line, the screen, sound, the joystick and the "
    "disk, and measures the delays. It takes about 20 seconds, and sends triggers and flashes the "
    "subject's screen, so run it before the subject goes in, and with no stimulator on anybody."
)


class CheckPanel(Page):
    """`with_rig` calls its argument with the plan to check, once nothing else is using it."""

    def __init__(self, with_rig: Callable[[Callable[[Plan], None]], None]) -> None:
        super().__init__()
        self.results: list[jobs.Finding] = []
        self.start = button("Check the rig", lambda: with_rig(self._start), role="primary")
        self._checked: Rig | None = None
        self.verdict = label()
        self.outdated = label("▲ The rig's settings have changed since. Check it again.")
        set_tone(self.outdated, "warning")
        self.table = TextTable(
            ("Check", "Result", "Finding and remedy"), "Not checked yet", wrap=True
        )
        self.job = self.job_bar()
        self.job.busy_changed.connect(self.start.setDisabled)
        head = row(self.start, (hint(_ABOUT), 1), spacing=14)
        self.setLayout(
            column(
                head,
                self.job,
                row(self.verdict, self.outdated, None),
                (self.table, 1),
                margin=8,
                spacing=8,
            )
        )
        self.verdict.hide()
        self.outdated.hide()

    def compare(self, draft: Draft[Rig]) -> None:
        """Say so if the results are those of other settings."""
        same = self._checked is None or (not draft.problem and draft.settings() == self._checked)
        self.outdated.setHidden(same)

    def _start(self, plan: Plan) -> None:
        self._checked = plan.rig
        self.outdated.hide()
        self._show([])
        self.job.watch(self._show, RigJob(jobs.check, plan.rig, plan.study, plan.headless))

    def _show(self, results: list[jobs.Finding]) -> None:
        self.results = results
        rows = []
        for result in results:
            word, tone = _OUTCOMES[result.outcome]
            finding = f"{result.detail}\n{result.remedy}".strip()
            rows.append((result.name, f"{theme.SIGNS[tone]} {word}", finding))
        self.table.set_rows(rows)
        for index, result in enumerate(results):
            colour = theme.TONES[_OUTCOMES[result.outcome][1]]
            self.table.cell(index, 1).setForeground(QColor(colour))
        failed = [result.name for result in results if result.outcome == "fail"]
        self.verdict.setText(f"✕ Failed: {', '.join(failed)}" if failed else "● The rig passed.")
        set_tone(self.verdict, "error" if failed else "good")
        self.verdict.setVisible(bool(results))
