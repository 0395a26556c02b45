"""The engine, the presenter, the sequence of steps, and replay."""
