"""A dark theme for a dim control room, with colours that colour-blind people can tell apart."""

from functools import cache
from pathlib import Path

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PyQt6.QtGui import QColor, QPalette
from PyQt6.QtWidgets import QApplication

WINDOW = "#15181d"
PANEL = "#1c2027"
RAISED = "#2a303a"
BORDER = "#39414d"
TEXT = "#dde2e9"
MUTED = "#96a0ae"
DISABLED = "#6b7583"
_SELECTED = "#2b5873"

# After Okabe and Ito. A state is always given by a sign or a word as well.
ACCENT = "#56b4e9"
GOOD = "#3cc29b"
WARNING = "#e6b13c"
ERROR = "#f2805a"
SERIES = (ACCENT, "#e69f00", GOOD, "#cc79a7", "#f0e442", "#d55e00")

TONES = {"idle": MUTED, "info": ACCENT, "good": GOOD, "warning": WARNING, "error": ERROR}
SIGNS = {"idle": "○", "info": "●", "good": "●", "warning": "▲", "error": "✕"}

_ICONS = Path(__file__).with_name("icons").as_posix()
_TONE_RULES = "".join(f'QLabel[tone="{tone}"] {{ color: {c}; }}' for tone, c in TONES.items())
_STYLE = f"""
QToolTip {{ background: {RAISED}; color: {TEXT}; border: 1px solid {BORDER}; padding: 4px; }}
QLabel[role="title"] {{ font-size: 19px; font-weight: 600; }}
QLabel[role="figure"] {{ font-size: 30px; font-weight: 600; }}
QLabel[role="heading"] {{
    color: {MUTED}; font-weight: 600; padding-top: 6px; qproperty-indent: 0;
}}
QLabel[role="dock"] {{ font-weight: 600; }}
QLabel[role="hint"] {{ color: {MUTED}; }}
{_TONE_RULES}
QFrame[role="panel"] {{ background: {PANEL}; border-radius: 6px; }}
QDockWidget QFrame[role="panel"], QFrame[role="dock"] {{ background: {PANEL}; border-radius: 0; }}
QFrame[role="strip"] {{ background: {PANEL}; border-top: 1px solid {BORDER}; }}
QPushButton {{
    background: {RAISED}; border: 1px solid {BORDER}; border-radius: 4px; padding: 4px 10px;
}}
QPushButton:hover, QPushButton:focus {{ border-color: {MUTED}; outline: none; }}
QPushButton:pressed {{ background: {BORDER}; }}
QPushButton[role="primary"] {{
    background: {ACCENT}; border-color: {ACCENT}; color: #08141c; font-weight: 600;
    padding: 7px 12px;
}}
QPushButton[role="primary"]:hover, QPushButton[role="primary"]:focus {{ border-color: {TEXT}; }}
QPushButton[role="quiet"] {{ background: none; border: none; color: {DISABLED}; padding: 0 6px; }}
QPushButton[role="quiet"]:hover, QPushButton[role="quiet"]:focus {{ color: {TEXT}; }}
QPushButton::menu-indicator {{
    image: url("{_ICONS}/down.svg"); width: 10px; subcontrol-position: right center; left: -4px;
}}
QPushButton:disabled {{ background: {PANEL}; border-color: {RAISED}; color: {DISABLED}; }}
QLineEdit, QPlainTextEdit, QAbstractSpinBox {{
    background: {WINDOW}; border: 1px solid {BORDER}; border-radius: 4px; padding: 3px;
}}
QComboBox {{
    background: {RAISED}; border: 1px solid {BORDER}; border-radius: 4px; padding: 4px 0 4px 6px;
    combobox-popup: 0;
}}
QComboBox::drop-down {{ border: none; width: 18px; }}
QComboBox::down-arrow {{ image: url("{_ICONS}/down.svg"); width: 10px; }}
QComboBox QAbstractItemView, QMenu {{ background: {RAISED}; border: 1px solid {BORDER}; }}
QMenu::item:selected {{ background: {_SELECTED}; }}
QAbstractSpinBox::up-button, QAbstractSpinBox::down-button {{ border: none; width: 16px; }}
QAbstractSpinBox::up-arrow {{ image: url("{_ICONS}/up.svg"); width: 9px; }}
QAbstractSpinBox::down-arrow {{ image: url("{_ICONS}/down.svg"); width: 9px; }}
QComboBox:disabled, QAbstractSpinBox:disabled, QLineEdit:disabled {{
    background: {PANEL}; border-color: {RAISED}; color: {DISABLED};
}}
QLineEdit:focus, QPlainTextEdit:focus, QAbstractSpinBox:focus, QComboBox:focus {{
    border-color: {ACCENT};
}}
QLineEdit[tone="error"], QPlainTextEdit[tone="error"] {{ border-color: {ERROR}; }}
QTabWidget::pane {{ border: none; }}
QTabBar {{ qproperty-drawBase: 0; }}
QTabBar::tab {{
    background: transparent; color: {MUTED}; padding: 5px 12px;
    border-bottom: 2px solid transparent;
}}
QTabBar::tab:hover {{ color: {TEXT}; }}
QTabBar::tab:selected {{ color: {TEXT}; border-bottom-color: {ACCENT}; }}
QTabBar#pages::tab {{ font-size: 14px; padding: 6px 20px; }}
QMainWindow > QTabBar::tab {{ padding: 3px 10px; }}
QMainWindow::separator {{ background: {WINDOW}; width: 6px; height: 6px; }}
QMainWindow::separator:hover {{ background: {BORDER}; }}
QListWidget, QTableWidget, QTreeWidget {{
    background: {PANEL}; border: 1px solid {RAISED}; border-radius: 4px; outline: none;
}}
QListWidget::item {{ padding: 4px; }}
QListWidget[role="dense"]::item {{ padding: 2px 4px; }}
QTreeWidget::item {{ padding: 2px 8px; }}
QTableWidget::item {{ padding: 0 6px; }}
QHeaderView {{ background: {PANEL}; }}
QHeaderView::section {{
    background: {PANEL}; color: {MUTED}; border: none; border-bottom: 1px solid {BORDER};
    padding: 4px 8px;
}}
QProgressBar {{ background: {RAISED}; border: none; border-radius: 3px; max-height: 6px; }}
QProgressBar::chunk {{ background: {ACCENT}; border-radius: 3px; }}
QScrollArea {{ border: none; }}
QScrollBar {{ background: transparent; }}
QScrollBar:vertical {{ width: 10px; }}
QScrollBar:horizontal {{ height: 10px; }}
QScrollBar::handle {{ background: {BORDER}; border-radius: 3px; margin: 2px; }}
QScrollBar::handle:vertical {{ min-height: 24px; }}
QScrollBar::handle:horizontal {{ min-width: 24px; }}
QScrollBar::add-line, QScrollBar::sub-line {{ width: 0; height: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: none; }}
QCheckBox::indicator, QListWidget::indicator {{
    width: 12px; height: 12px; border: 1px solid {MUTED}; border-radius: 3px;
}}
QCheckBox::indicator:checked, QListWidget::indicator:checked {{
    background: {ACCENT}; border-color: {ACCENT}; image: url("{_ICONS}/tick.svg");
}}
QCheckBox::indicator:disabled {{ border-color: {BORDER}; }}
"""

