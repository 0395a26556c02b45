"""The FieldTrip buffer: its protocol, a client, and a server that stands in for a scanner."""
