"""A whole run of one problem, and the forms in which it is shown: terminal, JSON, files and plots."""
