"""The one integer from which a run can be repeated."""

from numbers import Integral
from typing import Any

import numpy as np

from gfgm_sim.errors import InputError


def resolve_seed(rng: Any) -> int:
    """A whole number stands for itself. Anything else that ``numpy.random.default_rng`` takes yields one.

    So do its digits as text, which is how results hold a seed beyond 64 bits.
    """
    try:
        if isinstance(rng, str) and rng.isdecimal():
            rng = int(rng)
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"a seed must be a whole number from 0 up, or a Generator; got {rng!r:.60}") from None
    return int(rng) if isinstance(rng, Integral) else int(generator.integers(2**53))  # Survives any reader of JSON.
