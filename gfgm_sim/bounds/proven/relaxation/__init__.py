"""Proven limits at any ``d``. The numbered steps are those of "From a few scores" in ``docs/bounds.md``."""
