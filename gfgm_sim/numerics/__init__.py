"""Numerical methods that know nothing of risks: one of each, and the tolerances from which all others follow."""
