"""SciPy's distributions as margins."""
