import pytest
from PyQt6.QtWidgets import QStyleOptionComboBox

from megbci_gui.console.parts.widgets import combo


@pytest.mark.parametrize(("width", "ending"), [(90, "…"), (300, "meters")])
def test_a_choice_that_does_not_fit_ends_in_an_ellipsis(qtbot, width, ending):
    box, drawn = combo(["Magnetometers"]), QStyleOptionComboBox()
    qtbot.addWidget(box)
    box.resize(width, 28)
    box.initStyleOption(drawn)
    assert drawn.currentText.endswith(ending)
    assert box.currentText() == "Magnetometers"
