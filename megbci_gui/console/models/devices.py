"""What is plugged in or on the network, and how a rig takes each into use."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from megbci_gui.console.models.fields import Key
from megbci_gui.core.errors import MegbciError
from megbci_gui.core.types import Progress, no_progress
from megbci_gui.devices.joystick import list_joysticks
from megbci_gui.devices.serial_ports import list_serial_ports
from megbci_gui.devices.speaker import list_speakers
from megbci_gui.simulation.options import HELMETS


@dataclass(frozen=True)
class Device:
    kind: str
    name: str
    detail: str = ""
    settings: dict[Key, object] = field(default_factory=dict)  # empty if there is nothing to use


def find_devices(progress: Progress = no_progress) -> list[Device]:
    """Streams, serial ports, joysticks and sound devices, with a line for each that is missing."""
    searches: dict[str, Callable[[str], Iterator[Device]]] = {
        "LSL stream": _streams,
        "Serial port": _serial_ports,
        "Joystick": _joysticks,
        "Sound device": _speakers,
    }
    devices = []
    for index, (kind, search) in enumerate(searches.items()):
        progress(index / len(searches), f"Looking for {kind}s")
        try:
            devices += list(search(kind)) or [Device(kind, "None found")]
        except MegbciError as error:
            devices.append(Device(kind, "Could not look", str(error)))
    return devices


def simulators() -> list[Device]:
    """A source for each simulated helmet."""
    sources = (f"sim:{helmet}" for helmet in HELMETS)
    detail = "A simulated person, for trying things out"
    return [Device("Simulator", source, detail, {("source",): source}) for source in sources]


def _streams(kind: str) -> Iterator[Device]:
    from megbci_gui.sources.lsl.discovery import list_streams

    for stream in list_streams():
        if stream.sfreq > 0:
            detail = f"{stream.type}, {stream.n_channels} channels at {stream.sfreq:g} Hz"
            yield Device(kind, stream.name, detail, {("source",): stream.spec})
        else:
            yield Device(kind, stream.name, "Markers", {("stream", "marker_stream"): stream.name})


def _serial_ports(kind: str) -> Iterator[Device]:
    for port in list_serial_ports():
        triggers: dict[Key, object] = {
            ("triggers", "kind"): "serial",
            ("triggers", "address"): port,
        }
        yield Device(kind, port, "As a trigger box", triggers)
        yield Device(kind, port, "As an orthosis", {("orthosis", "port"): port})


def _joysticks(kind: str) -> Iterator[Device]:
    names = list_joysticks()
    for index, name in enumerate(names):
        number = names[:index].count(name) if names.count(name) > 1 else None
        values = {"kind": "sdl", "name": name, "number": number}
        yield Device(kind, name, "USB", {("joystick", key): v for key, v in values.items()})


def _speakers(kind: str) -> Iterator[Device]:
    for name in dict.fromkeys(list_speakers()):
        yield Device(kind, name, "For a paradigm's sounds", {("sound", "device"): name})
