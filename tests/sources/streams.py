"""Wait for what a stream will deliver, however loaded the machine is."""

import time

import numpy as np

PATIENCE_SECONDS = 60


def until(condition):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.005)
    return value


def read_blocks(source, n_samples):
    blocks = []
    while sum(block.data.shape[1] for block in blocks) < n_samples:
        blocks.append(until(lambda: source.read(0.05)))
    return blocks


def joined(blocks):
    return np.hstack([block.data for block in blocks])


def _with_starts(blocks):
    return zip(np.cumsum([0, *(block.data.shape[1] for block in blocks)]), blocks, strict=False)


def markers_of(blocks):
    """(sample, label) pairs, counted from the first block."""
    return [
        (int(start) + marker.offset, marker.label)
        for start, block in _with_starts(blocks)
        for marker in block.markers
    ]


def gaps_of(blocks):
    return {int(start): block.gap for start, block in _with_starts(blocks) if block.gap}


def ramp(n_channels, start, stop):
    """Samples that tell their own channel and number."""
    return 1000.0 * np.arange(n_channels)[:, None] + np.arange(start, stop)
