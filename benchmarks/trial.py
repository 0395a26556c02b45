"""A whole simulated trial: it must find learning under real feedback, and none under sham.

Also how often the primary outcome's model finds an effect in made-up trials that have none.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import tomlkit

from benchmarks.closed_loop import row
from megbci_gui.analysis.study.outcome import changes
from megbci_gui.analysis.study.report import write_results
from megbci_gui.config.files import copy_protocol
from megbci_gui.config.rig import Rig
from megbci_gui.core.reasons import because
from megbci_gui.runtime.adoption import adopt
from megbci_gui.runtime.session.plan import Plan
from megbci_gui.runtime.session.unattended import run_unattended
from megbci_gui.runtime.session.visits import plan_visit
from megbci_gui.storage.blinding import unblind
from megbci_gui.storage.history import stored_runs
from megbci_gui.storage.patients import enrol

N_PATIENTS, N_TRAINING = 24, 3
N_MADE_UP = 400


def shortened_protocol(folder):
    """The example, with its feedback in fewer and longer visits, and quicker trials."""
    path = copy_protocol("stroke_hand", folder)
    protocol = tomlkit.parse(path.read_text("utf-8"))
    protocol["allocation"]["seed"] = 1
    protocol["set"]["task"] = {"blocks": 40, "grasp_seconds": 2.5, "rest_seconds": 2.0}
    protocol["set"]["task"]["break_after_trials"] = 0
    protocol["visits"][1]["count"] = N_TRAINING
    protocol["visits"][1]["set"] = {"steps": {"closed": {"task": {"blocks": 80}}}}
    path.write_text(tomlkit.dumps(protocol), "utf-8")
    return path


def hold_visit(study, subject):
    plan = Plan(None, Rig(source="sim:ctf151"), study, subject, headless=True, fast=True)
    assert run_unattended(plan_visit(plan)).failure is None


def whole_trial(folder):
    study, subjects = folder / "study", [f"P{n + 1:02}" for n in range(N_PATIENTS)]
    n_visits = len(adopt(study, shortened_protocol(folder), rehearsal=True).protocol.schedule)
    for n, subject in enumerate(subjects):
        enrol(study, subject, ("left", "right")[n % 2], fields={"severity": "severe"})
    with ProcessPoolExecutor(2) as pool:
        for _ in range(n_visits):
            list(pool.map(partial(hold_visit, study), subjects))
    with because("The benchmark is over."):
        unblind(study)
    print(f"Simulated: the change in ipsilesional beta ERD, in points, of {N_PATIENTS} patients")
    for each in write_results(study).changes:
        figure = f"{each.value:+.1f} ({each.low:+.1f} to {each.high:+.1f}), n = {each.n}"
        if each.name == "sham":
            row(each.name, figure, "no change", each.low < 0 < each.high)
        else:
            row(each.name, figure, "deeper", each.high < 0)
    runs = stored_runs(study)
    for feedback in ("real", "sham"):
        hits = [o.is_hit for r in runs if r.header.feedback == feedback for o in r.shown_outcomes()]
        row(f"hits shown under {feedback} feedback", f"{100 * np.mean(hits):.0f} %")


def false_findings(n_in_arm, crossover):
    """Patients differ in their start and in their slope, but the arms do not."""
    rng, n_found = np.random.default_rng(0), 0
    for _ in range(N_MADE_UP):
        sessions = []
        for patient in range(2 * n_in_arm):
            start, slope = rng.normal(-20, 10), rng.normal(-0.5, 0.5)
            order = ("n_real", "n_sham") if patient % 2 else ("n_sham", "n_real")
            for n in range(11):
                first = min(n, 5) if crossover else n
                value = start + slope * n + rng.normal(0, 4)
                doses = dict(zip(order, (first, n - first), strict=True))
                sessions.append({"participant_id": patient, "primary_outcome": value} | doses)
        n_found += changes(sessions, 10)[-1].p_value < 0.05
    return 100 * n_found / N_MADE_UP


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        whole_trial(Path(scratch))
    print(f"Differences found at p < 0.05 in {N_MADE_UP} made-up trials that have none")
    for n_in_arm, crossover in ((3, False), (10, False), (5, True)):
        share = false_findings(n_in_arm, crossover)
        design = "a crossover" if crossover else "parallel arms"
        row(f"{2 * n_in_arm} patients in {design}", f"{share:.1f} %", "at most 7", share <= 7)
