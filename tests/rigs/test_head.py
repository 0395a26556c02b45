from dataclasses import replace

import mne
import numpy as np
import pytest
from mne.transforms import apply_trans, rotation, translation

from megbci_gui.config.rig import Rig
from megbci_gui.dsp.geometry import distance_mm
from megbci_gui.runtime.checks.capture import Capture
from megbci_gui.runtime.checks.stream import check_head
from megbci_gui.runtime.engine.engine import Engine
from megbci_gui.runtime.engine.head import HeadTracker
from megbci_gui.runtime.engine.monitors import StreamMonitor
from megbci_gui.runtime.messages import StartRun, TaskEnded, ViewData
from megbci_gui.runtime.shared_control import SharedControl
from megbci_gui.sources.advice import UNCHECKED_HEAD, stream_cautions
from megbci_gui.sources.base import Block
from megbci_gui.sources.head_position import (
    COIL_CHANNELS,
    DEWAR_TO_DEVICE,
    FIT_ERROR_CHANNELS,
    CtfCoils,
)
from megbci_gui.storage.runs import open_run

HLC = (*COIL_CHANNELS, *FIT_ERROR_CHANNELS)
SEATED = translation(0.0, 0.01, 0.04)
COILS = np.array([[0.07, 0.07, -0.24], [-0.05, 0.05, -0.24], [0.05, -0.05, -0.24]])


def info_with(dev_head_t, names=("MEG0111",)):
    info = mne.create_info(list(names), 1000.0)
    info["dev_head_t"] = None if dev_head_t is None else mne.Transform("meg", "head", dev_head_t)
    return info


def test_a_slide_and_a_nod_are_both_movement():
    assert distance_mm(SEATED, translation(0.003, 0.004) @ SEATED) == pytest.approx(5)
    # The vertex, 13 cm above the line through the ears, swings along a chord.
    assert distance_mm(SEATED, rotation(x=0.1) @ SEATED) == pytest.approx(260 * np.sin(0.05))


def test_starting_positions_are_compared_where_nothing_else_is_known():
    tracker = HeadTracker(info_with(translation(z=0.006) @ SEATED), SEATED)
    assert tracker.moved_mm == pytest.approx(6)


@pytest.mark.parametrize(("now", "trained"), [(None, SEATED), (np.eye(4), SEATED), (SEATED, None)])
def test_a_head_that_was_never_localised_gives_no_distance(now, trained):
    assert HeadTracker(info_with(now), trained).moved_mm is None


def ctf_tracker(coils=COILS):
    tracker = HeadTracker(info_with(None, [f"{name}-4304" for name in HLC]))
    hold(tracker, coils)
    return tracker


def hold(tracker, coils, errors=(0.015,) * 3):
    """Two seconds of one reading."""
    for _ in range(8):
        tracker.push(Block(np.tile(np.append(coils, errors)[:, None], 250), 0.0))
        tracker.fit_coils()


def test_ctfs_coils_are_followed_once_they_run():
    tracker = ctf_tracker(0 * COILS)
    assert (tracker.moved_mm, tracker.problem) == (None, None)
    hold(tracker, COILS)
    hold(tracker, np.add(COILS, [0, 0.003, -0.004]))
    assert (tracker.moved_mm, tracker.is_followed) == (pytest.approx(5), True)


@pytest.mark.parametrize(
    ("coils", "errors", "problem"),
    [
        (0 * COILS, (0, 0, 0), "coils are off"),
        (COILS * np.nan, (0, 0, 0), "coils are off"),
        (COILS * 1e6, (0.015,) * 3, "fit no head"),
        (np.add(COILS, [[0.007, 0.007, 0], [0, 0, 0], [0, 0, 0]]), (0.015,) * 3, "distances"),
        (np.add(COILS, [[0, 0, 0], [0, 0, 0], [0.005, -0.005, 0]]), (0.015,) * 3, "distances"),
        # A slip across the coils' plane hardly changes their distances.
        (
            np.add(COILS, [[0, 0, -0.015], [0, 0, 0], [0, 0, 0]]),
            (0.06, 0.015, 0.015),
            "nasion coil",
        ),
        (
            np.add(COILS, [[0, 0, 0], [0, 0, 0.015], [0, 0, 0]]),
            (0.015, 0.3, 0.015),
            "left ear coil",
        ),
    ],
)
def test_a_failed_or_loose_ctf_coil_is_named_and_is_no_movement(coils, errors, problem):
    tracker = ctf_tracker()
    hold(tracker, coils, errors)
    assert (tracker.moved_mm, tracker.is_followed) == (0, False)
    assert problem in tracker.problem
    hold(tracker, COILS + 0.001)
    assert (tracker.moved_mm, tracker.problem) == (pytest.approx(3**0.5), None)


def test_a_coil_that_fits_badly_from_the_start_gives_no_position():
    tracker = ctf_tracker(0 * COILS)
    hold(tracker, COILS, (0.015, 0.015, 0.2))
    assert (tracker.dev_head_t, "right ear" in tracker.problem) == (None, True)


def test_a_new_measurement_does_not_make_a_loose_coil_sound():
    tracker, loose = ctf_tracker(), np.add(COILS, [[0.01, 0.01, 0], [0, 0, 0], [0, 0, 0]])
    tracker.push(Block(np.zeros((12, 1)), 0.0, gap="restarted", header=info_with(SEATED)))
    hold(tracker, loose)
    assert (tracker.measured, "distances" in tracker.problem) == (False, True)


