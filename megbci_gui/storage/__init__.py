"""Journals, BIDS runs and other people's recordings."""
