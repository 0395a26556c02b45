"""The recipes, by family. Each is registered in `recipes.py`."""
