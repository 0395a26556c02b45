"""The papers' analyses and the HTML report."""
