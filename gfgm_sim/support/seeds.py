"""The one integer from which a run can be repeated."""

from numbers import Integral

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.numerics.types import Seed

_SEEDS = 2**53
"""A whole number below this survives any reader of JSON."""


def resolve_seed(rng: Seed) -> int:
    """A whole number stands for itself. Anything else that ``numpy.random.default_rng`` takes yields one.

    So do its digits as text, which is how results hold a seed beyond 64 bits.
    """
    try:
        if isinstance(rng, str) and rng.isdecimal():
            rng = int(rng)
        generator = np.random.default_rng(rng)  # type: ignore[arg-type]  # Other text is refused below.
    except (TypeError, ValueError):
        raise InputError(f"a seed must be a whole number from 0 up, or a Generator; got {rng!r:.60}") from None
    return int(rng) if isinstance(rng, Integral) else int(generator.integers(_SEEDS))
