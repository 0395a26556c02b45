"""A simulated scanner with a simulated person inside."""
