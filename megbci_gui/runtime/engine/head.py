"""Follow the head's position in a stream, and know when it is no longer followed."""

import math
from collections import deque

import mne
import numpy as np

from megbci_gui.config.rig import Rig, source_scheme
from megbci_gui.core.types import FloatArray
from megbci_gui.dsp.geometry import distance_mm, head_position
from megbci_gui.dsp.hpi import COILS_OFF, FEWEST_COILS, PATIENCE_SECONDS, CoilFitter
from megbci_gui.dsp.hpi_frequencies import (
    LOWEST_HZ,
    SEARCH_SECONDS,
    are_ours,
    coil_frequencies,
    find_coil_frequencies,
    may_have_coils,
    store_coil_frequencies,
    unknown_frequencies,
)
from megbci_gui.dsp.magnetic_dipoles import DipoleLocator
from megbci_gui.sources.advice import copy_head_notes, forget_head_notes, is_head_unchecked
from megbci_gui.sources.base import Block
from megbci_gui.sources.head_position import CtfCoils

_SENT_SECONDS = 3.0  # how long a position that was sent with the stream stays current
_SEARCH_EVERY_SECONDS, _SEARCH_WHILE_FOLLOWED_SECONDS = 2.0, 10.0
_SAME_COIL_HZ = 2.0
_NONE_SENT = "the scanner has stopped sending positions"
# What a new measurement's header says anew of the head.
_HEAD_FIELDS = ("dev_head_t", "dig", "hpi_meas", "hpi_results")


class _RunningCoils:
    """MEGIN's coils: finds their frequencies in the newest samples, and fits the head to them."""

    def __init__(self, info: mne.Info, expected: FloatArray) -> None:
        self._info = info
        self._expected = stated if (stated := coil_frequencies(info)).size else expected
        self.frequencies = self._expected  # in Hz, until the spectrum shows which run
        self._found: FloatArray = np.empty(0)
        self._locator: DipoleLocator | None = None
        self._fitter: CoilFitter | None = None
        self._recent: deque[FloatArray] = deque()
        self._n_recent = 0
        self._n_unsearched = math.inf
        self._n_searched = round(SEARCH_SECONDS * info["sfreq"])
        self._was_followed = False  # at the last search

    def push(self, block: Block) -> None:
        if block.gap:
            self._recent, self._n_recent = deque(), 0
        self._recent.append(block.data)
        self._n_recent += block.data.shape[1]
        self._n_unsearched += block.data.shape[1]
        while self._n_recent - self._recent[0].shape[1] >= self._n_searched:
            self._n_recent -= self._recent.popleft().shape[1]

    def search(self, is_followed: bool) -> None:
        """Look for coils in the spectrum, if it is time to. They may start at any moment."""
        sfreq, is_settled = self._info["sfreq"], is_followed and self._was_followed
        seconds = _SEARCH_WHILE_FOLLOWED_SECONDS if is_settled else _SEARCH_EVERY_SECONDS
        if self._n_unsearched < seconds * sfreq:
            return
        if (window := self._newest(self._n_searched)) is None:
            return
        self._n_unsearched, self._was_followed = 0, is_followed
        found = find_coil_frequencies(self._get_locator(), window, sfreq)
        if unknown_frequencies(found, self._found).size:
            silent = unknown_frequencies(self._found, found, _SAME_COIL_HZ)
            self._found = np.sort([*found, *silent])
            unseen = unknown_frequencies(self._expected, self._found, _SAME_COIL_HZ)
            if len(self._found) >= FEWEST_COILS:  # The others are off, if the search reaches them.
                unseen = unseen[unseen < LOWEST_HZ]
            self.frequencies = np.sort([*self._found, *unseen])

    def fit(self) -> FloatArray | str | None:
        """The 4 x 4 device-to-head transform, or why there is none; None until enough has come."""
        if not self.frequencies.size:
            return COILS_OFF
        if self._fitter is None or self._fitter.frequencies is not self.frequencies:
            self._fitter = CoilFitter(self._info, self.frequencies, self._get_locator())
        if (window := self._newest(self._fitter.n_samples)) is None:
            return None
        position = self._fitter.fit(window)
        return self._fitter.problem if position is None else position

    def describe(self, info: mne.Info) -> None:
        """Add the coils to `info` as a recording's header has them, unless the scanner has."""
        frequencies, fitter = self.frequencies, self._fitter
        if are_ours(info) or unknown_frequencies(frequencies, coil_frequencies(info)).size:
            store_coil_frequencies(info, frequencies)
            if fitter and fitter.frequencies is frequencies and (result := fitter.as_result()):
                with info._unlock():
                    info["hpi_results"] = [*info["hpi_results"], result]

    def _get_locator(self) -> DipoleLocator:
        # Not made at the start, which after a reconnection is on the path of the feedback.
        self._locator = self._locator or DipoleLocator(self._info)
        return self._locator

    def _newest(self, n_samples: int) -> FloatArray | None:
        blocks, n_taken = [], 0
        for block in reversed(list(self._recent)):
            blocks.append(block)
            if (n_taken := n_taken + block.shape[1]) >= n_samples:
                return np.hstack(blocks[::-1])[self._get_locator().picks, -n_samples:]
        return None


