"""The exact law of a total."""
