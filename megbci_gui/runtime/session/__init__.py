"""One subject's session: its steps, runs and decoders."""
