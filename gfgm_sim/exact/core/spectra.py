"""The risks' transforms, in the form in which a law of the indicators mixes them."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.numerics.types import ComplexArray, InexactArray

STATES = 2
"""A kind's transforms have a row for each state and, for allocations, as many again that are weighted by size."""
_LEAST_TRANSFORM = 1e-30
"""Stands for 0, which has no logarithm."""


class Spectra(NamedTuple):
    """A scheme's transforms at some of its points."""

    points: slice
    logs: InexactArray
    """By kind, state and point."""
    ratios: InexactArray | None
    """The transforms of ``z P(Z = z)`` over those of ``P(Z = z)``, if allocations were asked for."""

    @classmethod
    def of(cls, points: slice, transforms: ComplexArray) -> "Spectra":
        """From transforms by kind, row and point. Those that vanish are overwritten."""
        plain, by_size = transforms[:, :STATES], transforms[:, STATES:]
        logs = logs_of(plain)
        return cls(points, logs, by_size / plain if by_size.shape[1] else None)


def logs_of(transforms: ComplexArray) -> ComplexArray:
    """Transforms that vanish are overwritten, so that they can divide."""
    squares = transforms.real**2 + transforms.imag**2
    vanishing = squares < _LEAST_TRANSFORM**2
    transforms[vanishing] = _LEAST_TRANSFORM
    squares[vanishing] = _LEAST_TRANSFORM**2

    # Part by part, the logarithm is several times quicker than NumPy's complex one.
    logs = np.empty(transforms.shape, complex)
    logs.real = np.log(squares) / 2
    logs.imag = np.arctan2(transforms.imag, transforms.real)
    return logs
