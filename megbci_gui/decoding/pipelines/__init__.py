"""The recipes. Each is registered in `pyproject.toml`, as a plug-in would be."""