def test_real_ctf_movements_are_followed_as_mne_follows_them(real_data):
    path = real_data / "vendors/testdata_ctf_short_discontinuous.ds"
    raw = mne.io.read_raw_ctf(path, system_clock="ignore", verbose="error")
    coils, sample = CtfCoils.of(raw.info), raw.get_data(stop=1)[:, 0]
    assert distance_mm(coils.locate(sample), raw.info["dev_head_t"]["trans"]) < 3
    rows = [raw.ch_names.index(f"{name}-4302") for name in COIL_CHANNELS]
    places = mne.chpi.extract_chpi_locs_ctf(raw, verbose="error")["rrs"][0, [1, 0, 2]]
    on_head = apply_trans(coils.locate(sample), places)
    shifts, turns, _ = mne.chpi.head_pos_to_trans_rot_t(
        mne.chpi.read_head_pos(real_data / "real-fields/ctf.pos")
    )
    for shift, turn in zip(shifts, turns, strict=True):
        position = np.block([[turn, shift[:, None]], [0, 0, 0, 1]])
        sample[rows] = apply_trans(np.linalg.inv(position @ DEWAR_TO_DEVICE), on_head).ravel()
        assert distance_mm(coils.locate(sample), position) < 0.01
    # The header's coils are the measure, even for the first reading.
    sample[rows[:2]] += 0.01
    assert CtfCoils.of(raw.info).locate(sample) is None


def test_a_position_stream_that_falls_silent_is_noticed():
    tracker, second = HeadTracker(info_with(None)), np.zeros((1, 1000))
    problems = []
    for position in (SEATED, None, SEATED, *[None] * 5, SEATED):
        tracker.push(Block(second, 0.0, dev_head_t=position))
        tracker.fit_coils()
        problems.append(bool(tracker.problem))
    assert problems == [False] * 6 + [True, True, False]


@pytest.mark.parametrize("doubted", [False, True])
def test_a_new_headers_position_is_taken_up_but_not_as_measured(doubted):
    tracker, header = HeadTracker(info_with(SEATED), SEATED), info_with(translation(0.008) @ SEATED)
    header["description"] = UNCHECKED_HEAD * doubted
    tracker.push(Block(np.zeros((1, 1)), 0.0, gap="restarted", header=header))
    assert tracker.moved_mm == (None if doubted else pytest.approx(8))
    assert not tracker.measured
    assert bool(stream_cautions(tracker.described())) == doubted


def test_a_new_header_does_not_replace_a_position_that_the_coils_have_just_given():
    tracker = ctf_tracker()
    measured = tracker.dev_head_t
    tracker.push(Block(np.zeros((12, 1)), 0.0, gap="restarted", header=info_with(SEATED)))
    assert distance_mm(tracker.dev_head_t, measured) == 0


def test_a_run_logs_no_position_from_a_header_that_may_be_an_earlier_measurements(tmp_path, demo):
    info, replies = info_with(SEATED), []
    engine = Engine(info, Rig(), SharedControl(), replies.append, False, 0.0)
    header = replace(open_run(demo.runs[0].path).header, paradigm=None)
    engine.handle(StartRun(tmp_path, header, 60), 0.0)
    for second, doubted in enumerate([True, False]):
        new = info_with(translation(0.008 + second / 1e3) @ SEATED)
        new["description"] = UNCHECKED_HEAD * doubted
        for block in (Block(np.zeros((1, 250)), second, header=new), Block(np.zeros((1, 250)), 0)):
            engine.step(block, second + 0.3 * (block.header is None))
        logged = [e.label for r in replies if isinstance(r, ViewData) for e in r.events]
        assert logged == ["head_position"] * (not doubted)
    engine.close_run(TaskEnded("stopped"))


def test_if_the_coils_do_not_resume_a_new_measurement_has_its_headers_position():
    tracker = ctf_tracker()
    for header in (SEATED, translation(0.008) @ SEATED):
        tracker.push(Block(np.zeros((12, 1)), 0.0, gap="restarted", header=info_with(header)))
        hold(tracker, 0 * COILS)
        assert distance_mm(tracker.described()["dev_head_t"]["trans"], header) == 0
        # That is told once. Later measurements may well be meant to go without coils.
        assert (tracker.measured, bool(tracker.problem)) == (False, header is SEATED)


class Played:
    def __init__(self, blocks):
        self.info, self._blocks = info_with(None), blocks

    def read(self, timeout):
        if not self._blocks:
            raise EOFError("That was all.")
        return self._blocks.pop(0)


def test_a_plugins_position_holds_until_its_next():
    monitor = StreamMonitor(info_with(None), Rig(source="mine://scanner"), 0.0)
    for position in (SEATED, *[None] * 8):
        monitor.head.push(Block(np.zeros((1, 1000)), 0.0, dev_head_t=position))
        monitor.head.fit_coils()
    assert monitor.head.is_followed


@pytest.mark.parametrize(("source", "outcome"), [("mine://scanner", "pass"), ("lsl://meg", "fail")])
def test_the_rig_check_expects_regular_positions_only_of_our_own_sources(source, outcome):
    positions = (SEATED, *[None] * 8)
    capture = Capture(Played([Block(np.zeros((1, 1000)), 0.0, dev_head_t=p) for p in positions]))
    capture.wait(60)
    capture.close()
    assert check_head(capture, Rig(source=source)).outcome == outcome
