"""Importance sampling under a mixing rule: the laws to draw from, and their densities against the model."""
