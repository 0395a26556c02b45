"""The page for running an experiment."""
