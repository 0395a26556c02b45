"""Movement that a recording holds in its channels, from a glove, a tracker or a manipulandum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from mne.io.constants import FIFF

from megbci_gui.core.channels import match_channels
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.storage.external.channel_events import channel_chunks
from megbci_gui.storage.recording import JoystickTrace, Recording


def with_movement(recording: Recording, names: Sequence[str]) -> Recording:
    """The recording with two channels as its joystick's x and y. They cease to be sensors."""
    raw, picks = recording.raw, _picks(recording, names)
    found = tuple(raw.ch_names[pick] for pick in picks)
    positions = np.hstack(list(channel_chunks(raw, picks))).T
    # A tracker that loses its marker writes NaN.
    samples = np.flatnonzero(np.isfinite(positions).all(axis=1))
    if not len(samples) or not np.ptp(positions[samples], axis=0).any():
        raise MegbciError(
            f"{found[0]} and {found[1]} never change in {recording.path.name}, so they hold no "
            "movement. Name the channels that hold position."
        )
    for pick in picks:
        # Not `set_channel_types`, which refuses a channel that is in a projector.
        raw.info["chs"][pick].update(kind=FIFF.FIFFV_MISC_CH, coil_type=FIFF.FIFFV_COIL_NONE)
    # Such a projector, as an average reference is, would mix the movement into the sensors.
    projectors = raw.info["projs"]
    projectors[:] = [p for p in projectors if not set(found) & set(p["data"]["col_names"])]
    notices = recording.notices
    if lost := recording.n_samples - len(samples):
        notices += (f"The position is missing at {lost} samples, and is interpolated there.",)
    trace = JoystickTrace(samples, positions[samples])
    return replace(recording, joystick=trace, movement=found, notices=notices)


def _picks(recording: Recording, names: Sequence[str]) -> list[int]:
    if isinstance(names, str) or len(names) != 2:
        raise MegbciError(
            f"The movement is given as {names!r}; it must be two channels, x and then y."
        )
    available, picks = recording.raw.ch_names, []
    for name in names:
        (pick,) = match_channels([name], available)
        if pick is None:
            raise MegbciError(
                f"{recording.path.name} has no channel {name} to take the movement from. "
                f"{suggest(name, available)}"
            )
        picks.append(pick)
    if picks[0] == picks[1]:
        raise MegbciError(f"The movement names {names[0]} twice. Name two different channels.")
    return picks
