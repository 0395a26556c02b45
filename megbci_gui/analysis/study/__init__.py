"""A whole study: its progress, its tidy tables and report, and a copy for sharing."""
