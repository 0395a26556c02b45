"""What to change when a scanner's blocks are too long for feedback."""

LONGEST_BLOCK_SECONDS = 0.1

_CURES = {
    "fieldtrip": (
        "Start neuromag2ft with --chunksize 29. On a CTF system, raise the sampling rate or "
        "acquire more channels: Acq's blocks have a fixed size in bytes."
    ),
    "lsl": "Lower the chunk size in the program that sends the stream.",
}


def block_advice(spec: str, block_seconds: float) -> str | None:
    """A warning that names the cure, or None if blocks of this length are short enough."""
    if block_seconds <= LONGEST_BLOCK_SECONDS:
        return None
    cure = _CURES.get(spec.partition("://")[0].lower(), "Ask the source for shorter blocks.")
    return (
        f"Data arrive in blocks of {1e3 * block_seconds:.0f} ms, which delays the feedback by as "
        f"much; they should be under {1e3 * LONGEST_BLOCK_SECONDS:.0f} ms. {cure}"
    )
