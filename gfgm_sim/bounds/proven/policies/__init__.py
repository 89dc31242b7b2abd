"""Proven limits for small loan books. The method is "From a policy" in ``docs/bounds.md``."""
