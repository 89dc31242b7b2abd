"""The forms in which results are shown: the terminal, the page, CSV and JSON."""
