"""The papers' analyses, "Enough data?" and the report. Nothing here imports Qt."""
