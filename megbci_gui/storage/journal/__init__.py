"""The file to which a run is written as it happens."""
