"""One analysis on show: its figure, its caption and its tables."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QStackedWidget, QTabWidget

from megbci_gui.console.parts import theme
from megbci_gui.console.parts.dialogs import ask_new_file
from megbci_gui.console.parts.lists import TextTable
from megbci_gui.console.parts.page import Page
from megbci_gui.console.parts.widgets import (
    ElidedLabel,
    boxed,
    button,
    column,
    hint,
    label,
    present,
    row,
    set_tone,
)
from megbci_gui.core.errors import MegbciError

if TYPE_CHECKING:
    from megbci_gui.analysis.result import Result

_MAX_ROWS = 2000  # on show; the exported file has them all


class ResultView(Page):
    def __init__(self, train: Callable[[dict[str, Any]], object]) -> None:
        super().__init__()
        self.result: Result | None = None
        self.canvas: Any = None  # Made on first use, because matplotlib is slow to import.
        self.title = ElidedLabel(role="title")
        self.caption = hint()
        self.warnings = label(wrap=True)
        set_tone(self.warnings, "warning")
        self.tabs = QTabWidget()
        self.tabs.currentChanged.connect(self._name_export)
        self.export = button("", self._ask_export)
        self.train = button(
            "Train on the marked channels…", lambda: train(present(self.result).recipe_options)
        )
        head = row((self.title, 1), self.train, self.export)
        self.placeholder = hint()
        self.placeholder.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._stack = QStackedWidget()
        self._stack.addWidget(self.placeholder)
        self._stack.addWidget(boxed(column(head, self.warnings, (self.tabs, 1), self.caption)))
        self.setLayout(row(boxed(column(self._stack, margin=10), "panel")))

    def show_message(self, text: str) -> None:
        """Show a text in place of a figure."""
        self.result = None
        self.placeholder.setText(text)
        self._stack.setCurrentIndex(0)

    def show_result(self, result: Result) -> None:
        """Show a result's figure, caption and tables."""
        self.result = result
        self.title.show_text(result.title)
        self.caption.setText(result.caption)
        self.warnings.setText("\n".join(f"▲ {text}" for text in result.warnings))
        self.warnings.setVisible(bool(result.warnings))
        self.train.setVisible(bool(result.recipe_options))
        self._stack.setCurrentIndex(1)
        self._draw(result)
        while self.tabs.count() > 1:
            present(self.tabs.widget(1)).deleteLater()
            self.tabs.removeTab(1)
        for table in result.tables:
            view = TextTable(table.columns)
            view.set_rows(table.cells()[:_MAX_ROWS])
            self.tabs.addTab(view, table.title.replace("&", "&&"))
        self.tabs.setCurrentIndex(0)

    def _draw(self, result: Result) -> None:
        import matplotlib

        if self.canvas is None:
            self.canvas = _make_canvas()
            self.canvas.mpl_connect("button_press_event", self._click)
            self.tabs.addTab(self.canvas, "Figure")
        with matplotlib.rc_context(theme.FIGURE_STYLE):  # type: ignore[arg-type]
            result.draw(self.canvas.figure)
        self.canvas.draw_idle()

    def _click(self, event: Any) -> None:
        if self.result is not None and event.inaxes is not None:
            with self.reporting():
                if changed := self.result.clicked(event.inaxes, event.xdata, event.ydata):
                    self.show_result(changed)

    def _name_export(self, tab: int) -> None:
        self.export.setText("Export as TSV…" if tab > 0 else "Save the figure…")

    def _ask_export(self) -> None:
        result, tab = present(self.result), self.tabs.currentIndex()
        if tab > 0:
            table = result.tables[tab - 1]
            ask_new_file(self, "Export the table", table.file_name, self.saving(table.save))
        else:
            save = self.saving(lambda path: _save_figure(result, path))
            ask_new_file(self, "Save the figure as PNG, SVG or PDF", "figure.png", save)


def _make_canvas() -> Any:
    import matplotlib
    from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
    from matplotlib.figure import Figure

    class Canvas(FigureCanvasQTAgg):
        def draw(self) -> None:
            # Ticks are made as late as drawing, and take the style of that moment.
            with matplotlib.rc_context(theme.FIGURE_STYLE):  # type: ignore[arg-type]
                super().draw()  # type: ignore[no-untyped-call]

    return Canvas(Figure(facecolor=theme.PANEL, dpi=90))  # type: ignore[no-untyped-call]


def _save_figure(result: Result, path: Path) -> None:
    """On white, as a page or a slide wants it."""
    from matplotlib.figure import Figure

    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise MegbciError(f"{path.name} is not a kind of figure. End it in .png, .svg or .pdf.")
    figure = Figure(figsize=(11, 6.2), dpi=200)
    result.draw(figure)
    figure.savefig(path)
