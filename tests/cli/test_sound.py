"""Sound through the real PortAudio and ALSA, into a file device."""

import re
import sys
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import mne
import numpy as np
import pytest
import soundfile

from megbci_gui.config.rig import Sound
from megbci_gui.devices import speaker
from megbci_gui.sources.base import Block
from megbci_gui.sources.fieldtrip.server import FieldTripServer
from megbci_gui.storage.runs import open_run
from megbci_gui.storage.stimuli import Clip

if sys.platform != "linux":
    pytest.skip("only Linux has ALSA, which stands in for a sound card", allow_module_level=True)

from tests.devices.sound_card import RATE, SoundCard

PARADIGM = """
name = "tones"
recipe = "grasp-auto"
task = {kind = "grasp", blocks = 2, grasp_seconds = 1, rest_seconds = 1, lead_seconds = 1}
cues.grasp.sound = "own.wav"
cues.rest.sound = "low_tone"
steps = [{kind = "open"}]
"""


@pytest.fixture
def run(tmp_path):
    """The arguments of a short run with two tones, of which one is a file at another rate."""
    soundfile.write(tmp_path / "own.wav", 0.8 * np.sin(np.pi * np.arange(2400) / 4), 8000)
    (tmp_path / "tones.toml").write_text(PARADIGM)
    source = ("--source", "sim:ctf151", "--headless", "--out", tmp_path / "study")
    return ("run", tmp_path / "tones.toml", *source)


def use_alsa(monkeypatch, config):
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(config))


def test_each_cues_sound_is_played_whole_at_its_pitch_and_the_rigs_volume(
    start, run, tmp_path, monkeypatch
):
    (tmp_path / "rig.toml").write_text("[sound]\nvolume = 0.5")
    with closing(SoundCard(tmp_path)) as card:
        use_alsa(monkeypatch, card.config)
        command = start(*run, "--rig", tmp_path / "rig.toml")
        assert command.wait() == 0, command.stderr
    heard = np.concatenate(card.blocks)
    loud = np.flatnonzero(heard)
    # Without its zeros, since a busy computer makes this card run dry in the middle of a sound.
    sounds = [heard[own] for own in np.split(loud, np.flatnonzero(np.diff(loud) > RATE / 3) + 1)]
    assert [len(sound) / RATE for sound in sounds] == pytest.approx([0.3, 0.4] * 2, abs=0.005)
    pitches = [np.abs(np.fft.rfft(sound, RATE)).argmax() for sound in sounds]
    assert pitches == pytest.approx([1000, 330] * 2, rel=0.02)
    assert np.percentile(sounds[0], 99) == pytest.approx(0.4, abs=0.01)


def test_with_no_sound_device_the_run_is_refused_and_a_demo_is_silent(
    start, run, tmp_path, monkeypatch
):
    (tmp_path / "none.conf").write_text("pcm.!default { type hw; card 31 }")
    use_alsa(monkeypatch, tmp_path / "none.conf")
    if Path("/dev/snd").exists():
        pytest.skip("PortAudio may find this computer's own sound card")
    command = start(*run)
    assert command.wait() == 1
    assert "The paradigm has sounds. This computer has no sound device." in command.stderr
    assert not list((tmp_path / "study").rglob("*.fif"))
    command = start("demo", *run[1:])
    assert command.wait() == 0, command.stderr
    alerts = open_run(Path(command.facts["runs"][0]["path"])).footer.alerts
    assert any("sounds are not played" in alert for alert in alerts)


def test_a_sound_device_that_stops_pauses_the_run_until_it_is_back(
    start, run, tmp_path, monkeypatch
):
    with closing(SoundCard(tmp_path)) as card:
        use_alsa(monkeypatch, card.config)
        command = start(*run, "--set", "blocks=4")
        command.until(lambda: any(block.any() for block in card.blocks))
        card.is_plugged_in = False
        command.until(lambda: re.search("Paused. The sound device .* has stopped", command.stderr))
        card.is_plugged_in = True
        assert command.wait() == 0, command.stderr
    events = open_run(Path(command.facts["runs"][0]["path"])).recording.events
    assert {"pause", "resume"} <= {event.label for event in events}


class Scanner:
    """A FieldTrip buffer with a sound card wired into `MIC`, through 0.2 s of tube."""

    def __init__(self):
        info = mne.create_info(
            ["C3", "C4", "MIC", "UNWIRED"], RATE / 49, ["eeg"] * 2 + ["misc"] * 2
        )
        self.server, self._tube = FieldTripServer(info, 0), np.zeros(RATE // 5)
        self._random = np.random.default_rng(0)

    def hear(self, samples):
        self._tube = np.concatenate([self._tube, samples])
        if n := (len(self._tube) - RATE // 5) // 49:
            data = 1e-5 * self._random.standard_normal((4, n))
            data[2] += self._tube[: 49 * n : 49]
            self._tube = self._tube[49 * n :]
            self.server.push(Block(data, time.perf_counter()))


@pytest.mark.parametrize("channel", ["MIC", "UNWIRED"])
def test_the_check_times_the_sound_on_its_channel(start, tmp_path, monkeypatch, channel):
    scanner = Scanner()
    with closing(scanner.server), closing(SoundCard(tmp_path, scanner.hear)) as card:
        use_alsa(monkeypatch, card.config)
        (tmp_path / "rig.toml").write_text(
            f"source = '{scanner.server.spec}'\ntriggers.kind = 'none'\n"
            f"stream.sound_channel = '{channel}'"
        )
        command = start("check", "--rig", tmp_path / "rig.toml", "--headless")
        assert command.wait() == 1
    [found] = [check for check in command.facts["checks"] if check["name"] == "Sound delay"]
    if channel == "MIC":
        assert found["figures"]["median_ms"] > 200
        assert "within 150 ms" in found["remedy"]
    else:
        assert "heard 0 sounds; 10 were played" in found["detail"]


def test_a_sound_starts_a_fixed_time_after_its_flip_wherever_the_blocks_fall(monkeypatch):
    """Here the test is PortAudio, and asks for blocks on a clock of its own."""
    clock = SimpleNamespace(now=0.0)
    device = {"name": "card", "index": 0, "max_output_channels": 2, "default_samplerate": 1000}
    stream = SimpleNamespace(latency=0.02, start=lambda: None, close=lambda **_: None)
    driver = SimpleNamespace(
        query_devices=lambda: [device | {"default_low_output_latency": 0.01}],
        OutputStream=lambda *_, callback, **__: vars(stream).update(fill=callback) or stream,
    )
    monkeypatch.setattr(speaker, "_load_sounddevice", lambda: driver)
    monkeypatch.setattr(speaker, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    flips, heard = [103, 200, 317], []
    clips = {"click": Clip(np.full((25, 1), 0.5, np.float32), 1000)}
    with closing(speaker.Speaker(Sound(device="card"), clips)) as opened:
        for ms in range(500):
            clock.now = ms / 1000
            if ms in flips:
                opened.play("click")
            if ms % 10 == 0:
                heard.append(np.ones((10, 2), np.float32))
                times = SimpleNamespace(currentTime=7.0, outputBufferDacTime=7.015)
                stream.fill(heard[-1], 10, times, SimpleNamespace(output_underflow=False))
    sounding = 15 + np.flatnonzero(np.concatenate(heard)[:, 1])
    assert sounding.tolist() == [flip + 30 + n for flip in flips for n in range(25)]
