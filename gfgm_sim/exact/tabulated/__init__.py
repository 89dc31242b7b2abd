"""A total as a margin: its whole law, tabulated once.

The law is read stretch by stretch, like a distortion, so that its far tail has relative precision. Atoms are kept as
they are. The rest is a monotone curve, and what that may miss becomes the margin's ``quantile_error``.
"""
