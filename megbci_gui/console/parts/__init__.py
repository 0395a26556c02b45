"""The theme, and small widgets that several pages use."""
