"""What every task promises, in open loop and with each type of decoder that can drive it."""

import math
from random import Random

import pytest

from megbci_gui.core.control import OUTPUT_NAMES, FeedbackSettings
from megbci_gui.core.errors import MegbciError
from megbci_gui.tasks.instructions import Instructions
from megbci_gui.tasks.pages import Sheet
from megbci_gui.tasks.reaching import movement_times
from megbci_gui.tasks.scene import scene_from_json, scene_to_json
from megbci_gui.tasks.scoring import bits_per_trial
from megbci_gui.tasks.scripted import FIXATION, TASKS, ScriptedTask
from megbci_gui.tasks.settings import Setup, TaskSettings
from tests.tasks.bench import Bench, start

SHORT = {
    "grasp": {"blocks": 3},
    "center_out": {"trials_per_target": 1},
    "center_out_free": {"blocks": 2, "trials_per_block": 2, "break_seconds": 1},
    "eye_calibration": {"looks_per_target": 1},
    "pentagon": {"draw_seconds": 3, "trials": 2},
    "yes_no": {"trials_per_class": 1},
    "resting": {"resting_seconds": 2, "eyes": "closed"},
    "rhythm": {"blocks": 2, "lead_seconds": 2},
}
# The sum of a wild run's digests in the first release. Stored runs replay only while these hold.
RELEASED = {
    ("grasp", None, False): 1471543075247,
    ("grasp", "grasp", False): 1202801747859,
    ("center_out", None, False): 2718004224248,
    ("center_out", None, True): 1052899690911,
    ("center_out", "direction", False): 1646657831398,
    ("center_out", "direction", True): 778743163697,
    ("center_out", "velocity", False): 1551389021662,
    ("center_out", "velocity", True): 1411543803107,
    ("center_out_free", None, False): 1465820069421,
    ("center_out_free", "direction", False): 2537649843281,
    ("eye_calibration", None, False): 477441153230,
    ("pentagon", None, False): 1193816971759,
    ("pentagon", "trajectory", False): 1007645094045,
    ("yes_no", None, False): 1367520000342,
    ("yes_no", "yesno", False): 1478560292391,
}
every_task = pytest.mark.parametrize(
    ("kind", "output_type", "imagined"),
    [
        (kind, output_type, imagined)
        for kind, task in TASKS.items()
        for output_type in (None, *task.settings_class.output_types)
        for imagined in {False, kind == "center_out"}
    ],
)


def run_wildly(bench, output_type):
    """Random movements, presses, pauses, settings and decoder outputs, some of them lost."""
    random = Random(5)
    bench.frame = 0.05
    while not bench.task.finished:
        if random.random() < 0.04:
            bench.set(joystick=random.choice([(0.0, 0.0)] * 4 + [(0.75, 0.0), (0.0, -0.75)]))
            bench.set(
                buttons=random.randrange(2),
                feedback_settings=FeedbackSettings(assistance=random.random()),
            )
        bench.set(paused=random.random() < 0.002)
        if output_type:
            values = [
                random.choice([random.random()] * 30 + [math.nan])
                for _ in OUTPUT_NAMES[output_type]
            ]
            per_trial = output_type in ("direction", "yesno") and bench.events
            bench.decode(*values, trial=bench.events[-1].trial if per_trial else None)
        bench.step()


@every_task
def test_logged_inputs_replay_the_same_frames(kind, output_type, imagined):
    bench = start(kind, output_type, imagined, seed=3, **SHORT[kind])
    run_wildly(bench, output_type)
    again = start(kind, output_type, imagined, seed=3, **SHORT[kind]).task
    for inputs, frame in bench.log:
        assert again.step(inputs) == frame
    assert again.result() == bench.task.result()
    for scene in {frame.scene for _, frame in bench.log}:
        assert "nan" not in repr(scene)
        assert scene_from_json(scene_to_json(scene)).digest() == scene.digest()
    assert set(bench.labels()) <= {*TASKS[kind].settings_class.labels, "run_break"}
    progress = bench.task.progress()
    assert (progress.trials_done, progress.seconds_left) == (progress.trials_total, 0)


@pytest.mark.parametrize(("kind", "output_type", "imagined"), RELEASED)
def test_scenes_are_those_of_the_first_release(kind, output_type, imagined):
    bench = start(kind, output_type, imagined, seed=3, revision=1, **SHORT[kind])
    run_wildly(bench, output_type)
    assert (
        sum(frame.scene.digest() for _, frame in bench.log) == RELEASED[kind, output_type, imagined]
    )


