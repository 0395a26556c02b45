from collections import Counter

import numpy as np
import pytest

from tests.tasks.bench import FRAME, start

WAY_OF = {"RYES": "right", "RNO": "up", "LYES": "left", "LNO": "down"}


def test_cue_response_stop_and_rest_come_at_the_papers_times():
    bench = start("yes_no", trials_per_class=2)
    cue = bench.next(*WAY_OF)
    for _ in range(7):
        assert bench.sees(f"cue/{cue.label}").text == cue.label
        assert bench.next("go").time - cue.time == pytest.approx(2.5)
        assert bench.sees("response").text == "RESPONSE"
        stop = bench.next("stop")
        assert stop.time - cue.time == pytest.approx(cue.duration) == 4
        assert bench.sees("stop").text == "STOP"
        cue = bench.next(*WAY_OF)
        assert 6 - FRAME <= cue.time - stop.time <= 7 + FRAME
    bench.finish()
    assert Counter(bench.labels()) == dict.fromkeys(WAY_OF, 2) | {"go": 8, "stop": 8}


def test_words_change_the_screen_but_not_the_events():
    bench = start("yes_no", words={"lno": "链接 NEIN"})
    bench.next("LNO")
    assert bench.sees("cue/LNO").text == "链接 NEIN"


def test_right_answers_lead_to_each_goal_by_a_shortest_path():
    bench = start("yes_no", "yesno", trials_per_class=5, rest_seconds=(5, 5))
    bench.step()
    moves = round(np.abs(np.mean(bench.sees("goal").points, axis=0)).sum() / 2.6)
    for move in range(20):
        bench.answer(WAY_OF[bench.next(*WAY_OF).label])
        bench.next("hit")
        if move + 1 == moves:
            seconds = bench.task.result().measures["time_to_target_seconds"]
            assert seconds == pytest.approx(10 * moves - 5, abs=0.1)
            bench.wait(0.5)
            assert bench.sees("cursor").centre == pytest.approx(
                np.mean(bench.sees("goal").points, axis=0)
            )
    result = bench.finish()
    assert (result.score.value, result.measures["path_efficiency"]) == (1, 1)
    assert result.measures["bits_per_minute"] == pytest.approx(2 * 20 / (203 / 60), rel=0.01)


def test_a_decoder_stuck_on_one_class_stops_at_the_edge_and_earns_no_bits():
    bench = start("yes_no", "yesno", trials_per_class=2)
    for _ in range(8):
        bench.next(*WAY_OF)
        bench.answer("down")
    result = bench.finish()
    assert bench.log[-2][1].scene.find("cursor").centre == pytest.approx((0, -5.2))
    assert result.measures["bits_per_minute"] == 0


def test_with_no_answer_the_cursor_stays_and_the_run_goes_on():
    bench = start("yes_no", "yesno")
    stop = bench.next("stop")
    assert bench.next("timeout").time - stop.time == pytest.approx(3)
    assert bench.sees("cursor").centre == (0, 0)
    assert 6 <= bench.next(*WAY_OF).time - stop.time <= 7
