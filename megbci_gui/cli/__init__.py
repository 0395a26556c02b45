"""The megbci command."""
