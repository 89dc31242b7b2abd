"""Streams, tables and compiled kernels, on plain arrays."""
