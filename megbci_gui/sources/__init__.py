"""Where samples come from: FieldTrip buffers, LSL streams and files."""
