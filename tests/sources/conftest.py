from contextlib import ExitStack, closing

import pytest

from megbci_gui.config.rig import Stream
from megbci_gui.sources.connect import connect
from tests.sources.stock_buffer import StockBuffer


@pytest.fixture
def buffer():
    with closing(StockBuffer()) as stock:
        yield stock


@pytest.fixture
def connected():
    """Connects to a stream with the given rig settings, and closes it after the test."""
    with ExitStack() as stack:
        yield lambda spec, **stream: stack.enter_context(
            closing(connect(spec, Stream(**stream), timeout=60))
        )
