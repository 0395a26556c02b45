"""The sham: a donor's trials in turn, a pool of donors, and a hand that needs none."""

import shutil
from contextlib import closing
from statistics import fmean

import pytest

from megbci_gui.config.files import load_paradigm
from megbci_gui.config.paradigm import make_task
from megbci_gui.core.control import Control, FeedbackSettings
from megbci_gui.core.errors import MegbciError
from megbci_gui.runtime.adoption import donor_caution
from megbci_gui.runtime.messages import StartTask
from megbci_gui.runtime.presenter.sham import DonorTrial, Yoke, random_trials
from megbci_gui.runtime.replay.screens import donor_trials
from megbci_gui.runtime.session.arms import assign, real_rates
from megbci_gui.storage import history
from megbci_gui.storage.protocols import read_protocol
from megbci_gui.tasks.base import Inputs, TaskEvent
from tests.cli.commands import invoke
from tests.runtime.driver import Driver
from tests.trial.protocols import new_study, visit_plan, write_protocol
from tests.trial.test_protocol import hold, setting


@pytest.fixture(scope="module")
def pilots(demo, tmp_path_factory):
    """A study with three runs of real feedback, in which the hand always stays open."""
    study = tmp_path_factory.mktemp("pilots")
    with closing(Driver(study, "blocks=7", "gain=0", decoder=demo.decoder.path)) as driver:
        for _ in range(3):
            driver.start("closed").finish()
    return study


def test_the_kth_trial_of_a_class_shows_the_donors_kth():
    labels = ["grasp", "rest", "grasp", "rest"]
    yoke = Yoke(DonorTrial(label, {}, [0.0], [(n,)]) for n, label in enumerate(labels))
    shown = []
    for time, label in enumerate(["grasp", "grasp", "rest", "grasp", "rest"]):
        yoke.follow([TaskEvent(label, time, 1.0)], time)
        shown += yoke.values(time + 0.5)
    assert shown == [0, 2, 1, 0, 3]


@pytest.mark.parametrize(("name", "assistance"), [("grasp_rest", 0), ("grasp_therapy", 0.3)])
@pytest.mark.parametrize("rates", [(0.2, 0.9), (0.8, 0.6)])
def test_the_random_hand_succeeds_as_often_as_it_is_told(name, assistance, rates):
    paradigm = load_paradigm(name, ["blocks=600"])
    step = paradigm.feedback_steps[0]
    task, settings = make_task(paradigm, step, 1, "grasp"), FeedbackSettings(assistance=assistance)
    wanted = dict(zip(("grasp", "rest"), rates, strict=True))
    yoke, hits, time = (
        Yoke(random_trials(paradigm.task, settings, wanted, 1)),
        {"grasp": [], "rest": []},
        0,
    )
    while not task.finished:
        time += 1 / 20
        inputs = Inputs(
            time, control=Control(0, (1, 0)), feedback_settings=settings, sham=yoke.values(time)
        )
        yoke.follow(events := task.step(inputs).events, time)
        for event in events:
            if event.label in hits:
                own = hits[event.label]
            elif event.label in ("hit", "miss"):
                own.append(event.label == "hit")
    assert [fmean(own) for own in hits.values()] == pytest.approx(rates, abs=0.05)


def test_the_rate_is_the_real_arms_once_it_has_enough_trials(pilots, tmp_path):
    assert real_rates(pilots, None, 0.7) == {"grasp": 0.0, "rest": 1.0}
    study = shutil.copytree(pilots, tmp_path / "study")
    history.write_mark(history.stored_runs(study)[0].path, "bad")
    assert real_rates(study, None, 0.7) == {"grasp": 0.7, "rest": 0.7}


def test_a_pool_gives_the_next_donor_at_each_visit_and_for_a_repeat(pilots, tmp_path):
    pool = shutil.copytree(pilots, tmp_path / "pilots")
    donors = [donor_trials(run.path, "grasp") for run in history.stored_runs(pool)]
    study = new_study(tmp_path, setting("sham", "donors", ["pilots"]))
    shutil.rmtree(pool)
    shown = []
    for number in (1, 2):
        for subject in ("P1", "P2"):
            hold(study, subject, number, decoder="any.decoder")
        real, sham = (assign(plan := visit_plan(study, subject))[1] for subject in ("P1", "P2"))
        order = StartTask(plan.paradigm, 0, 0, "grasp", FeedbackSettings(), True)
        assert real.sham(order, 0) is None
        shown.append([donors.index(sham.sham(order, n).trials) for n in (0, 1)])
    assert shown == [[0, 1], [1, 2]]


def test_a_blind_protocol_refuses_a_single_donor(demo, tmp_path):
    with pytest.raises(MegbciError, match="give the arm away"):
        new_study(tmp_path, setting("sham", "donors", [str(demo.runs[-1].path)]))


def test_an_amendment_keeps_donors_that_have_gone_and_warns_of_too_few(pilots, tmp_path):
    pool = shutil.copytree(pilots, tmp_path / "pilots")
    study = new_study(tmp_path, setting("sham", "donors", ["pilots"]))
    first = read_protocol(study)
    shutil.rmtree(pool)

    def longer(table):
        table["sham"]["donors"], table["visits"][1]["count"] = ["pilots"], 4

    result = invoke("protocol", study, write_protocol(tmp_path, longer), "--reason", "Too short")
    assert (read_protocol(study).number, read_protocol(study).donors) == (2, first.donors)
    assert (donor_caution(first), "3 runs for 4 visits" in result.stderr) == (None, True)
