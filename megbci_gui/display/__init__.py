"""Painters that draw a scene: PsychoPy and Qt."""