class HeadTracker:
    """Follows CTF's coil channels, MEGIN's coil signals, or the positions sent with blocks.

    With no `reference`, movement counts from the first position that is measured. `frequencies`
    are the rig's for MEGIN's coils, in Hz. Unless positions are sent `regularly`, each holds until
    the next. If the head `is_expected` to be followed, coils that never start are a problem too.
    """

    def __init__(
        self,
        info: mne.Info,
        reference: FloatArray | None = None,
        frequencies: tuple[float, ...] = (),
        regularly: bool = True,
        is_expected: bool = False,
    ) -> None:
        self.reference = reference
        self.is_expected = is_expected
        self.measured = False  # or else the position is the header's
        self.problem: str | None = None  # why a head that could be followed is not
        self._frequencies = np.array([hz for hz in frequencies if hz < info["sfreq"] / 2], float)
        self._sent_seconds = _SENT_SECONDS if regularly else math.inf
        self._awaits_coils = False  # whether they have yet to be fitted in this measurement
        self._n_samples = 0
        self._has_been_followed = False
        self._failing_since: int | None = None  # in samples, as is the next
        self._sent_at: int | None = None
        self._ctf_samples: FloatArray | None = None
        self._info = info
        self._position = head_position(info)
        self._ctf = CtfCoils.of(info)
        self._megin = self._coil_signals()

    @classmethod
    def for_rig(cls, info: mne.Info, rig: Rig) -> "HeadTracker":
        """The tracker of the rig's source. A plug-in's may send a position only when it changes."""
        regularly = source_scheme(rig.source) in ("sim", "fieldtrip", "lsl")
        frequencies = rig.stream.coil_frequencies
        is_expected = bool(frequencies or rig.stream.position_stream)
        return cls(info, None, frequencies, regularly, is_expected)

    def push(self, block: Block) -> None:
        """Only takes note, so that no fit lies on the path of the feedback."""
        # After a mere break in the connection, the header says nothing new.
        if block.header is not None and _differ(block.header, self._info, "dev_head_t", "dig"):
            self._take_header(block.header)
        self._n_samples += block.data.shape[1]
        if block.dev_head_t is not None:
            self._sent_at = self._n_samples
            self._move_to(block.dev_head_t)
        if block.data.shape[1] and self._ctf:
            self._ctf_samples = block.data[:, -1]
        elif block.data.shape[1] and self._megin:
            self._megin.push(block)

    def fit_coils(self) -> None:
        """Locate the coils in the newest samples. It takes milliseconds, in any one thread."""
        try:
            self._fit_coils()
        except (ArithmeticError, ValueError) as error:  # Whatever the samples, the run goes on.
            self._fail(f"the fit failed ({error})")

    def _fit_coils(self) -> None:
        ctf, megin = self._ctf, self._megin
        if megin:  # Even where positions are sent, the coils must be notched out.
            megin.search(self.is_followed)
        if self._sent_at is not None and self._seconds_since(self._sent_at) < self._sent_seconds:
            return
        found: FloatArray | str | None = COILS_OFF
        if ctf and self._ctf_samples is not None:
            position = ctf.locate(self._ctf_samples)
            found = (ctf.problem or COILS_OFF) if position is None else position
        elif megin:
            found = megin.fit()
        if isinstance(found, str):
            self._fail(found)
        elif found is not None:
            self._move_to(found)

    @property
    def dev_head_t(self) -> FloatArray | None:
        """The last 4 x 4 device-to-head transform that was known, if any was."""
        return self._position

    @property
    def is_followed(self) -> bool:
        """Whether `dev_head_t` is being measured, and so is current."""
        return self.measured and self.problem is None

    @property
    def are_coils_off(self) -> bool:
        """Whether the `problem` is only that they have stopped, which may be meant."""
        return self.problem in (COILS_OFF, _NONE_SENT)

    @property
    def is_doubted(self) -> bool:
        """Whether `dev_head_t` is a header's that may belong to an earlier measurement."""
        return not self.measured and is_head_unchecked(self._info)

    @property
    def coil_frequencies(self) -> FloatArray:
        """Of MEGIN's coils, in Hz, as far as they are known."""
        return self._megin.frequencies if self._megin else self._frequencies

    @property
    def moved_mm(self) -> float | None:
        """The distance from the reference, or None while there is nothing to compare."""
        return None if self.reference is None else self.mm_from(self.reference)

    def mm_from(self, other: FloatArray) -> float | None:
        """The distance from a 4 x 4 device-to-head transform, or None while that is unknown."""
        position = self._position
        return None if position is None or self.is_doubted else distance_mm(position, other)

    def described(self) -> mne.Info:
        """The stream's Info, with the coils' frequencies, and the head where it was last seen."""
        info = self._info.copy()
        if self._megin:
            self._megin.describe(info)
        elif self._frequencies.size:
            store_coil_frequencies(info, self._frequencies)
        if self._position is not None:
            info["dev_head_t"] = mne.Transform("meg", "head", self._position)
        if self.measured:
            forget_head_notes(info)
        return info

    def _coil_signals(self) -> _RunningCoils | None:
        return _RunningCoils(self._info, self._frequencies) if may_have_coils(self._info) else None

    def _take_header(self, header: mne.Info) -> None:
        """Begin a new measurement. The channels stay those of the first, as in the source."""
        info = self._info.copy()
        with info._unlock():
            for field in _HEAD_FIELDS:
                info[field] = header[field]
        copy_head_notes(header, info)
        # A coil that was loose still is, unless the head has been digitised anew.
        if _differ(header, self._info, "dig"):
            self._ctf = CtfCoils.of(info)
        self._info, self._frequencies = info, self.coil_frequencies
        self._megin = self._coil_signals()
        # Coils that saw the head a moment ago know it better than a header, if they go on.
        self._awaits_coils = self.is_followed
        if not self.is_followed:
            self._position, self.measured = head_position(info), False
        if self.are_coils_off:  # That has been told, and this measurement may not want them.
            self._has_been_followed, self.problem, self._sent_at = False, None, None

    def _move_to(self, position: FloatArray) -> None:
        self._position, self.measured, self.problem = position, True, None
        self._has_been_followed, self._awaits_coils, self._failing_since = True, False, None
        if self.reference is None:
            self.reference = position

    def _fail(self, reason: str) -> None:
        if reason == COILS_OFF and not (self._has_been_followed or self.is_expected):
            self._failing_since = self.problem = None  # Many labs never run the coils.
        elif self._failing_since is None:
            self._failing_since = self._n_samples
        elif self._seconds_since(self._failing_since) >= PATIENCE_SECONDS:
            was_sent = reason == COILS_OFF and self._sent_at is not None
            self.problem = _NONE_SENT if was_sent else reason
            if self._awaits_coils:
                self._position, self.measured = head_position(self._info), False

    def _seconds_since(self, sample: int) -> float:
        return (self._n_samples - sample) / float(self._info["sfreq"])


def _differ(header: mne.Info, other: mne.Info, *fields: str) -> bool:
    return any(mne.utils.object_diff(header[field], other[field]) for field in fields)
