"""A sound card for PortAudio in another process: ALSA's file device, read at a card's pace."""

import fcntl
import os
import threading
import time
from contextlib import suppress

import numpy as np

RATE, N_CHANNELS = 44_100, 2  # what PortAudio chooses for a device that takes anything
_FRAME_BYTES = 4 * N_CHANNELS


class SoundCard:
    """`on_block` gets what is heard, shape (n,). `config` is a value for `ALSA_CONFIG_PATH`."""

    def __init__(self, folder, on_block=None):
        self.config, pipe = folder / "alsa.conf", folder / "sound"
        self.blocks, self.is_plugged_in = [], True
        self._on_block = on_block or self.blocks.append
        os.mkfifo(pipe)
        self.config.write_text(
            f'pcm.!default {{ type file; slave.pcm {{ type null }}; file "{pipe}"; format raw }}'
        )
        self._pipe = os.open(pipe, os.O_RDWR | os.O_NONBLOCK)
        fcntl.fcntl(self._pipe, fcntl.F_SETPIPE_SZ, 4096)
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._play)
        self._thread.start()

    def close(self):
        self._closed.set()
        self._thread.join()
        os.close(self._pipe)

    def _play(self):
        start, n_played, data = time.perf_counter(), 0, b""
        while not self._closed.wait(0.002):
            n_due = int((time.perf_counter() - start) * RATE) - n_played
            give_up = time.perf_counter() + 0.05
            while self.is_plugged_in and len(data) < n_due * _FRAME_BYTES:
                with suppress(BlockingIOError):
                    data += os.read(self._pipe, n_due * _FRAME_BYTES - len(data))
                    continue
                if time.perf_counter() > give_up:
                    break
                time.sleep(0.0005)
            n_whole = len(data) // _FRAME_BYTES
            heard = np.frombuffer(data[: n_whole * _FRAME_BYTES], np.float32)[::N_CHANNELS]
            data, n_played = data[n_whole * _FRAME_BYTES :], n_played + n_due
            self._on_block(np.pad(heard, (0, n_due - n_whole)))
