"""The pages for replaying and analysing recordings."""
