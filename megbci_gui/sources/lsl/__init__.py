"""Lab Streaming Layer: streams in and out."""
