"""The process that reads the stream, decodes it and records it."""
