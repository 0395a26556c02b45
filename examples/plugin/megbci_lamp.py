"""A task, a recipe, a source and three devices, each as small as it can be."""

import time
from pathlib import Path
from typing import Literal

import mne
import numpy as np
from sklearn.linear_model import LogisticRegression

from megbci_gui import plugins
from megbci_gui.plugins import FIXATION, HIT, MISS, Block, Circle, Script, Text


class LampSettings(plugins.TaskSettings):
    labels = ("on", "off", HIT, MISS, "aborted")  # the events that it can give
    output_types = ("lamp",)  # the decoders that can drive it
    outputs = ("off", "on")  # their values, in order

    kind: Literal["lamp"] = "lamp"
    rounds: int = 10
    """Pairs of trials."""


class LampTask(plugins.ScriptedTask[LampSettings]):
    """The subject is asked to light a lamp, or to keep it dark."""

    settings_class = LampSettings

    def plan(self) -> list[str]:
        return self.shuffled(["on", "off"], self.settings.rounds)

    def trial_seconds(self) -> float:
        return 3.0

    def trial(self, label: str) -> Script[None]:
        self.begin()
        self.emit(label, duration=2.0)
        state = None
        for _ in self.frames(2.0):
            if self.feedback.raw:
                state = self.feedback.decided(self.feedback.raw)
            lamp = Circle("lamp", (0.0, 3.0), 1.0, "#ffd54a" if state == "on" else "#333333")
            yield self.scene(FIXATION, lamp, Text("cue", label, (0.0, -2.0), 1.0))
        if self.setup.output_type is None:  # open loop
            self.conclude()
        else:
            self.scoreboard.judge(label, state)
            self.conclude(HIT if state == label else MISS)
        yield from self.rest((1.0, 1.0))


class VarianceOptions(plugins.Settings):
    window_seconds: float = 0.5
    """The length of each window."""


class Variance(plugins.Extractor):
    def features(self, window: np.ndarray) -> np.ndarray:
        """From shape (n_channels, n_times) to (n_channels,)."""
        logs = np.log(window.var(axis=1))
        return logs - logs.mean()


class LogVariance(plugins.HopClassifier[VarianceOptions]):
    output_type = "lamp"
    outputs = ("off", "on")
    summary = "Each sensor's log variance, and logistic regression"
    Options = VarianceOptions

    @classmethod
    def plan(cls, options: VarianceOptions, data: plugins.TrainingData) -> plugins.WindowSpec:
        return data.per_hop(data.sensorimotor("both"), options.window_seconds, hop_seconds=0.1)

    def extractor(self) -> plugins.Extractor:
        return Variance(self.spec)

    def estimator(self) -> LogisticRegression:
        return LogisticRegression()


class HumSource:
    """`hum://` is two electrodes of mains hum and noise, in real time."""

    def __init__(self, rig: plugins.Rig, seed: int) -> None:
        self.info = mne.create_info(["C3", "C4"], 250.0, "eeg")
        self._hz, self._random = rig.mains_hz, np.random.default_rng(seed)
        self._start, self._n_samples = time.perf_counter(), 0

    def read(self, timeout: float) -> Block | None:
        time.sleep(min(timeout, 0.02))
        now = time.perf_counter()
        times = np.arange(self._n_samples, int((now - self._start) * 250)) / 250
        self._n_samples += len(times)
        signal = np.sin(2 * np.pi * self._hz * times) + self._random.normal(size=(2, len(times)))
        return Block(1e-5 * signal, now) if len(times) else None

    def close(self) -> None:
        """There is nothing to let go of."""


class TextFileTriggers:
    """Appends each code to the file that `triggers.address` names."""

    def __init__(self, settings: plugins.Triggers) -> None:
        self._file = Path(settings.address).open("a", buffering=1)  # noqa: SIM115

    def write(self, code: int) -> None:
        print(code, file=self._file)

    def close(self) -> None:
        self._file.close()


class CirclingJoystick:
    """A joystick that goes round by itself, once in six seconds."""

    def __init__(self, settings: plugins.Joystick) -> None:
        self._start = time.perf_counter()

    def read(self) -> tuple[tuple[float, float], int]:
        angle = time.perf_counter() - self._start
        return (np.cos(angle), np.sin(angle)), 0

    def close(self) -> None:
        """There is nothing to let go of."""


class TextFileOrthosis:
    """Appends each closure, or `open`, to the file that `orthosis.port` names."""

    def __init__(self, settings: plugins.Orthosis) -> None:
        self._file = Path(settings.port).open("a", buffering=1)  # noqa: SIM115

    def write(self, closure: float | None) -> None:
        print("open" if closure is None else f"{closure:.3f}", file=self._file)

    def close(self) -> None:
        self._file.close()
