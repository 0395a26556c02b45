"""Trigger outputs, joysticks and the hand orthosis."""
