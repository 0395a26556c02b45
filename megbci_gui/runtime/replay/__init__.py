"""Play a recording again, or recompute it."""
