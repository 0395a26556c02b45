"""The state and logic behind the views. Nothing here imports Qt."""
