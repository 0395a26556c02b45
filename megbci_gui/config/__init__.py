"""Validated paradigm and rig files."""
