"""Margins, and their split into the two states ``Z0`` and ``Z1``."""
