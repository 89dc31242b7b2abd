"""Dependence from joint observations, or from a matrix of correlations."""
