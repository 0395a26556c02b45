"""Triggers sent as messages over the network. A message has no lines to return to 0."""

from megbci_gui.config.rig import Triggers
from megbci_gui.core.errors import MegbciError
from megbci_gui.sources.fieldtrip.client import Client, parse_address
from megbci_gui.sources.fieldtrip.protocol import NOW, BufferEvent, ProtocolError


class LslMarkers:
    """An LSL marker stream in which each code is its decimal digits."""

    has_lines = False  # So a marker need not wait for the pulse before it, and be stamped late.

    def __init__(self, settings: Triggers) -> None:
        from megbci_gui.sources.lsl.outlet import MarkerOutlet  # Loads MNE, which is slow.

        self._outlet = MarkerOutlet(settings.address)

    def write(self, code: int) -> None:
        """Send a code as a marker. A 0, which ends a pulse, is not sent."""
        if code:
            self._outlet.push(str(code))

    def close(self) -> None:
        self._outlet.close()


class FieldTripEvents:
    """Events of type `stimulus` in a FieldTrip buffer, which gives each its sample."""

    def __init__(self, settings: Triggers) -> None:
        self._host, self._port = parse_address(settings.address)
        self._client: Client | None = None
        self.write(0)

    def write(self, code: int) -> None:
        """Send a code as an event. A 0, which ends a pulse, is not sent."""
        try:
            if self._client is None:
                self._client = Client(self._host, self._port, timeout=2.0)
            if code:
                self._client.post_event(BufferEvent(NOW, "stimulus", str(code)))
            # The pulse's end comes in a thread of its own, so no frame waits for the answer.
            elif not self._client.confirm_events() or self._client.counts() is None:
                raise ConnectionError("it holds no measurement")
        except ProtocolError:
            self.close()  # What follows on this connection would be out of step.
            raise
        except OSError as error:
            self.close()
            raise MegbciError(
                f"Cannot send events to the FieldTrip buffer at {self._host}:{self._port} "
                f"({error}). Start the buffer and the acquisition, and check the address."
            ) from error

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None
