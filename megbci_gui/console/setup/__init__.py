"""The page for choosing and editing a paradigm and a rig."""
