"""docs/rigs.md and the example rigs say what the code does."""

import json
import re
from pathlib import Path

import pytest
from pydantic import BaseModel

from megbci_gui.config.files import load_rig, shipped_rigs
from megbci_gui.config.rig import Rig
from megbci_gui.core.resources import shipped_folder
from megbci_gui.devices.serial_ports import PRESETS
from megbci_gui.runtime.checks.sequence import NAMES
from tests.config.test_reference import one_line

MANUAL = Path(__file__).parents[2] / "docs" / "rigs.md"
MODELS = {"Top level": Rig} | {
    f"`[{name}]`": type(field.default)
    for name, field in Rig.model_fields.items()
    if isinstance(field.default, BaseModel)
}


def key_rows(model):
    return [
        f"| `{key}` | `{json.dumps(field.default)}` | {one_line(field)} |".replace("`null`", "none")
        for key, field in model.model_fields.items()
        if not isinstance(field.default, BaseModel)
    ]


def written_rows(heading):
    sections = re.split(r"(?m)^#{2,} (.*)\n", MANUAL.read_text("utf-8"))
    return re.findall(r"(?m)^\| .*", sections[sections.index(heading) + 1])[1:]


def first_cells(heading, count=1):
    return [
        [cell.strip(" `") for cell in row.split("|")[1 : 1 + count]]
        for row in written_rows(heading)
    ]


@pytest.mark.parametrize("heading", MODELS)
def test_each_key_is_listed_with_its_default(heading):
    assert written_rows(heading) == key_rows(MODELS[heading])


def test_every_example_box_and_check_is_listed():
    assert sorted(first_cells("1. Copy a rig")) == [[name] for name in shipped_rigs()]
    assert first_cells("Serial boxes", 2) == [[box, f"{p.baud:,}"] for box, p in PRESETS.items()]
    assert first_cells("6. Check") == [[name] for name in NAMES]


@pytest.mark.parametrize("name", shipped_rigs())
def test_an_example_loads_also_with_its_optional_lines_turned_on(tmp_path, name):
    text = (shipped_folder("rigs") / f"{name}.toml").read_text("utf-8")
    (tmp_path / "all.toml").write_text(re.sub(r"(?m)^# (\w+ = |\[\w+]$)", r"\1", text), "utf-8")
    assert load_rig(tmp_path / "all.toml").source == load_rig(name).source != Rig().source
