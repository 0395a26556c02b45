"""Open the source that a rig names."""

from pathlib import Path

from megbci_gui.config.rig import Rig, is_simulator, is_stream
from megbci_gui.core.simulated import is_simulated
from megbci_gui.runtime.protocol import Connected
from megbci_gui.simulation.link import SimulatorLink
from megbci_gui.simulation.live import LiveSimulator
from megbci_gui.sources.base import Source
from megbci_gui.sources.connect import connect
from megbci_gui.sources.file import FileSource
from megbci_gui.storage.reading import open_recording

_SIMULATOR_ANSWER_SECONDS = 3.0


def open_source(rig: Rig, seed: int) -> Source:
    """The rig's source, paced in real time."""
    if is_simulator(rig.source):
        return LiveSimulator(rig.source, seed, rig.mains_hz)
    if is_stream(rig.source):
        source = connect(rig.source, rig.stream)
        source.info["line_freq"] = rig.mains_hz
        return source
    return open_file(rig)


def open_file(rig: Rig) -> FileSource:
    source = FileSource(open_recording(Path(rig.source)).raw)
    source.info["line_freq"] = source.info["line_freq"] or rig.mains_hz
    return source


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
    return has_simulated_person if rig.triggers.kind == "simulator" else rig.triggers.kind != "none"
