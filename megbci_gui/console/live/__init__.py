"""The views of the signal, shared by running and replay."""
