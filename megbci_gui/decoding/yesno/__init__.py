"""Decoders of which hand moves, and whether it goes on: the yesno family."""
