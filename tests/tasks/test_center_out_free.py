import pytest
from scipy.stats import entropy

from tests.tasks.bench import FRAME, start


def reach_and_return(bench, direction):
    bench.next("go")
    bench.reach(direction)
    bench.until(lambda: bench.sees("return"))
    bench.let_go()


def test_the_chosen_direction_becomes_the_cue_at_the_time_of_the_go():
    bench = start("center_out_free")
    bench.until(lambda: bench.sees("ready"))
    shown = bench.time
    go = bench.next("go")
    assert 1 <= go.time - shown <= 2
    assert [item.name for item in bench.scene.items] == ["fixation"]
    bench.wait(0.2)
    bench.reach("down", distance=1.0)
    hit = bench.next("hit")
    assert bench.labels() == ["go", "down", "onset", "offset", "hit"]
    assert bench.last("down").in_hindsight
    assert bench.last("down").time == pytest.approx(go.time)
    assert bench.last("onset").time - go.time == pytest.approx(0.2 + 0.0865 * 0.4, abs=0.006)
    assert hit.time - go.time == pytest.approx(0.2 + 0.565 * 0.4 + 1, abs=FRAME)


def test_a_start_before_the_go_shows_the_dark_circle():
    bench = start("center_out_free")
    bench.until(lambda: bench.sees("ready"))
    bench.reach("up")
    assert bench.labels() == ["early"]
    assert bench.sees("error")


def test_a_slow_reach_times_out():
    bench = start("center_out_free")
    go = bench.next("go")
    bench.reach("up", seconds=1.5)
    assert bench.last("timeout").time - go.time == pytest.approx(0.75, abs=FRAME)
    assert bench.sees("error")


@pytest.mark.parametrize("held", [0.1, 0.6])
def test_letting_go_during_the_hold_spoils_the_trial(held):
    bench = start("center_out_free")
    bench.next("go")
    bench.reach("left")
    bench.wait(held)
    bench.let_go()
    assert bench.next("overshoot", "hit").label == "overshoot"


def test_between_blocks_arrows_show_the_directions_short_of_trials():
    bench = start("center_out_free", blocks=2, trials_per_block=4)
    for direction in ("left", "left", "up", "left"):
        reach_and_return(bench, direction)
    bench.until(lambda: bench.sees("message"))
    arrows = {item.name: item for item in bench.scene.items if item.name.startswith("short/")}
    assert set(arrows) == {"short/right", "short/down"}
    assert all(y < 0 for _, y in arrows["short/down"].points)
    shown = bench.time
    bench.until(lambda: not bench.sees("message"))
    assert bench.time - shown == pytest.approx(10)


@pytest.mark.parametrize(("decoded", "outcome", "x"), [("left", "hit", -6), ("right", "miss", 6)])
def test_in_closed_loop_the_joystick_says_what_was_right(decoded, outcome, x):
    bench = start("center_out_free", "direction")
    bench.next("go")
    bench.reach("left")
    bench.next("onset")
    bench.answer(decoded)
    assert bench.next("hit", "miss").label == outcome
    assert bench.sees("cursor").centre == (x, 0)


def test_always_choosing_what_the_decoder_always_says_is_no_success():
    bench = start("center_out_free", "direction", blocks=1, trials_per_block=8)
    for _ in range(8):
        bench.next("go")
        bench.answer("up")
        bench.reach("up")
        bench.next("hit")
        bench.let_go()
    result = bench.finish()
    assert (result.score.value, result.score.chance, result.score.beats_chance) == (1, 1, False)


@pytest.mark.parametrize("counts", [(5, 5, 5, 5), (10, 10, 0, 0), (14, 2, 2, 2)])
def test_a_perfect_decoder_passes_on_no_more_than_the_choices_hold(counts):
    bench = start("center_out_free", "direction", blocks=1, trials_per_block=20)
    for direction, count in zip(("up", "down", "left", "right"), counts, strict=True):
        for _ in range(count):
            bench.next("go")
            bench.answer(direction)
            bench.reach(direction)
            bench.next("hit")
            bench.let_go()
    rate = bench.finish().measures["bits_per_minute"]
    assert rate * bench.task.inputs.time / 60 == pytest.approx(20 * entropy(counts, base=2))
