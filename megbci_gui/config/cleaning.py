"""How the signal is cleaned, the same in training and in feedback."""

from pydantic import Field

from megbci_gui.core.settings import Settings


class Cleaning(Settings):
    bad_channels: tuple[str, ...] = ()
    """Channels to leave out, beside those marked in the recording."""
    notch_harmonics: int = Field(0, ge=0, le=10)
    """How many multiples of the mains frequency to notch; 0 for none."""
    ssp: bool = False
    """Apply the recording's own projectors."""
    sss: bool = False
    """Signal-space separation, realigned to the head position of the first training run."""
    hfc_order: int | None = Field(None, ge=0, le=3)
    """Homogeneous field correction: 1 removes uniform fields, 2 their gradients too, and 0 nothing.
    By default 1 for OPM arrays, and otherwise 0."""
    ctf_grade: int | None = Field(None, ge=0, le=3)
    """The CTF gradient compensation to apply. Left as recorded when left out."""
    heartbeat: bool = False
    """Subtract the average heartbeat at each beat of the ECG."""
    eog_limit_uv: float | None = Field(None, gt=0)
    """Drop trials whose EOG exceeds this, peak to peak."""
    emg_limit_uv: float | None = Field(None, gt=0)
    """Drop trials whose EMG (root mean square) exceeds this when the hand should be still."""
