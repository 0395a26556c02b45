"""A regular package, so that no dependency's stray `tests` can stand in for it."""
