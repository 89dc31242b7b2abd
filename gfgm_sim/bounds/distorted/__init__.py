"""The ends of distortion measures. Start at ``search.py``."""
