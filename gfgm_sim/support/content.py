"""The mathematical content of an object, from which a grid's store takes its identity.

Stores hold digests of it, so the words and their order are part of the stored format.
"""

from typing import TypeAlias

import numpy as np

from gfgm_sim.numerics.types import FloatArray

Content: TypeAlias = tuple[object, ...]
"""A word for the kind of thing, and then its parts: plain values, or things that have a content themselves."""

_PROBABILITY_BITS = 40
"""Probabilities are rescaled to sum to 1, so their last bits depend on the order of a sum. Twelve digits do not."""


def rounded_probabilities(probabilities: FloatArray) -> FloatArray:
    """Each to twelve significant digits."""
    mantissas, exponents = np.frexp(probabilities)
    return np.ldexp(np.rint(np.ldexp(mantissas, _PROBABILITY_BITS)), exponents - _PROBABILITY_BITS)
