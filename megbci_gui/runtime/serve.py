"""Stand in for a scanner, so that a lab can rehearse without one."""

import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Protocol

import mne

from megbci_gui.config.rig import Rig, is_simulator
from megbci_gui.core.errors import MegbciError, suggest
from megbci_gui.runtime.sources import open_source
from megbci_gui.simulation.live import LiveSimulator
from megbci_gui.sources.base import Block, Source
from megbci_gui.sources.fieldtrip.protocol import DEFAULT_PORT
from megbci_gui.sources.fieldtrip.server import FieldTripServer

PROTOCOLS = ("fieldtrip", "lsl")
_LSL_NAME = "megbci"
# Long enough for clients to fetch a recording's last block, and to see a break in LSL's stamps.
_REWIND_SECONDS = 0.5


class _Server(Protocol):
    spec: str

    def push(self, block: Block) -> None: ...

    def close(self) -> None: ...


def serve(
    source_spec: str,
    protocol: str,
    port: int | None,
    rig: Rig,
    seed: int,
    announce: Callable[[str], None],
    stop: threading.Event,
    claimed_hz: float | None = None,
) -> None:
    """Offer a source until `stop` is set, and `announce` the address at which it can be read.

    A recording starts again at its end, after a gap. A simulator watches `rig.simulator_port`.
    FieldTrip uses `port`; LSL uses the name in the rig's source, if that is another LSL stream.
    With `claimed_hz`, the stream states that rate, whatever its true one.
    """
    if protocol not in PROTOCOLS:
        raise MegbciError(f"There is no protocol {protocol}. {suggest(protocol, PROTOCOLS)}")
    source = _open(source_spec, rig, seed)
    try:
        info = source.info.copy()
        if claimed_hz is not None:
            with info._unlock():
                info["sfreq"] = float(claimed_hz)
        with closing(_start(info, protocol, port, _lsl_name(source_spec, rig))) as server:
            announce(server.spec)
            _relay(source, server, stop, gap=None)
            while not stop.wait(_REWIND_SECONDS):
                source.close()
                source = _open(source_spec, rig, seed)
                _relay(source, server, stop, gap="the recording started again")
    finally:
        source.close()


def _open(spec: str, rig: Rig, seed: int) -> Source:
    if is_simulator(spec):
        return LiveSimulator(spec, seed, rig.mains_hz, rig.simulator_port)
    return open_source(rig.model_copy(update={"source": spec}), seed)


def _lsl_name(source_spec: str, rig: Rig) -> str:
    protocol, _, name = rig.source.partition("://")
    if protocol.lower() == "lsl" and name and rig.source != source_spec:
        return name
    # A relay must not take the name of the stream that it reads.
    return f"{_LSL_NAME}-relay" if source_spec == f"lsl://{_LSL_NAME}" else _LSL_NAME


def _start(info: mne.Info, protocol: str, port: int | None, lsl_name: str) -> _Server:
    if protocol == "fieldtrip":
        return FieldTripServer(info, DEFAULT_PORT if port is None else port)
    from megbci_gui.sources.lsl.outlet import LslServer  # Loads liblsl.

    return LslServer(info, lsl_name)


def _relay(source: Source, server: _Server, stop: threading.Event, gap: str | None) -> None:
    """Pass blocks on until the source ends or `stop` is set; the first comes after `gap`."""
    while not stop.is_set():
        try:
            block = source.read(timeout=0.1)
        except EOFError:
            return
        if block is not None:
            # A client finds the codes on the trigger channel, and must not have them twice.
            markers = tuple(marker for marker in block.markers if not marker.code)
            server.push(replace(block, markers=markers, gap=gap or block.gap))
            gap = None
