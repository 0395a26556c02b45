"""Where the sensors and the head were in training."""

from dataclasses import dataclass

import mne
import numpy as np

from megbci_gui.core.channels import brain_picks
from megbci_gui.core.types import FloatArray
from megbci_gui.dsp.geometry import head_position


@dataclass(frozen=True)
class Sensors:
    """The whole helmet or cap, so that a decoder's pattern can be drawn with no recording."""

    names: tuple[str, ...]
    types: tuple[str, ...]
    locs: FloatArray  # (n_sensors, 12), as MNE has them, with zeros where unknown
    dev_head_t: FloatArray | None

    @classmethod
    def of(cls, info: mne.Info) -> "Sensors":
        picks = brain_picks(info, exclude_bads=False)
        locs = np.array([info["chs"][pick]["loc"] for pick in picks], dtype=float)
        names = tuple(info["ch_names"][pick] for pick in picks)
        types = tuple(info.get_channel_types(picks))
        return cls(names, types, np.where(np.isfinite(locs), locs, 0.0), head_position(info))

    def to_info(self, sfreq: float) -> mne.Info:
        info = mne.create_info(list(self.names), sfreq, list(self.types), verbose="error")
        for channel, loc in zip(info["chs"], self.locs, strict=True):
            channel["loc"] = loc.copy()
        if self.dev_head_t is not None:
            info["dev_head_t"] = mne.Transform("meg", "head", self.dev_head_t)
        return info
