"""Whole checks, against faults and delays injected in the simulator."""

import json
import subprocess
import sys
import uuid
from dataclasses import asdict

import mne
import numpy as np
import pytest

from megbci_gui.config.rig import Joystick, Rig, Stream, Triggers
from megbci_gui.runtime.checks import check_rig
from megbci_gui.runtime.checks.sequence import NAMES
from tests.analysis import planted
from tests.rigs.bench import checked, served


def outcomes(results, *names):
    return {results[name].outcome for name in names}


def test_injected_delays_are_measured(tmp_path):
    # The stream's delay also lets a slow machine report a flip before its samples are made.
    rig = Rig(source="sim:ctf151,trigger_delay=30,light_delay=46,stream_delay=130,block=10")
    fractions = []
    results = checked(rig, tmp_path, progress=lambda fraction, _: fractions.append(fraction))
    sound = ("Stream rate", "Channels", "Head position", "Trigger lines", "Joystick")
    assert outcomes(results, *sound) == {"pass"}
    assert results["Stream rate"].figures["rate_hz"] == pytest.approx(625)
    echo, light = results["Echo delay"], results["Light delay"]
    assert echo.figures["to_sample_ms"] == pytest.approx(30, abs=3)
    assert echo.figures["min_ms"] >= 30 + 130
    assert (echo.outcome, "Shorten" in echo.remedy) == ("fail", True)
    assert light.figures["median_ms"] == pytest.approx(16, abs=2)
    assert "trigger to light" in light.detail
    assert fractions == sorted(fractions)
    assert tuple(results) == NAMES
    json.dumps([asdict(result) for result in results.values()], allow_nan=False)


def test_a_served_simulators_stuck_and_swapped_bits_are_named(tmp_path):
    faults = "stuck_high=2,stuck_low=6,swapped=1+4,light_delay=16,stream_delay=100"
    analog = Joystick(kind="channels", channels=("JOYSTICK_X", "JOYSTICK_Z"))
    with served(f"sim:ctf151,{faults}", joystick=analog) as rig:
        results = checked(rig, tmp_path)
    assert results["Trigger lines"].outcome == "fail"
    assert results["Trigger lines"].detail == (
        "Bits 1 and 4 are swapped. Bit 2 is stuck high. Bit 6 is stuck low."
    )
    assert results["Light delay"].figures["median_ms"] == pytest.approx(16, abs=2)
    assert "no channel JOYSTICK_Z" in results["Joystick"].detail


def test_a_port_that_takes_writes_which_never_arrive_fails(tmp_path, terminal):
    triggers = Triggers(kind="serial", box="triggerbox", address=str(terminal.path))
    spec = "sim:ctf151,block=125,light_delay=40,stream_delay=100,head_shift=9,head_shift_at=2"
    results = checked(Rig(source=spec, triggers=triggers), tmp_path)
    assert results["Trigger lines"].outcome == "fail"
    assert "none arrived on UPPT001" in results["Trigger lines"].detail
    assert b"\xff\x00" in terminal.read()
    assert terminal.received.endswith(b"\0")
    assert "flip to light" in results["Light delay"].detail
    assert results["Light delay"].figures["median_ms"] == pytest.approx(40, abs=3)
    assert outcomes(results, "Block length", "Head position") == {"fail"}
    assert results["Block length"].figures["block_ms"] == pytest.approx(200)
    assert results["Head position"].figures["moved_mm"] == pytest.approx(9, abs=0.01)


@pytest.mark.parametrize("protocol", ["fieldtrip", "lsl"])
def test_triggers_sent_as_messages_come_back_as_markers(tmp_path, protocol):
    name = f"test-{uuid.uuid4().hex}"
    stream = Stream(marker_stream=f"{name}-triggers", photodiode_channel="PHOTO")
    with served("sim:ctf151", protocol, source=f"lsl://{name}", stream=stream) as rig:
        address = stream.marker_stream if protocol == "lsl" else rig.source
        triggers = Triggers(kind=protocol, address=address)
        results = checked(rig.model_copy(update={"triggers": triggers}), tmp_path)
    assert results["Trigger lines"].detail == "All 8 lines came back among the stream's markers."
    assert "Did you mean PHOTODIODE?" in results["Light delay"].remedy


def test_dead_and_absurd_channels_are_named_and_no_port_is_not_passed_over(tmp_path):
    info = mne.create_info(["C3", "C4", "Cz", "Pz", "A1"], 250.0, ["eeg"] * 4 + ["mag"])
    data = 1e-5 * np.random.default_rng(0).standard_normal((5, 20_000))
    data *= np.array([[1, 1, 0, 50, 1e7]]).T
    mne.io.RawArray(data, info, verbose="error").save(tmp_path / "raw.fif", verbose="error")
    with served(str(tmp_path / "raw.fif")) as rig:
        results = checked(rig, tmp_path)
    assert outcomes(results, "Channels", "Trigger lines") == {"fail"}
    for fault in ("Cz: flat.", "Pz: noisy.", "A1: absurd scale."):
        assert fault in results["Channels"].detail
    assert "mag_scale" in results["Channels"].remedy
    assert "triggers.kind" in results["Trigger lines"].remedy


def test_a_header_that_puts_sensors_inside_the_head_fails(tmp_path):
    info = planted.helmet()
    info["dev_head_t"]["trans"][0, 3] = 0.06
    data = 1e-13 * np.random.default_rng(0).standard_normal((info["nchan"], 5000))
    mne.io.RawArray(data, info, verbose="error").save(tmp_path / "raw.fif", verbose="error")
    found = checked(Rig(source=str(tmp_path / "raw.fif")), tmp_path)["Head position"]
    assert (found.outcome, "inside the head" in found.remedy) == ("fail", True)


def test_every_part_that_is_missing_is_reported_in_one_check(tmp_path):
    (tmp_path / "study").touch()
    rig = Rig(
        source=str(tmp_path / "absent.fif"),
        triggers={"kind": "serial", "box": "bbtk", "address": str(tmp_path / "box")},
        joystick={"kind": "sdl", "name": "absent stick"},
        orthosis={"port": str(tmp_path / "orthosis")},
    )
    results = checked(rig, tmp_path / "study")
    failed = [result for result in results.values() if result.outcome != "skip"]
    assert [result.name for result in failed] == [
        *("Stream rate", "Trigger lines", "Joystick", "Orthosis", "Disk")
    ]
    assert all(result.outcome == "fail" and result.remedy for result in failed)


def test_a_cancelled_check_leaves_the_lines_at_0_and_the_port_free(tmp_path, terminal):
    def cancel(fraction, activity):
        if fraction:
            raise KeyboardInterrupt

    triggers = Triggers(kind="serial", box="bbtk", address=str(terminal.path))
    interval = sys.getswitchinterval()
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            check_rig(Rig(source="sim:ctf151", triggers=triggers), tmp_path, True, cancel)
    terminal.expect(b"RR0000RR0000")
    assert sys.getswitchinterval() == interval


def test_a_real_window_is_timed(tmp_path, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    code = (
        "from megbci_gui.config.rig import Rig; from megbci_gui.runtime.checks import check_rig;"
        "rig = Rig(source='absent.fif', screen={'painter': 'qt', 'refresh_hz': 20});"
        "print(next(r for r in check_rig(rig) if r.name == 'Screen').figures['refresh_hz'])"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True
    )
    assert float(done.stdout) == pytest.approx(20, rel=0.25)
