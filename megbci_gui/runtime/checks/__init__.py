"""The parts of the rig check."""
