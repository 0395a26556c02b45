"""The example protocol, shortened and changed for tests."""

import tomllib

import tomlkit

from megbci_gui.config.rig import Rig
from megbci_gui.core.resources import shipped_folder
from megbci_gui.runtime.adoption import adopt
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.runtime.session.visits import plan_visit
from megbci_gui.storage.patients import enrol

SOURCE = "sim:ctf151,effect=2"
SEED = 2  # Its first block is real, sham, and its second sham, real.


def write_protocol(folder, change=lambda table: None):
    """Four short visits: a baseline, two of training and a follow-up."""
    table = tomllib.loads((shipped_folder("protocols") / "stroke_hand.toml").read_text("utf-8"))
    table["set"] = {
        "recipe": "grasp-lda",
        "task": {"blocks": 6, "grasp_seconds": 2.5, "rest_seconds": 2.0},
        "feedback": {"assistance": 0.3, "fade_trials": 60},
    }
    table["allocation"] |= {"seed": SEED, "block_sizes": [2]}
    table["visits"][1]["count"] = 2
    change(table)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "protocol.toml").write_text(tomlkit.dumps(table), "utf-8")
    return folder / "protocol.toml"


def new_study(folder, change=lambda table: None, rehearsal=True, n_patients=2):
    """P1 has the left hand affected, P2 the right, and so on."""
    study = folder / "study"
    adopt(study, write_protocol(folder, change), rehearsal)
    for n in range(1, n_patients + 1):
        enrol(study, f"P{n}", ("right", "left")[n % 2], fields={"severity": "severe"})
    return study


def visit_plan(study, subject, source=SOURCE, **choices):
    fast = source.startswith("sim:")
    return plan_visit(Plan(None, Rig(source=source), study, subject, None, fast, fast), **choices)
