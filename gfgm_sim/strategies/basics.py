"""Numbers and choices from which laws and margins are drawn."""

from collections.abc import Collection

import numpy as np
from hypothesis import strategies as st

from gfgm_sim.errors import InputError
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support.labels import listed

_ROUND_PROBABILITIES = (0.5, 0.25, 0.75, 1 / 3, 2 / 3, 0.1, 0.9)
"""These bring ties between risks and a whole ``d p``, which random floats never would."""
_LARGEST_WEIGHT = 20


def probabilities() -> st.SearchStrategy[float]:
    """Between 0.02 and 0.98, shrinking to 1/2."""
    return st.sampled_from(_ROUND_PROBABILITIES) | st.floats(0.02, 0.98)


def pmfs(size: int, *, zeros: bool = False) -> st.SearchStrategy[FloatArray]:
    """Ratios of small whole numbers. With ``zeros``, any but the first and the last may be 0."""
    end = st.integers(1, _LARGEST_WEIGHT)
    inner = st.just(0) | end if zeros else end
    weights = st.tuples(*(end if k in (0, size - 1) else inner for k in range(size)))
    return weights.map(lambda each: np.divide(each, sum(each)))


def chosen_kinds(asked: str | Collection[str] | None, known: Collection[str], what: str) -> list[str]:
    """The kinds that were asked for, or else all, in the order in which they shrink."""
    if asked is None:
        return list(known)
    names = [asked] if isinstance(asked, str) else list(asked)
    if not names or not set(names) <= set(known):
        raise InputError(f"the kinds of {what} are {', '.join(map(repr, known))}; got {listed(names) or 'none'}")
    return [name for name in known if name in names]
