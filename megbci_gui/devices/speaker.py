"""Sound through sounddevice, which is PsychoPy's back end for it.

One stream runs for the whole session, on PortAudio's own thread. A sound is put into it at a fixed
time after it is asked for, to the sample. So its delay from the flip is steady, and `megbci check`
can measure it.
"""

import threading
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from megbci_gui.config.rig import Sound
from megbci_gui.core.errors import MegbciError
from megbci_gui.storage.stimuli import Clip

_Samples = NDArray[np.float32]

_LEAD = 1.5  # times the stream's latency, since the next block may be filled already
_WATCH_SECONDS, _SILENT_SECONDS = 0.25, 1.0
# A null or file device takes samples as fast as they come, which would starve the screen.
_FURTHEST_AHEAD_SECONDS = 0.25
_CLOCK_SLACK = 0.998  # A real device's clock is never this much faster than ours.


@dataclass
class _Voice:
    samples: _Samples  # those that are left, shape (n_samples, n_channels)
    start: float | None  # on `perf_counter`; None once it has begun


class Speaker:
    """Plays the `clips` by name. `error` says why it is not working, while it is not.

    `n_dropouts` counts the times that a sound broke up.
    """

    def __init__(self, settings: Sound, clips: Mapping[str, Clip]) -> None:
        self.error: str | None = None
        self.n_dropouts = 0
        self._settings = settings
        self._sounddevice = _load_sounddevice()
        self._device = _find_device(self._sounddevice, settings.device)
        self.name: str = self._device["name"]
        self._rate = round(self._device["default_samplerate"])
        self._n_channels = min(self._device["max_output_channels"], 2)
        self._clips = {name: self._fitted(clip) for name, clip in clips.items()}
        self._orders: deque[_Voice | None] = deque()  # None ends all that is playing.
        self._voices: list[_Voice] = []
        self._latency = settings.buffer_ms / 1e3
        self._filled_at = self._filled_until = 0.0
        self._stream = self._open()
        self._closed = threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="speaker", daemon=True)
        self._watcher.start()

    def play(self, name: str) -> None:
        """Start a sound. Call it at the flip. It never waits."""
        if not self.error:  # A late sound would mislead.
            start = time.perf_counter() + _LEAD * self._latency
            self._orders.append(_Voice(self._clips[name], start))

    def hush(self) -> None:
        """End every sound."""
        self._orders.append(None)

    def close(self) -> None:
        self._closed.set()
        self._watcher.join(2 * _SILENT_SECONDS)  # A device that hangs must not keep us too.

    def _fitted(self, clip: Clip) -> _Samples:
        """At the device's rate and the rig's volume, with one channel or as many as the device."""
        from scipy.signal import resample_poly

        samples = resample_poly(clip.samples, self._rate, clip.rate, axis=0)
        if samples.shape[1] > self._n_channels:
            samples = samples.mean(axis=1, keepdims=True)
        return np.asarray(self._settings.volume * samples, np.float32)

    def _open(self) -> Any:
        self._filled_at = time.perf_counter()
        try:
            stream = self._sounddevice.OutputStream(
                self._rate,
                device=self._device["index"],
                channels=self._n_channels,
                dtype="float32",
                latency=self._settings.buffer_ms / 1e3,
                callback=self._fill,
            )
            self._latency = float(stream.latency)
            stream.start()
        except self._sounddevice.PortAudioError as error:
            raise MegbciError(
                f"The sound device {self.name} cannot be opened ({error}). Plug it in, and close "
                "other programs that use it."
            ) from error
        return stream

    def _watch(self) -> None:
        """Notice a device that has gone, and take it up again when it is back."""
        while not self._closed.wait(_WATCH_SECONDS):
            is_fed = time.perf_counter() - self._filled_at < _SILENT_SECONDS
            if self._stream is not None and is_fed:
                self.error = None
                continue
            self.error = f"The sound device {self.name} has stopped. Check its cable."
            self._release()
            self.hush()
            with suppress(MegbciError):
                self._stream = self._open()
                self._filled_at = 0.0  # It counts as back once it has taken samples.
        self._release()

    def _release(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.close(ignore_errors=True)

    def _fill(self, block: _Samples, n_samples: int, times: Any, status: Any) -> None:
        """PortAudio's call for the next block, shape (n_samples, n_channels)."""
        now = self._filled_at = time.perf_counter()
        # Some drivers do not say when the block will be heard.
        heard_at = now + (max(times.outputBufferDacTime - times.currentTime, 0.0) or self._latency)
        while self._orders:
            voice = self._orders.popleft()
            self._voices = [*self._voices, voice] if voice else []
        block.fill(0.0)
        if self._voices:
            self.n_dropouts += bool(status.output_underflow)
            self._mix(block, heard_at)
        self._filled_until = max(self._filled_until, now) + _CLOCK_SLACK * n_samples / self._rate
        if (early := self._filled_until - now - _FURTHEST_AHEAD_SECONDS - self._latency) > 0:
            time.sleep(early)

    def _mix(self, block: _Samples, heard_at: float) -> None:
        for voice in self._voices:
            first = 0 if voice.start is None else round((voice.start - heard_at) * self._rate)
            if first < len(block):
                room = block[max(first, 0) :]
                part, voice.samples = voice.samples[: len(room)], voice.samples[len(room) :]
                room[: len(part)] += part
                voice.start = None
        block.clip(-1.0, 1.0, out=block)
        self._voices = [voice for voice in self._voices if len(voice.samples)]


def list_speakers() -> list[str]:
    """The names of the devices that can play sound."""
    return [device["name"] for device in _outputs(_load_sounddevice())]


def _load_sounddevice() -> Any:
    try:
        import sounddevice  # It starts PortAudio, which most sessions have no use for.
    except Exception as error:  # The library is missing, or cannot start.
        raise MegbciError(
            f"No sound can be played ({error}). On Debian or Ubuntu, install libportaudio2."
        ) from error
    return sounddevice


def _outputs(sounddevice: Any) -> list[dict[str, Any]]:
    return [device for device in sounddevice.query_devices() if device["max_output_channels"]]


def _find_device(sounddevice: Any, name: str) -> dict[str, Any]:
    outputs, wanted = _outputs(sounddevice), name.strip().casefold()
    if not outputs:
        raise MegbciError("This computer has no sound device. Connect one.")
    if wanted:
        found = [device for device in outputs if wanted == device["name"].casefold()]
        found = found or [device for device in outputs if wanted in device["name"].casefold()]
    else:
        found = [device for device in outputs if device["index"] == sounddevice.default.device[1]]
    if not found:
        names = ", ".join(dict.fromkeys(device["name"] for device in outputs))
        raise MegbciError(
            f"There is no {f'sound device {name}' if wanted else 'default sound device'} "
            f"(found: {names}). Plug it in, or change sound.device."
        )
    # Windows lists each device once for each of its sound systems.
    return min(found, key=lambda device: device["default_low_output_latency"])