@every_task
def test_a_pause_aborts_the_trial_which_then_comes_again(kind, output_type, imagined):
    bench = start(kind, output_type, imagined, words={"paused": "Pausa"}, **SHORT[kind])
    bench.until(lambda: bench.events)
    first = bench.events[0]
    bench.set(paused=True)
    bench.wait(20)
    assert bench.labels() == [first.label, "aborted"]
    assert set(bench.scene.items) - {FIXATION} == {bench.scene.find("message")}
    assert bench.scene.find("message").text == "Pausa"
    bench.set(paused=False)
    resumed = bench.time
    bench.until(lambda: len(bench.events) > 2)
    assert bench.events[2].trial == 2
    assert bench.events[2].time - resumed >= 2
    assert bench.task.progress().trials_done == 0
    if (kind, output_type) != ("yes_no", "yesno"):  # There either way toward the goal may be cued.
        assert bench.events[2].label == first.label


def test_a_pause_between_trials_aborts_nothing():
    bench = start("center_out")
    bench.next("timeout")
    bench.set(paused=True)
    bench.wait(1)
    assert "aborted" not in bench.labels()


def test_the_seed_sets_the_order():
    def order(seed):
        bench = start("eye_calibration", seed=seed)
        bench.finish()
        return bench.labels()

    assert order(1) == order(1) != order(2)


@pytest.mark.parametrize("kind", ["grasp", "eye_calibration", "pentagon", "yes_no"])
def test_the_time_left_is_foretold(kind):
    bench = start(kind, **SHORT[kind])
    foretold = bench.task.progress().seconds_left
    bench.finish()
    assert bench.time == pytest.approx(foretold, rel=0.05)


def test_a_pause_keeps_instructions_up():
    bench = Bench(Instructions(Sheet().heading(None, 0, "Keep still.\n"), 2))
    bench.wait(1)
    bench.set(paused=True)
    bench.wait(5)
    bench.set(paused=False)
    bench.finish()
    assert (bench.scene.items[0].text, bench.time) == ("Keep still.", pytest.approx(7, abs=0.02))


def test_onset_ignores_a_twitch_and_a_joystick_that_reports_in_steps():
    def position(time):
        t = min(max((time // 0.03 * 0.03 - 0.5) / 0.4, 0), 1)
        return 0.75 * t**3 * (10 - 15 * t + 6 * t**2) + 0.05 * (0.1 < time < 0.2), 0.0

    onset, offset = movement_times([(n / 240, position(n / 240)) for n in range(300)])
    late = 0.015  # half a step
    assert (onset, offset) == pytest.approx((0.535 + late, 0.865 + late), abs=0.02)


def test_bits_follow_wolpaw():
    assert bits_per_trial(0.67, 4) == pytest.approx(0.562, abs=0.001)
    assert (bits_per_trial(0.25, 4), bits_per_trial(1, 4)) == (pytest.approx(0), 2)


@pytest.mark.parametrize(
    "data", [b"", b"[1]", b'["#000000",[["eval","1"]]]', b"[" * 5000], ids=range(4)
)
def test_what_is_not_a_scene_is_refused(data):
    with pytest.raises(MegbciError, match="is not a scene"):
        scene_from_json(data)


def test_a_released_plugin_may_have_had_the_names_that_tasks_have_gained():
    class OwnSettings(TaskSettings):
        kind: str = "own"
        output_types = ("grasp",)
        break_after_trials: int = 1
        show_feedback: bool = False

    class OwnTask(ScriptedTask):
        settings_class = OwnSettings

        def __init__(self, settings, setup):
            super().__init__(settings, setup)
            self._idle = self._succeeded = self.shows_feedback = self.mark_success = None

        def draw(self):
            return self.scene(FIXATION)

        def plan(self):
            return ["go"] * 3

        def trial_seconds(self):
            return 1.0

        def trial(self, label):
            self.begin()
            yield from self.show(self.draw(), 1.0)
            self.conclude("hit")

    bench = Bench(OwnTask(OwnSettings(), Setup(output_type="grasp")))
    bench.until(lambda: bench.task.finished)
    assert (bench.labels(), bench.time) == (["hit"] * 3, pytest.approx(2 + 3 + 1))
    assert bench.log[-2][1].scene.find("score").text == "Score 3 / 3"
