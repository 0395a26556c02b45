"""Open the source that a rig names."""

from collections import deque
from collections.abc import Callable, Iterable
from pathlib import Path
from time import perf_counter
from typing import Any

import mne

from megbci_gui.config.rig import Rig, is_simulator, is_stream, source_scheme
from megbci_gui.core.channels import is_simulated
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.events import DECODER_LABELS
from megbci_gui.core.registry import Registry
from megbci_gui.dsp.hpi_frequencies import SEARCH_SECONDS, may_have_coils
from megbci_gui.runtime.engine.head import HeadTracker
from megbci_gui.runtime.messages import Connected
from megbci_gui.simulation.link import SimulatorLink
from megbci_gui.simulation.live import LiveSimulator
from megbci_gui.simulation.simulator import Simulator
from megbci_gui.sources.base import Block, Source
from megbci_gui.sources.file import FileSource
from megbci_gui.storage.reading import open_recording
from megbci_gui.storage.recording import Recording

_SIMULATOR_ANSWER_SECONDS = 3.0
_LISTENING_SECONDS = 2.2  # for the head coils. A scanner's default blocks are a second long.
# By the start of an address. Each takes the rig and a seed.
SOURCES: Registry[Callable[[Rig, int], Source]] = Registry("megbci.sources", "source")


def open_source(rig: Rig, seed: int) -> Source:
    """The rig's source, paced in real time."""
    if not (is_simulator(rig.source) or is_stream(rig.source)):
        return open_file(rig)
    if (scheme := source_scheme(rig.source)) not in SOURCES:
        known = ", ".join(f"{name}://" for name in SOURCES if name != "sim")
        raise MegbciError(f"{rig.source} is not a stream. Start it with one of {known}.")
    source = SOURCES[scheme](rig, seed)
    source.info["line_freq"] = rig.mains_hz
    if is_simulator(rig.source):
        find_simulated_coils(source.info, rig, seed)
    elif may_have_coils(source.info):
        try:
            return _WithCoilsFound(source, rig)
        except BaseException:
            source.close()
            raise
    return source


class _WithCoilsFound:
    """A MEGIN stream whose Info has what a live header lacks. No sample is lost in finding it."""

    def __init__(self, source: Source, rig: Rig) -> None:
        self.info: mne.Info = source.info
        self._source = source
        self._unread: deque[Block] = deque()
        wanted, give_up = SEARCH_SECONDS * self.info["sfreq"], perf_counter() + _LISTENING_SECONDS
        while wanted > 0 and (seconds := give_up - perf_counter()) > 0:
            if block := source.read(seconds):
                self._unread.append(block)
                wanted -= block.data.shape[1]
        _find_coils(self.info, self._unread, rig)

    def read(self, timeout: float) -> Block | None:
        return self._unread.popleft() if self._unread else self._source.read(timeout)

    def close(self) -> None:
        self._source.close()


def find_simulated_coils(info: mne.Info, rig: Rig, seed: int) -> None:
    """As for a stream, but from a twin's first samples, so that the simulator's clock stays."""
    if info["hpi_subsystem"]:
        first = Simulator(rig.source, seed, rig.mains_hz).read(_LISTENING_SECONDS / 2)
        _find_coils(info, [first] if first else [], rig)


def _find_coils(info: mne.Info, blocks: Iterable[Block], rig: Rig) -> None:
    """Put the head coils' frequencies and position into `info`, so that the first run has them."""
    tracker = HeadTracker.for_rig(info, rig)
    for block in blocks:
        tracker.push(block)
    tracker.fit_coils()
    described = tracker.described()
    with info._unlock():
        info.update(described)


def open_file(rig: Rig) -> FileSource:
    """The rig's recording, as a source that plays it."""
    recording = open_with_rig(Path(rig.source), rig)
    events = [event for event in recording.events if event.label not in DECODER_LABELS]
    source = FileSource(recording.raw, events=events)
    source.info["line_freq"] = source.info["line_freq"] or rig.mains_hz
    return source


def open_with_rig(path: Path, rig: Rig, **options: Any) -> Recording:
    """A recording, with the rig's trigger channel and mask where `options` give none."""
    stream = rig.stream
    mask = stream.trigger_mask if "trigger_mask" in stream.model_fields_set else None
    defaults: dict[str, Any] = {"trigger_mask": mask, "trigger_channel": stream.trigger_channel}
    given = {key: value for key, value in options.items() if value is not None}
    return open_recording(path, **defaults | given)


def describe(source: Source, rig: Rig) -> Connected:
    """What the source is, and where its simulated person, if it has one, watches the screen."""
    simulated = is_simulated(source.info)
    port = None
    if isinstance(source, LiveSimulator):
        port = source.port
    elif simulated and is_stream(rig.source):
        link = SimulatorLink(rig.simulator_port)
        port = rig.simulator_port if link.answers(_SIMULATOR_ANSWER_SECONDS) else None
        link.close()
    return Connected(source.info, simulated, sends_triggers(rig, port is not None), port)


def sends_triggers(rig: Rig, has_simulated_person: bool) -> bool:
    """Whether any code will go out on this rig."""
    return has_simulated_person if rig.triggers.kind == "simulator" else rig.triggers.kind != "none"
