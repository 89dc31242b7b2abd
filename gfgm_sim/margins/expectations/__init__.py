"""Expectations under a margin and under its states: sums, quadrature, and the far tail."""
