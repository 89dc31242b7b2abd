"""Exact results, each with an estimate of its numerical error."""
