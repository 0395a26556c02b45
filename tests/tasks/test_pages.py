"""Instructions that wait, ratings, the summary and the head guide."""

import pytest

from megbci_gui.config.files import load_paradigm
from megbci_gui.config.rig import Screen
from megbci_gui.runtime.presenter.pages import make_page
from megbci_gui.tasks.guide import HeadOffset
from megbci_gui.tasks.instructions import Instructions, Results, Tally
from megbci_gui.tasks.pages import PageWords, Sheet
from megbci_gui.tasks.rating import SHIPPED_QUESTIONS, Question, Rating
from tests.tasks.bench import WAYS, Bench


def press(bench, *buttons):
    for button in buttons:
        bench.set(buttons=button)
        bench.wait(0.1)
        bench.set(buttons=0)
        bench.wait(0.1)


def push(bench, way, seconds=0.2):
    bench.set(joystick=WAYS[way])
    bench.wait(seconds)
    bench.let_go()
    bench.wait(0.1)


def rating(*names):
    known = SHIPPED_QUESTIONS | {"pain": Question(text="Pain?", scale=(0, 10))}
    bench = Bench(Rating({name: known[name] for name in names}, Sheet(), "hint", 5.0, 10.0))
    bench.wait(1)
    return bench


def given(bench):
    return [(answer.name, answer.value, answer.by) for answer in bench.task.answers]


def test_a_page_waits_for_a_new_press_and_not_for_a_button_that_was_held():
    bench = Bench(Instructions([Sheet().text("message", "Ready?")], 2, "button"))
    bench.set(buttons=1)
    bench.wait(60)
    bench.set(paused=True, buttons=0)
    press(bench, 1)
    assert (bench.task.finished, bench.task.prompt.is_overdue) == (False, True)
    bench.set(paused=False)
    press(bench, 2)
    assert bench.task.finished


def test_a_page_for_the_experimenter_ignores_the_subject_and_a_key_that_was_struck_twice():
    bench = Bench(Instructions([Sheet().text("message", "Ready?")], 2, "experimenter"))
    bench.wait(0.2)
    bench.task.enter(0, None)
    bench.wait(5)
    press(bench, 1, 2)
    assert not bench.task.finished
    bench.task.enter(0, None)
    assert bench.task.finished


def test_a_timed_page_outlasts_its_sound_which_starts_once():
    paradigm = load_paradigm("grasp_rest", ["steps.1.sound=chime", "steps.1.seconds=[1,2]"])
    bench = Bench(make_page(paradigm, 0, Screen(), 0, Results(), {"chime": 7.0}))
    bench.finish()
    assert bench.time == pytest.approx(7, abs=0.02)
    assert [frame.scene.sounds for _, frame in bench.log if frame.scene.sounds] == [("chime",)]


def test_two_buttons_answer_and_nothing_is_confirmed_before_it_is_marked():
    bench = rating("pain", "arm_guess")
    press(bench, 2)
    assert (bench.sees("marked"), given(bench)) == (None, [])
    press(bench, 1, 2, 1, 2)  # The last two come too soon for the next question.
    bench.wait(1)
    press(bench, 1, 1, 1, 1, 1, 2)
    assert given(bench) == [("pain", 0, "subject"), ("arm_guess", 2, "subject")]
    assert bench.task.finished


def test_a_joystick_alone_answers_and_one_that_stays_pushed_answers_nothing_more():
    bench = rating("fatigue", "arm_guess")
    push(bench, "up", 2)
    push(bench, "right")  # to the middle
    push(bench, "right", 5)
    push(bench, "left")
    push(bench, "up", 0.5)
    assert given(bench) == []
    push(bench, "up", 6)
    assert (given(bench), bench.sees("marked")) == ([("fatigue", 4, "subject")], None)
    push(bench, "down")
    push(bench, "down")
    push(bench, "right", 1.1)
    assert given(bench)[1] == ("arm_guess", 3, "subject")


def test_the_experimenters_answer_goes_only_to_the_question_that_they_saw():
    bench = rating("fatigue", "effort", "control")
    assert bench.task.prompt.options == ("1 (Fresh)", "2", "3", "4", "5 (Worn out)")
    bench.task.enter(0, 4)
    bench.task.enter(1, 4)  # a double click
    bench.wait(1)
    bench.task.enter(0, 0)
    bench.task.enter(1, None)
    assert given(bench) == [("fatigue", 5, "experimenter"), ("effort", None, "experimenter")]


def test_the_summarys_bars_are_in_proportion_and_show_the_latest_days():
    days = (*((day, Tally(day, 20)) for day in range(1, 12)), (None, Tally(10, 10)))
    paradigm = load_paradigm("grasp_therapy")
    index = [step.kind for step in paradigm.steps].index("summary")
    bench = Bench(make_page(paradigm, index, Screen(), 0, Results(Tally(3, 4), days), {}))
    bench.step()
    items = bench.scene.items
    heights = [item.points[2][1] - item.points[0][1] for item in items if item.name == "day"]
    assert [height / heights[-1] for height in heights[:-1]] == pytest.approx(
        [day / 20 for day in range(6, 12)]
    )
    assert [item.text for item in items if item.name == "label"][-2:] == ["Day 11", "Today"]
    assert bench.sees("last run").text == "Last run: 3 / 4"


@pytest.mark.parametrize(
    ("offset", "words", "way"),
    [
        ((6, 3, 0, 0, 0, 0), "Move your head left", (-1, 0)),
        ((3, -9, 0, 0, 0, 0), "Move your head forward", (1, 0)),
        ((0, 0, -5, 2, 0, 0), "Move your head up", (0, 1)),
    ],
)
def test_the_head_guide_says_and_points_the_way_that_is_needed_most(offset, words, way):
    scene = HeadOffset(*offset).scene(PageWords())
    (x, y), (to_x, to_y) = scene.find("arrow").points
    assert scene.find("message").text == words
    assert ((to_x - x) / 2.5, (to_y - y) / 2.5) == pytest.approx(way)


def test_the_head_guide_has_words_and_an_arrow_for_every_way_and_none_once_in_place():
    offsets = [[sign * 9 * (n == axis) for n in range(6)] for axis in range(6) for sign in (1, -1)]
    scenes = [HeadOffset(*offset).scene(PageWords()) for offset in offsets]
    assert len({scene.find("message").text for scene in scenes}) == 12
    assert len({scene.find("arrow") for scene in scenes}) == 12
    there = HeadOffset(*[0] * 6).scene(PageWords(in_place="Gut so"))
    assert (there.find("message").text, there.find("arrow")) == ("Gut so", None)


def test_the_ends_of_a_scale_go_on_lines_of_their_own_if_they_could_meet():
    question = Question(text="Pain?", scale=(0, 10), lowest="None " * 5, highest="The worst " * 3)
    bench = Bench(Rating({"pain": question}, Sheet(20, 1.6), "hint", 5.0, 10.0))
    bench.step()
    low, high = (item for item in bench.scene.items if item.name == "end")
    assert (low.text[:3], high.text[:4]) == ("0: ", "10: ")
    assert low.centre[1] - high.centre[1] > 1.6 * low.height
