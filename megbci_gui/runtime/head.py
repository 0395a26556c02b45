"""How far the head has moved since training."""

import mne

from megbci_gui.core.types import FloatArray
from megbci_gui.dsp.geometry import distance_mm, head_position
from megbci_gui.sources.base import Block
from megbci_gui.sources.head_position import coil_picks, from_ctf_coils


class HeadTracker:
    """Follows CTF's coil channels or the positions sent with blocks; else the position in `info`.

    With no reference, movement counts from the first position that the stream sends.
    """

    def __init__(self, info: mne.Info, reference_dev_head_t: FloatArray | None = None) -> None:
        self._reference = reference_dev_head_t
        self._position = head_position(info)
        self._coil_picks = coil_picks(info["ch_names"])
        self._coils: FloatArray | None = None

    def push(self, block: Block) -> None:
        if block.dev_head_t is not None:
            self._move_to(block.dev_head_t)
        elif self._coil_picks is not None and block.data.shape[1]:
            # Fitted only when asked for, to keep it off the path of the feedback.
            self._coils = block.data[self._coil_picks, -1]

    @property
    def dev_head_t(self) -> FloatArray | None:
        """The latest 4 x 4 device-to-head transform, if any is known."""
        coils, self._coils = self._coils, None
        if coils is not None and (position := from_ctf_coils(coils)) is not None:
            self._move_to(position)
        return self._position

    @property
    def moved_mm(self) -> float | None:
        """The distance from the reference, or None while there is nothing to compare."""
        position = self.dev_head_t
        if position is None or self._reference is None:
            return None
        return distance_mm(position, self._reference)

    def _move_to(self, position: FloatArray) -> None:
        self._position = position
        if self._reference is None:
            self._reference = position
