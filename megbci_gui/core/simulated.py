"""The mark by which simulated samples are known, in a stream or in a file."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import mne

SIMULATOR_MARK = "megbci simulator"


def is_simulated(info: "mne.Info") -> bool:
    """Whether the samples come from the simulator, by whatever route."""
    return str(info["description"]).startswith(SIMULATOR_MARK)
