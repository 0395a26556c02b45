"""Play a hum with each flash and trigger, and time it on the channel that it is wired into."""

from collections.abc import Callable
from contextlib import closing

import numpy as np

from megbci_gui.config.rig import Rig
from megbci_gui.core.channels import match_channels
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.devices.speaker import Speaker
from megbci_gui.runtime.checks.capture import Capture
from megbci_gui.runtime.checks.light import FLASHES, LIT_SECONDS, Flasher, time_flashes
from megbci_gui.runtime.checks.lines import Echoes
from megbci_gui.runtime.checks.result import (
    CheckResult,
    delay_figures,
    describe_delay,
    judged,
    refused,
    skipped,
)
from megbci_gui.storage.stimuli import Clip

SOUND = "Sound delay"

_LONGEST_MS, _WIDEST_SPREAD_MS = 150.0, 10.0
_HUM_HZ, _RATE = 125.0, 8000  # Low enough to pass a scanner's own filters.


def check_sound(
    capture: Capture,
    flasher_with: Callable[[Callable[[], None]], Flasher],
    echoes: Echoes | None,
    rig: Rig,
) -> CheckResult:
    """The delay from trigger to sound, and its spread.

    `flasher_with` takes what is to be done at each flash.
    """
    name = rig.stream.sound_channel
    if not (name or rig.sound.device):
        return skipped(SOUND, "The rig names no channel for it in stream.sound_channel.")
    hum = 0.5 * np.cos(2 * np.pi * _HUM_HZ * np.arange(round(LIT_SECONDS * _RATE)) / _RATE)
    try:
        speaker = Speaker(rig.sound, {"hum": Clip(hum[:, None].astype(np.float32), _RATE)})
    except MegbciError as error:
        return refused(SOUND, error)
    with closing(speaker):
        if not name:
            return skipped(SOUND, f"{speaker.name} opens. To time it, set stream.sound_channel.")
        (row,) = match_channels([name], capture.info.ch_names)
        if row is None:
            advice = suggest(name, capture.info.ch_names)
            return judged(SOUND, f"The stream has no channel {name}.", f"Acquire it. {advice}")
        flasher = flasher_with(lambda: speaker.play("hum"))
        n_heard, delays, origin = time_flashes(capture, row, flasher, echoes)
    if n_heard != FLASHES:
        remedy = f"Wire the output of {speaker.name} to {name}, and turn up its volume."
        return judged(SOUND, f"{name} heard {n_heard} sounds; {FLASHES} were played.", remedy)
    figures, remedy = delay_figures(delays.tolist()), ""
    if figures["median_ms"] > _LONGEST_MS or figures["spread_ms"] > _WIDEST_SPREAD_MS:
        remedy = (
            f"It should be within {_LONGEST_MS:g} ms, with a spread within {_WIDEST_SPREAD_MS:g}. "
            "Name the sound card itself in sound.device, lower sound.buffer_ms, and turn off the "
            "system's sound effects."
        )
    return judged(SOUND, f"From {origin} to sound: {describe_delay(figures)}.", remedy, **figures)
