"""Find LSL streams, and open them."""

from dataclasses import dataclass
from typing import Any

from mne_lsl.lsl import StreamInlet, resolve_streams

from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.core.limits import MAX_CHANNELS, MAX_SFREQ
from megbci_gui.core.text import as_text
from megbci_gui.sources.live import NotReadyError

OPEN_SECONDS = 5.0
_SEARCH_SECONDS = 0.9  # liblsl asks the hosts in KnownPeers only after half a second.
_BUFFERED_BYTES = 512 * 2**20


@dataclass(frozen=True, slots=True)
class StreamSummary:
    name: str
    type: str
    n_channels: int
    sfreq: float  # 0 for markers and other irregular streams
    host: str

    @property
    def spec(self) -> str:
        return f"lsl://{self.name}"


def text_of(sinfo: Any, field: str) -> str:
    """A field of a stream's description. Programs on Windows write it in their own code page."""
    try:
        return str(getattr(sinfo, field))
    except UnicodeDecodeError as error:
        return as_text(error.object)


def list_streams(timeout: float = 1.0) -> list[StreamSummary]:
    """The streams that answer within `timeout` seconds, by name."""
    summaries = (
        StreamSummary(
            text_of(found, "name"),
            text_of(found, "stype"),
            found.n_channels,
            found.sfreq,
            text_of(found, "hostname"),
        )
        for found in resolve_streams(timeout)
    )
    return sorted(summaries, key=lambda summary: summary.name)


def find_stream(name: str) -> Any:
    """The description of the one stream of that name."""
    # Asking for every stream shows twins and near misses, and needs no quoting of the name.
    streams = resolve_streams(_SEARCH_SECONDS)
    matches = [found for found in streams if text_of(found, "name") == name]
    if not matches:
        others = sorted(text_of(found, "name") for found in streams)
        hint = suggest(name, others) if others else "No streams were found at all."
        raise NotReadyError(
            f"There is no LSL stream called {name!r}. {hint} Start the program that sends it, and "
            "let UDP port 16571 and ports 16572 to 16603 through both firewalls."
        )
    if len(matches) > 1:
        hosts = ", ".join(sorted(text_of(found, "hostname") for found in matches))
        raise MegbciError(
            f"{len(matches)} LSL streams are called {name!r} (on {hosts}). Stop or rename all but "
            "one."
        )
    (found,) = matches
    if found.n_channels > MAX_CHANNELS or found.sfreq > MAX_SFREQ:
        raise MegbciError(
            f"The LSL stream {name} has {found.n_channels} channels at {found.sfreq:g} Hz; the "
            f"limits are {MAX_CHANNELS} channels and {MAX_SFREQ:g} Hz."
        )
    return found


def open_inlet(found: Any) -> tuple[StreamInlet, Any]:
    """An open inlet whose clock offset is known, and the stream's full description."""
    bytes_per_second = 8 * found.n_channels * max(found.sfreq, 1)
    seconds = int(min(360, max(1, _BUFFERED_BYTES / bytes_per_second)))
    # Left to recover by itself, liblsl would hide a restart from us.
    try:
        inlet = StreamInlet(found, max_buffered=seconds, recover=False)
    except UnicodeDecodeError as error:
        raise MegbciError(
            f"An LSL stream's name or type, {as_text(error.object)}, is not UTF-8. Spell it in "
            "plain letters in the program that sends it."
        ) from error
    try:
        inlet.open_stream(OPEN_SECONDS)
        inlet.time_correction(OPEN_SECONDS)
        return inlet, inlet.get_sinfo(OPEN_SECONDS)
    except (TimeoutError, RuntimeError) as error:
        host = text_of(found, "hostname")
        raise NotReadyError(
            f"The LSL stream {found.name} was found on {host}, but does not answer. Let "
            "TCP and UDP ports 16572 to 16603 through that computer's firewall."
        ) from error
