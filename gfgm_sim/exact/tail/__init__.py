"""Distortion measures, with their shares.

The integral of ``g(P(S > t))`` is taken stretch by stretch. A distortion such as PH 0.25 gives weight to probabilities
far below an FFT's round-off, so each stretch has lattices of its own, tilted until it lies in their bulk. What is left
beyond the last stretch is enclosed, or follows the asymptote of a heavy tail.
"""