_PALETTE = {
    QPalette.ColorRole.Window: WINDOW,
    QPalette.ColorRole.WindowText: TEXT,
    QPalette.ColorRole.Base: PANEL,
    QPalette.ColorRole.AlternateBase: RAISED,
    QPalette.ColorRole.Text: TEXT,
    QPalette.ColorRole.PlaceholderText: DISABLED,
    QPalette.ColorRole.Button: RAISED,
    QPalette.ColorRole.ButtonText: TEXT,
    QPalette.ColorRole.Highlight: _SELECTED,
    QPalette.ColorRole.HighlightedText: TEXT,
    QPalette.ColorRole.Light: BORDER,
    QPalette.ColorRole.Mid: RAISED,
    QPalette.ColorRole.Dark: WINDOW,
    QPalette.ColorRole.Link: ACCENT,
}

# The same look for the analyses, which matplotlib draws.
FIGURE_STYLE = {
    **dict.fromkeys(("figure.facecolor", "axes.facecolor", "savefig.facecolor"), PANEL),
    **dict.fromkeys(("text.color", "axes.labelcolor", "lines.color", "patch.edgecolor"), TEXT),
    **dict.fromkeys(("axes.edgecolor", "xtick.color", "ytick.color"), MUTED),
    **dict.fromkeys(("grid.color", "legend.edgecolor"), BORDER),
}


def apply_theme(application: QApplication) -> None:
    """Give the application the console's colours and styles."""
    if application.styleSheet() == _STYLE:
        return
    application.setStyle("Fusion")
    palette = QPalette()
    for role, colour in _PALETTE.items():
        palette.setColor(role, QColor(colour))
        if colour == TEXT:
            palette.setColor(QPalette.ColorGroup.Disabled, role, QColor(DISABLED))
    application.setPalette(palette)
    font = application.font()
    font.setPixelSize(12)
    application.setFont(font)
    application.setStyleSheet(_STYLE)
    pg.setConfigOptions(background=PANEL, foreground=MUTED, imageAxisOrder="row-major")


@cache
def colour_table(signed: bool) -> NDArray[np.uint8]:
    """256 colours, shape (256, 3): blue through dark to amber if `signed`, otherwise viridis.

    Zero is dark so that a quiet map does not glare.
    """
    if signed:
        stops = ("#b5e2ff", "#3b8fd4", "#272c35", "#cc7a1e", "#ffe2a0")
        colours = pg.ColorMap(np.linspace(0, 1, len(stops)), stops)
    else:
        colours = pg.colormap.get("viridis")
    return np.asarray(colours.getLookupTable(nPts=256, alpha=False), dtype=np.uint8)


def faded(colour: str, opacity: float) -> QColor:
    """A colour with an opacity from 0 to 1."""
    result = QColor(colour)
    result.setAlphaF(opacity)
    return result
